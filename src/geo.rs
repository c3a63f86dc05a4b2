//! Locators, distances and the sun.
