//! Everything downstream of the decoders: the store, and all that reads from it.

use std::net::SocketAddr;
use std::sync::Mutex;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::ensure;
use chrono::{TimeDelta, Utc};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use sd_notify::NotifyState;

use crate::config::Config;
use crate::message::KnownCall;
use crate::plumbing::health::{Health, Kind, Probe, State};
use crate::plumbing::units::{rounded, utc};
use crate::plumbing::worker::{Workers, lock};
use crate::receiver::NoiseReading;
use crate::report::{Context, cluster, console, mqtt, pskreporter, wsjtx_udp, wsprnet};
use crate::scope::{ChannelView, Scope};
use crate::spot::{Listener, Listing, Noise, Sent, Spot, TxNotice};
use crate::store::{self, Batch, HealthReport, Store};
use crate::web;

/// Slots and readings that may wait for the disk: minutes of the busiest station. Beyond that, new ones are dropped.
const QUEUE_LEN: usize = 16_384;

/// How long a commit waits for the other channels of the same slot. Longer spares an SD card, and delays every spot.
const GATHER: Duration = Duration::from_secs(1);
const CHORE_PERIOD: Duration = Duration::from_secs(5);
const RETENTION_PERIOD: Duration = Duration::from_secs(3600);

/// How long a stop waits for the last uploads. What they leave is sent after the next start.
const FLUSH_PATIENCE: Duration = Duration::from_secs(10);

/// How long systemd is asked to wait for the store, whose upgrade would begin anew if it were cut short.
const OPENING_PATIENCE_US: u32 = 3_600_000_000;

/// The running outputs. No method but [`Self::load_calls`] and [`Self::stop`] ever waits for a disk or a network.
pub(crate) struct Outputs {
    pub tx_notice: TxNotice,
    queue: Sender<OutputItem>,
    probe: Probe,
    store: Store,
    web_address: Option<SocketAddr>,
    running: Mutex<Option<OutputThreads>>,
}

struct OutputThreads {
    recorder: JoinHandle<bool>,
    workers: Workers,
}

enum OutputItem {
    Spots(Vec<Spot>),
    Noise(Noise),
    Sent(Sent),
    Calls(Vec<KnownCall>),
    End,
}

impl Outputs {
    /// Starts a station's outputs, which print each spot in the form `print` once it is stored.
    pub fn start(config: &Config, health: &Health, scope: &Scope, print: Option<Listing>) -> anyhow::Result<Self> {
        Self::start_as(false, config, health, scope, print)
    }

    /// Starts the same outputs, with the spots coming from the broker instead of going to it.
    pub fn start_hub(config: &Config, health: &Health, print: Option<Listing>) -> anyhow::Result<Self> {
        Self::start_as(true, config, health, &Scope::default(), print)
    }

    fn start_as(
        is_hub: bool,
        config: &Config,
        health: &Health,
        scope: &Scope,
        print: Option<Listing>,
    ) -> anyhow::Result<Self> {
        let directory = config.station.data_dir();
        let probe = health.probe(Kind::Store, "database");
        let store = with_systemd_waiting(|| Store::open(&directory, probe.clone()))?;
        let (call, grid) = (config.station.call.clone(), config.station.grid.clone());
        let station =
            Listener { reporter: Some(call.clone()), reporter_grid: Some(grid.clone()), ..Listener::default() };

        let workers = Workers::watched(health.crash_reporter());
        let context = Context { store: &store, health, workers: &workers };
        let site = web::Site {
            call: call.clone(),
            grid,
            is_hub,
            store: store.clone(),
            health: health.clone(),
            scope: scope.clone(),
        };
        let web_address = web::start(&config.web, site, &workers)?;
        cluster::start(&config.cluster, &call, context)?;
        wsjtx_udp::start(&config.wsjtx_udp, scope, station, context)?;
        let tx_notice = TxNotice::default();
        let beacon = config.beacon_identity(tx_notice.clone());
        wsprnet::start(&config.wsprnet, beacon.as_ref(), context)?;
        pskreporter::start(&config.pskreporter, beacon.as_ref(), context)?;
        if let Some(listing) = print {
            console::start(listing, context)?;
        }
        if is_hub {
            mqtt::gatherer::start(&config.mqtt, context)?;
        } else {
            mqtt::publisher::start(&config.mqtt, &call, context)?;
        }

        store.start_inspector(&workers)?;
        let (queue, items) = bounded(QUEUE_LEN);
        let recorder = Recorder::new(&store, &config.store, health);
        let recorder = workers.spawn_apart("recorder", move || recorder.run(&items))?;
        let running = Mutex::new(Some(OutputThreads { recorder, workers }));
        Ok(Self { tx_notice, queue, probe, store, web_address, running })
    }

    pub fn web_address(&self) -> Option<SocketAddr> {
        self.web_address
    }

    /// The calls that earlier runs saved.
    pub fn load_calls(&self) -> Vec<KnownCall> {
        self.store.calls().inspect_err(|error| self.store.note(error)).unwrap_or_default()
    }

    pub fn save_calls(&self, calls: Vec<KnownCall>) {
        self.queue.try_send(OutputItem::Calls(calls)).ok();
    }

