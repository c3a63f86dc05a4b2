//! Turns the TOML parser's errors into a place and a cure.

use crate::plumbing::text::{nearest, printable};

/// Words that other programs use for our keys.
const SYNONYMS: [(&str, &str); 7] = [
    ("locator", "grid"),
    ("maidenhead", "grid"),
    ("mycall", "call"),
    ("driver", "device"),
    ("rate", "sample_rate"),
    ("frequency", "center_hz"),
    ("freq", "center_hz"),
];

pub(super) fn explain(error: &toml::de::Error, text: &str) -> String {
    let start = error.span().map(|span| span.start).filter(|&start| text.is_char_boundary(start));
    let line_index = start.map(|start| text[..start].matches('\n').count());
    let line = line_index.and_then(|index| text.lines().nth(index)).unwrap_or_default();
    let message = error.message().trim();
    let message = unknown_name(message).unwrap_or_else(|| format!("{message}{}", hint(message, line)));
    match line_index {
        // The line itself is not shown, since it may hold a password.
        Some(index) => format!("line {}: {}", index + 1, printable(&message)),
        None => printable(&message).into_owned(),
    }
}

/// Rewords serde's "unknown field `x`, expected one of `a`, `b`".
fn unknown_name(message: &str) -> Option<String> {
    let kinds = [("unknown field", "key"), ("unknown variant", "value")];
    let (_, kind) = kinds.into_iter().find(|(start, _)| message.starts_with(start))?;
    let mut names = message.split('`').skip(1).step_by(2);
    let (typed, known): (&str, Vec<&str>) = (names.next()?, names.collect());
    let plain = typed.to_lowercase().replace(['-', ' '], "_");
    let synonym = SYNONYMS.iter().find(|(word, key)| *word == plain && known.contains(key)).map(|(_, key)| *key);
    Some(match synonym.or(nearest(&plain, known.iter().copied())) {
        Some(meant) => format!("unknown {kind} `{typed}`; did you mean `{meant}`?"),
        None => format!("unknown {kind} `{typed}`; the choices here are {}", known.join(", ")),
    })
}

fn hint(message: &str, line: &str) -> &'static str {
    if line.contains(['“', '”', '‘', '’']) {
        "; use straight quotes (\") in place of curly ones"
    } else if line.trim().starts_with("[receiver]") {
        "; write [[receiver]], with double brackets"
    } else if ["`station`", "`call`", "`grid`"].iter().any(|key| message == format!("missing field {key}")) {
        "; every config needs a [station] with a call and a grid"
    } else if message.contains("expected a sequence") {
        "; put a list in square brackets, like [\"40m\", \"20m\"]"
    } else if message.contains("expected a boolean") {
        "; write true or false, without quotes"
    } else if message.contains("escape") {
        "; put a path with backslashes in single quotes"
    } else {
        ""
    }
}
