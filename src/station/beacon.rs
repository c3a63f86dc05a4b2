//! Starts and stops the beacon.
