//! The stored position of each reader of a journal.

use std::collections::{BTreeMap, VecDeque};

use rusqlite::{Connection, params};

/// How far a reader of a journal has come, and what it did with the rows behind it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Cursor {
    pub name: String,
    pub journal: String,
    /// The position at which it began.
    pub start: i64,
    /// The id of the last row that it has dealt with or queued.
    pub position: i64,
    /// For each reporter, the rising ids of the rows that wait. They join at the back and leave at the front.
    pub queues: BTreeMap<String, VecDeque<i64>>,
    pub outcomes: BTreeMap<String, u64>,
}

impl Cursor {
    /// The outcome of a row that was sent. Any other outcome names the rule that withheld it.
    pub const UPLOADED: &str = "uploaded";

    pub fn count(&mut self, outcome: &str, rows: usize) {
        if rows > 0 {
            *self.outcomes.entry(outcome.to_owned()).or_default() += rows as u64;
        }
    }

    pub fn counted(&self, outcome: &str) -> u64 {
        self.outcomes.get(outcome).copied().unwrap_or(0)
    }

    pub fn uploaded(&self) -> u64 {
        self.counted(Self::UPLOADED)
    }

    pub fn queued(&self) -> usize {
        self.queues.values().map(VecDeque::len).sum()
    }

    /// The id up to which it needs no row any more.
    pub fn finished_id(&self) -> i64 {
        self.queues.values().filter_map(VecDeque::front).map(|id| id - 1).fold(self.position, i64::min)
    }

    pub fn withheld(&self) -> impl Iterator<Item = (&str, u64)> {
        self.outcomes.iter().map(|(rule, &rows)| (rule.as_str(), rows)).filter(|&(rule, _)| rule != Self::UPLOADED)
    }
}

pub(super) fn load_all(connection: &Connection) -> rusqlite::Result<Vec<Cursor>> {
    let mut select =
        connection.prepare("SELECT name, journal, start, position, outcomes FROM cursors ORDER BY name")?;
    let cursors = select.query_map([], |row| {
        let (name, journal, start, position, outcomes): (String, _, _, _, String) = row.try_into()?;
        let (queues, outcomes) = (load_queues(connection, &name)?, serde_json::from_str(&outcomes).unwrap_or_default());
        Ok(Cursor { name, journal, start, position, queues, outcomes })
    })?;
    cursors.collect()
}

fn load_queues(connection: &Connection, name: &str) -> rusqlite::Result<BTreeMap<String, VecDeque<i64>>> {
    let mut queues = BTreeMap::<_, VecDeque<_>>::new();
    let sql = "SELECT reporter, spot FROM outbox WHERE cursor = ? ORDER BY reporter, spot";
    for row in connection.prepare_cached(sql)?.query_map([name], |row| row.try_into())? {
        let (reporter, id) = row?;
        queues.entry(reporter).or_default().push_back(id);
    }
    Ok(queues)
}

/// Deletes the cursor of this name if there is none to write.
pub(super) fn write(connection: &Connection, name: &str, cursor: Option<&Cursor>) -> rusqlite::Result<usize> {
    write_queues(connection, name, cursor.map_or(&BTreeMap::new(), |cursor| &cursor.queues))?;
    let Some(Cursor { journal, start, position, outcomes, .. }) = cursor else {
        return connection.execute("DELETE FROM cursors WHERE name = ?", [name]);
    };
    let outcomes = serde_json::json!(outcomes).to_string();
    let mut replace = connection.prepare_cached("REPLACE INTO cursors VALUES (?, ?, ?, ?, ?)")?;
    replace.execute(params![name, journal, start, position, outcomes])
}

/// Touches only the ends of each queue, so that the backlog of a long outage costs a commit nothing.
fn write_queues(connection: &Connection, name: &str, queues: &BTreeMap<String, VecDeque<i64>>) -> rusqlite::Result<()> {
    let mut next_reporter =
        connection.prepare_cached("SELECT min(reporter) FROM outbox WHERE cursor = ? AND reporter > ?")?;
    let mut delete = connection.prepare_cached("DELETE FROM outbox WHERE cursor = ? AND reporter = ? AND spot < ?")?;
    let mut last = String::new();
    while let Some(reporter) = next_reporter.query_row([name, &last], |row| row.get::<_, Option<String>>(0))? {
        delete.execute(params![
            name,
            reporter,
            queues.get(&reporter).and_then(VecDeque::front).unwrap_or(&i64::MAX)
        ])?;
        last = reporter;
    }

    let mut newest = connection.prepare_cached("SELECT max(spot) FROM outbox WHERE cursor = ? AND reporter = ?")?;
    let mut insert = connection.prepare_cached("INSERT INTO outbox VALUES (?, ?, ?)")?;
    for (reporter, queue) in queues {
        let stored: Option<i64> = newest.query_row([name, reporter], |row| row.get(0))?;
        for id in queue.range(queue.partition_point(|&id| Some(id) <= stored)..) {
            insert.execute(params![name, reporter, id])?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::schema;

    #[test]
    fn queues_are_read_back_as_they_were_written_through_any_history() {
        let (connection, mut random) = (schema::in_memory().unwrap(), fastrand::Rng::with_seed(1));
        let mut cursors = ["a", "b"].map(|name| Cursor { name: name.to_owned(), ..Cursor::default() });
        for id in 1..2000 {
            let cursor = &mut cursors[random.usize(..2)];
            let queue = cursor.queues.entry(format!("W{}AW", random.u8(..4))).or_default();
            queue.drain(..random.usize(..=queue.len()) * usize::from(random.u8(..4) == 0));
            queue.extend(random.bool().then_some(id));
            cursor.queues.retain(|_, queue| !queue.is_empty());
            if random.u8(..10) == 0 {
                cursors.iter().for_each(|cursor| _ = write(&connection, &cursor.name, Some(cursor)).unwrap());
                assert_eq!(load_all(&connection).unwrap(), cursors);
            }
        }
        ["a", "b"].iter().for_each(|name| _ = write(&connection, name, None).unwrap());
        assert_eq!(connection.query_row("SELECT count(*) FROM outbox", [], |row| row.get(0)), Ok(0));
    }
}
