//! Contest exchanges that are sent as a position in a list. Positions count from 1, so the order is fixed for good.
//!
//! The lists are the ARRL and RAC sections and the states and provinces, in the order that WSJT-X gives them.

const SECTIONS: [&str; 86] = [
    "AB", "AK", "AL", "AR", "AZ", "BC", "CO", "CT", "DE", "EB", "EMA", "ENY", "EPA", "EWA", "GA", "GH", "IA", "ID",
    "IL", "IN", "KS", "KY", "LA", "LAX", "NS", "MB", "MDC", "ME", "MI", "MN", "MO", "MS", "MT", "NC", "ND", "NE",
    "NFL", "NH", "NL", "NLI", "NM", "NNJ", "NNY", "TER", "NTX", "NV", "OH", "OK", "ONE", "ONN", "ONS", "OR", "ORG",
    "PAC", "PR", "QC", "RI", "SB", "SC", "SCV", "SD", "SDG", "SF", "SFL", "SJV", "SK", "SNJ", "STX", "SV", "TN", "UT",
    "VA", "VI", "VT", "WCF", "WI", "WMA", "WNY", "WPA", "WTX", "WV", "WWA", "WY", "DX", "PE", "NB",
];

/// After these come the spare multipliers `X01` to `X99`.
const NAMED_MULTIPLIERS: [&str; 72] = [
    "AL", "AK", "AZ", "AR", "CA", "CO", "CT", "DE", "FL", "GA", "HI", "ID", "IL", "IN", "IA", "KS", "KY", "LA", "ME",
    "MD", "MA", "MI", "MN", "MS", "MO", "MT", "NE", "NV", "NH", "NJ", "NM", "NY", "NC", "ND", "OH", "OK", "OR", "PA",
    "RI", "SC", "SD", "TN", "TX", "UT", "VT", "VA", "WA", "WV", "WI", "WY", "NB", "NS", "QC", "ON", "MB", "SK", "AB",
    "BC", "NWT", "NF", "LB", "NU", "YT", "PEI", "DC", "DR", "FR", "GD", "GR", "OV", "ZH", "ZL",
];

/// The ARRL or RAC section of a Field Day exchange.
pub(super) fn section(position: u32) -> Option<&'static str> {
    SECTIONS.get(position.checked_sub(1)? as usize).copied()
}

pub(super) fn section_position(name: &str) -> Option<u32> {
    (1..).zip(SECTIONS).find_map(|(position, section)| (section == name).then_some(position))
}

/// The state or province of an RTTY Roundup exchange.
pub(super) fn multiplier(position: u32) -> Option<String> {
    multipliers().nth(position.checked_sub(1)? as usize)
}

pub(super) fn multiplier_position(name: &str) -> Option<u32> {
    (1..).zip(multipliers()).find_map(|(position, multiplier)| (multiplier == name).then_some(position))
}

fn multipliers() -> impl Iterator<Item = String> {
    NAMED_MULTIPLIERS.into_iter().map(String::from).chain((1..=99).map(|spare| format!("X{spare:02}")))
}
