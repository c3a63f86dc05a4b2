//! Codes over GF(64).
