//! The latest spectra of each receiver and channel, kept for the dashboard.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};

use serde::Serialize;

use crate::ham::moon::Tracker;
use crate::modes::Mode;
use crate::plumbing::worker::lock;

/// Rows kept for each waterfall; each costs a few hundred bytes.
const WATERFALL_ROWS: usize = 300;
/// A waterfall level of 0 lies this far below the row's noise floor.
pub(crate) const LEVEL_FLOOR_DB: f32 = -8.0;
pub(crate) const LEVELS_PER_DB: f32 = 4.0;

/// All that a receiver hears.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Spectrum {
    pub receiver: String,
    /// The radio frequencies at the outer edges of the first and the last bin.
    pub low_hz: f64,
    pub high_hz: f64,
    pub dbfs_hz: Vec<f32>,
}

/// What a waterfall shows.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct ChannelView {
    /// Unique in the station, and the channel's name in the health register.
    pub name: String,
    pub receiver: String,
    pub dial_hz: u64,
    pub modes: Vec<Mode>,
    /// The audio frequencies at the outer edges of a row.
    pub low_hz: f64,
    pub high_hz: f64,
    /// The time that one row covers.
    pub row_s: f64,
    #[serde(skip)]
    pub moon: Option<Tracker>,
}

/// One line of a waterfall.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Row {
    /// Unix time of its middle.
    pub time_s: f64,
    /// From low to high frequency: dB above the noise is `LEVEL_FLOOR_DB + level / LEVELS_PER_DB`.
    pub levels: Vec<u8>,
}

#[derive(Default)]
struct Screens {
    spectra: BTreeMap<String, Spectrum>,
    waterfalls: BTreeMap<String, (ChannelView, VecDeque<Row>)>,
}

/// Written by the receivers and read by the dashboard. Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Scope(Arc<Mutex<Screens>>);

impl Scope {
    pub fn show_spectrum(&self, spectrum: Spectrum) {
        lock(&self.0).spectra.insert(spectrum.receiver.clone(), spectrum);
    }

    /// Lists a channel. One that is listed already keeps its rows.
    pub fn add_channel(&self, view: ChannelView) {
        lock(&self.0).waterfalls.entry(view.name.clone()).or_insert((view, VecDeque::new()));
    }

    pub fn add_row(&self, channel: &str, row: Row) {
        if let Some((_, rows)) = lock(&self.0).waterfalls.get_mut(channel) {
            if rows.len() == WATERFALL_ROWS {
                rows.pop_front();
            }
            rows.push_back(row);
        }
    }

    pub fn spectra(&self) -> Vec<Spectrum> {
        lock(&self.0).spectra.values().cloned().collect()
    }

    /// By receiver, then by dial.
    pub fn channels(&self) -> Vec<ChannelView> {
        let mut views: Vec<_> = lock(&self.0).waterfalls.values().map(|(view, _)| view.clone()).collect();
        views.sort_by(|a, b| (&a.receiver, a.dial_hz).cmp(&(&b.receiver, b.dial_hz)));
        views
    }

    /// A channel's rows that are newer than a Unix time, oldest first; `None` if there is no such channel.
    pub fn rows_after(&self, channel: &str, time_s: f64) -> Option<Vec<Row>> {
        let screens = lock(&self.0);
        let (_, rows) = screens.waterfalls.get(channel)?;
        Some(rows.iter().filter(|row| row.time_s > time_s).cloned().collect())
    }
}
