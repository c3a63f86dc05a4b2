//! Plain facts of amateur radio: bands and their dials, hopping, locators, the Sun and the Moon.

pub(crate) mod bandplan;
pub(crate) mod family;
pub(crate) mod geo;
pub(crate) mod hop;
pub(crate) mod moon;
