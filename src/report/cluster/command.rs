//! What a user may type, in the spellings that the common clusters have taught.

use std::str::FromStr;

use crate::ham::bandplan::Band;
use crate::message::is_plausible_call;
use crate::modes::Mode;
use crate::plumbing::text::{listed, plain};
use crate::store::Filter;

pub(super) const HELP: &str = "\
sh/dx [COUNT] [BANDS] [MODES] [CALL]   the latest stations, like: sh/dx 20 40m ft8
set/filter BANDS MODES                 only these from now on, like: set/filter 20m 40m ft8 ft4
sh/filter                              the filter
clear/filter                           all spots again
bye                                    leave
";

const USUAL_COUNT: usize = 10;
const MAX_COUNT: usize = 200;

#[derive(Debug)]
pub(super) enum ClusterCommand {
    Bye,
    Help,
    ShowDx {
        count: usize,
        filter: Filter,
    },
    /// Shows it, after setting it if there is a new one.
    Filter(Option<Filter>),
    /// Loggers send many that are meant for other clusters.
    Other,
}

impl FromStr for ClusterCommand {
    type Err = String;

    fn from_str(line: &str) -> Result<Self, String> {
        let line = line.to_ascii_lowercase();
        let words: Vec<_> = line.split([' ', ',']).filter(|word| !word.is_empty()).collect();
        let Some((verb, arguments)) = words.split_first() else { return Ok(Self::Other) };
        Ok(match verb.split('/').collect::<Vec<_>>()[..] {
            ["bye" | "b" | "quit" | "q" | "exit"] => Self::Bye,
            ["help" | "h" | "?"] => Self::Help,
            ["sh" | "show", "dx" | "mydx", ref count @ ..] => show_dx(&[count, arguments].concat())?,
            ["clear" | "unset", "filter" | "spots" | "spot"] | ["set", "nofilter"] => {
                Self::Filter(Some(Filter::default()))
            }
            ["sh" | "show", "filter"] => Self::Filter(None),
            ["set", "filter"] | ["filter"] | ["accept" | "acc", "spots" | "spot"] => {
                Self::Filter((!arguments.is_empty()).then(|| set_filter(arguments)).transpose()?)
            }
            _ => Self::Other,
        })
    }
}

/// A bare number is the count, unless it follows `on`.
fn show_dx(words: &[&str]) -> Result<ClusterCommand, String> {
    let (mut count, mut filter, mut is_after_on) = (USUAL_COUNT, Filter::default(), false);
    for word in words {
        is_after_on |= *word == "on";
        match word.parse::<usize>() {
            Ok(number) if !is_after_on => count = number.min(MAX_COUNT),
            _ if narrow(&mut filter, word) => {}
            _ if is_plausible_call(&word.to_ascii_uppercase()) => filter.call = Some((*word).to_owned()),
            _ => return Err(format!("{word} is no band, mode or call; try: sh/dx 20 40m ft8")),
        }
    }
    Ok(ClusterCommand::ShowDx { count, filter })
}

fn set_filter(words: &[&str]) -> Result<Filter, String> {
    let mut filter = Filter::default();
    match words.iter().find(|word| !["all", "off"].contains(word) && !narrow(&mut filter, word)) {
        Some(word) => Err(format!("{word} is no band or mode, so the filter is unchanged; try: set/filter 20m ft8")),
        None => Ok(filter),
    }
}

/// Adds a band, a mode or a family of modes. Returns whether the word was understood.
fn narrow(filter: &mut Filter, word: &str) -> bool {
    let before = filter.bands.len() + filter.modes.len();
    let is_named = |mode: &Mode| [mode.family().name(), &mode.to_string()].map(plain).contains(&plain(word));
    filter.modes.extend(Mode::all().filter(is_named));
    filter.bands.extend(word.parse::<Band>());
    filter.bands.len() + filter.modes.len() > before || ["on", "and", "band", "mode"].contains(&word)
}

pub(super) fn describe(filter: &Filter) -> String {
    let or_all = |names: String| if names.is_empty() { "all".to_owned() } else { names };
    format!("Bands: {}. Modes: {}.", or_all(listed(&filter.bands)), or_all(listed(&filter.modes)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn meaning(line: &str) -> String {
        match line.parse() {
            Ok(ClusterCommand::ShowDx { count, filter }) => {
                format!("{count} {} {}", describe(&filter), filter.call.unwrap_or_default())
            }
            Ok(ClusterCommand::Filter(Some(filter))) => describe(&filter),
            Ok(other) => format!("{other:?}"),
            Err(complaint) => complaint,
        }
    }

    #[test]
    fn commands_are_read_as_people_and_loggers_type_them() {
        for (line, expected) in [
            ("SH/DX", "10 Bands: all. Modes: all. "),
            ("show/dx/30", "30 Bands: all. Modes: all. "),
            ("sh/dx 99999 on 20 FT8", "200 Bands: 20m. Modes: ft8. "),
            ("sh/dx  5 40m g4abc", "5 Bands: 40m. Modes: all. g4abc"),
            ("set/filter 20,40M ft8, WSPR", "Bands: 20m, 40m. Modes: ft8, wspr."),
            ("accept/spots on 630m and fst4w", "Bands: 630m. Modes: fst4w-120, fst4w-300, fst4w-900, fst4w-1800."),
            ("filter off", "Bands: all. Modes: all."),
            ("set/filter", "Filter(None)"),
            ("set/filter dxbm/pass 20-CW", "dxbm/pass is no band or mode"),
            ("set/skimmer", "Other"),
        ] {
            assert!(meaning(line).starts_with(expected), "{line}: {}", meaning(line));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn no_line_asks_for_too_much(line in "(sh/dx|set/filter|)([ /,](on|ft8|20m|[0-9]{1,25}|[ -~]{0,8})){0,6}") {
            let is_too_much = matches!(line.parse(), Ok(ClusterCommand::ShowDx { count, .. }) if count > MAX_COUNT);
            prop_assert!(!is_too_much && meaning(&line).lines().count() == 1);
        }
    }
}
