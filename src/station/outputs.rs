//! Starts and stops everything that takes spots.
