//! The families of modes, by which the band plan and the reporting services know them.

/// A mode without its period and submode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    Ft8,
    Ft4,
    Wspr,
    Fst4w,
    Fst4,
    Jt9,
    Jt4,
    Jt65,
    Q65,
    Qra64,
    Msk144,
    Fsk441,
    Jt6m,
}

/// Each family as the band plan, ADIF and the reporting services spell it.
const NAMES: &[(Family, &str)] = &[
    (Family::Ft8, "FT8"),
    (Family::Ft4, "FT4"),
    (Family::Wspr, "WSPR"),
    (Family::Fst4w, "FST4W"),
    (Family::Fst4, "FST4"),
    (Family::Jt9, "JT9"),
    (Family::Jt4, "JT4"),
    (Family::Jt65, "JT65"),
    (Family::Q65, "Q65"),
    (Family::Qra64, "QRA64"),
    (Family::Msk144, "MSK144"),
    (Family::Fsk441, "FSK441"),
    (Family::Jt6m, "JT6M"),
];

impl Family {
    pub fn name(self) -> &'static str {
        NAMES.iter().find(|(family, _)| *family == self).expect("every family has a name").1
    }

    pub fn named(name: &str) -> Option<Self> {
        NAMES.iter().find(|(_, known)| *known == name).map(|&(family, _)| family)
    }
}