    pub(super) fn noise(&self, channel: &ChannelView, reading: &NoiseReading, calibration_db: Option<f64>) {
        let noise = Noise {
            time: utc(reading.unix_s.start),
            receiver: channel.receiver.clone(),
            dial_hz: channel.dial_hz,
            low_hz: Some(channel.low_hz.round() as u32),
            high_hz: Some(channel.high_hz.round() as u32),
            fft_dbfs_hz: reading.fft_dbfs_hz.map(|level| rounded(level, 2)),
            rms_dbfs_hz: reading.rms_dbfs_hz.map(|level| rounded(level, 2)),
            calibration_db,
            overloads: reading.overloads,
        };
        self.queue.try_send(OutputItem::Noise(noise)).ok();
    }

    pub fn sent(&self, transmission: Sent) {
        self.queue.try_send(OutputItem::Sent(transmission)).ok();
    }

    /// Takes the spots of one slot.
    pub fn spots(&self, spots: Vec<Spot>) {
        let count = spots.len();
        if count == 0 {
            return;
        }
        if self.queue.try_send(OutputItem::Spots(spots)).is_ok() {
            self.probe.clear("keeping up");
        } else {
            self.probe.count("lost_spots_total", count as f64);
            self.probe.raise("keeping up", State::Failed, "the disk has stopped answering, and spots are being lost");
        }
    }

    /// Commits all that was handed in, and gives the uploaders a last turn. Fails if any of it could not be kept.
    pub fn stop(&self) -> anyhow::Result<()> {
        let Some(OutputThreads { recorder, workers }) = lock(&self.running).take() else { return Ok(()) };
        let has_recorded = self.queue.send(OutputItem::End).is_ok() && recorder.join().unwrap_or(false);
        if !workers.stop(FLUSH_PATIENCE) {
            tracing::warn!("an output did not finish in time; an upload will be repeated after the next start");
        }
        self.store.close()?;
        ensure!(has_recorded, "the thread that stores the spots had crashed, and its spots are lost; please report it");
        Ok(())
    }
}

impl Drop for Outputs {
    fn drop(&mut self) {
        if let Err(loss) = self.stop() {
            tracing::error!("{loss}");
        }
    }
}

/// Asks systemd for more time if the work turns out to be slow.
fn with_systemd_waiting<T>(work: impl FnOnce() -> T) -> T {
    let (working, done) = bounded::<()>(0);
    thread::scope(|scope| {
        scope.spawn(move || {
            if done.recv_timeout(CHORE_PERIOD) == Err(RecvTimeoutError::Timeout) {
                sd_notify::notify(&[NotifyState::ExtendTimeoutUsec(OPENING_PATIENCE_US)]).ok();
            }
        });
        let _working = working;
        work()
    })
}

/// The thread that commits.
struct Recorder {
    store: Store,
    health: Health,
    keep: Option<TimeDelta>,
    /// The states of the parts when they were last stored.
    states: Vec<State>,
    next_deletion: Instant,
}

impl Recorder {
    fn new(store: &Store, settings: &store::Settings, health: &Health) -> Self {
        let keep = settings.keep_days.map(|days| TimeDelta::days(days.get().into()));
        Self { store: store.clone(), health: health.clone(), keep, states: Vec::new(), next_deletion: Instant::now() }
    }

    fn run(mut self, items: &Receiver<OutputItem>) {
        loop {
            let (mut batch, going_on) = gather(items);
            batch.health.extend(self.changed_health());
            self.store.commit(batch);
            if !going_on {
                return;
            }
            self.delete_old_rows(|| items.is_empty());
        }
    }

    fn changed_health(&mut self) -> Option<HealthReport> {
        let states: Vec<State> = self.health.snapshot().iter().map(|part| part.state).collect();
        (std::mem::replace(&mut self.states, states) != self.states).then(|| HealthReport::of(&self.health))
    }

    /// Takes one step at least, and more while there is nothing to commit.
    fn delete_old_rows(&mut self, is_idle: impl Fn() -> bool) {
        let Some(cutoff) = self.keep.and_then(|keep| Utc::now().checked_sub_signed(keep)) else { return };
        while Instant::now() >= self.next_deletion {
            let outcome = self.store.delete_some_before(cutoff).inspect_err(|error| self.store.note(error));
            if !outcome.inspect_err(|error| tracing::warn!("cannot delete old spots: {error}")).unwrap_or(false) {
                self.next_deletion = Instant::now() + RETENTION_PERIOD;
            } else if !is_idle() {
                return;
            }
        }
    }
}

/// What arrives shortly after the first item, and whether more will follow. It is empty when it is time for chores.
fn gather(items: &Receiver<OutputItem>) -> (Batch, bool) {
    let mut batch = Batch::default();
    let mut deadline = Instant::now() + CHORE_PERIOD;
    while Instant::now() < deadline {
        match items.recv_deadline(deadline) {
            Ok(OutputItem::Spots(spots)) => batch.spots.extend(spots),
            Ok(OutputItem::Noise(reading)) => batch.noise.push(reading),
            Ok(OutputItem::Sent(transmission)) => batch.transmissions.push(transmission),
            Ok(OutputItem::Calls(calls)) => batch.calls = calls,
            Ok(OutputItem::End) | Err(RecvTimeoutError::Disconnected) => return (batch, false),
            Err(RecvTimeoutError::Timeout) => {}
        }
        deadline = deadline.min(Instant::now() + GATHER);
    }
    (batch, true)
}
