//! Where each mode lives on each band.
