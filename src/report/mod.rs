//! One file for each destination of spots.
