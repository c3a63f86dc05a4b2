//! Reads TOML, and forgives the slips that can mean only one thing.

use serde::de::DeserializeOwned;

use super::explain::explain;

/// Each slip costs another reading of the whole file.
const MAX_SLIPS: usize = 200;

/// The error is one line, with the place and the cure.
pub(super) fn from_toml<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    let mut text = text.to_owned();
    let (mut complaint, mut mended_at) = (String::new(), None);
    for _ in 0..MAX_SLIPS {
        let error = match toml::from_str(&text) {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        let span = error.span().unwrap_or_default();
        // If mending did not help, what was typed is what needs explaining.
        if mended_at == Some(span.start) {
            break;
        }
        (complaint, mended_at) = (explain(&error, &text), Some(span.start));
        let Some(mended) = text.get(span.clone()).and_then(mended) else { break };
        text.replace_range(span, &mended);
    }
    Err(complaint)
}

/// A number or a truth value without its quotes, and any other word in lower case.
fn mended(value: &str) -> Option<String> {
    let word = value.strip_prefix(['"', '\''])?.strip_suffix(['"', '\''])?.trim().to_ascii_lowercase();
    let is_bare =
        word.parse::<toml::Value>().is_ok_and(|value| value.is_integer() || value.is_float() || value.is_bool());
    let is_word = word.chars().all(|c| c.is_ascii_alphanumeric() || "+-_.".contains(c));
    is_word.then(|| if is_bare { word } else { format!("{word:?}") })
}
