//! `bandskim beacon`
