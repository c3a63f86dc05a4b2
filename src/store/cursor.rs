//! The stored position of each reader of a journal.

use std::collections::BTreeMap;

use rusqlite::{Connection, params};

/// How far a reader of a journal has come, and what it did with the rows behind it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Cursor {
    pub name: String,
    pub journal: String,
    /// The position at which it began.
    pub start: i64,
    /// The id of the last row that it has dealt with.
    pub position: i64,
    pub outcomes: BTreeMap<String, u64>,
}

impl Cursor {
    /// The outcome of a row that was sent. Any other outcome names the rule that withheld it.
    pub const UPLOADED: &str = "uploaded";

    pub fn count(&mut self, outcome: &str, rows: usize) {
        *self.outcomes.entry(outcome.to_owned()).or_default() += rows as u64;
    }

    pub fn uploaded(&self) -> u64 {
        self.outcomes.get(Self::UPLOADED).copied().unwrap_or(0)
    }

    pub fn withheld(&self) -> impl Iterator<Item = (&str, u64)> {
        self.outcomes.iter().map(|(rule, &rows)| (rule.as_str(), rows)).filter(|&(rule, _)| rule != Self::UPLOADED)
    }
}

pub(super) fn load_all(connection: &Connection) -> rusqlite::Result<Vec<Cursor>> {
    let mut select =
        connection.prepare("SELECT name, journal, start, position, outcomes FROM cursors ORDER BY name")?;
    let cursors = select.query_map([], |row| {
        let (name, journal, start, position, outcomes): (_, _, _, _, String) = row.try_into()?;
        Ok(Cursor { name, journal, start, position, outcomes: serde_json::from_str(&outcomes).unwrap_or_default() })
    })?;
    cursors.collect()
}

/// Deletes the cursor of this name if there is none to write.
pub(super) fn write(connection: &Connection, name: &str, cursor: Option<&Cursor>) -> rusqlite::Result<usize> {
    let Some(Cursor { journal, start, position, outcomes, .. }) = cursor else {
        return connection.execute("DELETE FROM cursors WHERE name = ?", [name]);
    };
    let outcomes = serde_json::json!(outcomes).to_string();
    let mut replace = connection.prepare_cached("REPLACE INTO cursors VALUES (?, ?, ?, ?, ?)")?;
    replace.execute(params![name, journal, start, position, outcomes])
}
