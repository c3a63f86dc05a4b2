//! The device thread: keeps a radio open and tuned, and moves its samples into a ring without ever waiting.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use chrono::Utc;
use crossbeam_channel::{Receiver, Sender, bounded};
use ringbuf::traits::{Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::cutter::Stream;
use super::plan::ReceiverPlan;
use crate::backoff::Backoff;
use crate::dsp::format::Format;
use crate::dsp::format::RATES_HZ;
use crate::radio::Stamp;
use crate::radio::{Delivery, Radio, Started};
use crate::units::{rate_text, unix_s};

/// The ring holds this long of the stream, within the bounds below. When it is full, new samples are dropped.
const RING_S: f64 = 4.0;
const RING_BYTES: std::ops::RangeInclusive<usize> = 2 << 20..=64 << 20;
/// Enough for a full ring of the smallest blocks that a driver gives.
const QUEUED_EVENTS: usize = 8192;
/// A radio that gives nothing for this long is opened again.
pub(super) const STALL: Duration = Duration::from_secs(3);
/// The wait before reopening doubles from the first to the last; a radio that then gives that much starts afresh.
const BACKOFF: std::ops::RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(60);
/// A radio is retuned this long before it must have settled. Every mode has been silent for a second by then.
const RETUNE_MARGIN_S: f64 = 0.1;
const PAUSE: Duration = Duration::from_millis(2);

pub(super) enum Event {
    /// The radio is open, and its samples will come through this ring.
    Opened(HeapCons<u8>, Format),
    /// What follows belongs to this turn of the plan.
    Tuned(usize, Stream),
    /// The next bytes in the ring.
    Samples(usize, Stamp),
    /// Samples were lost before the next ones.
    Overflow(Loss),
    /// The radio has failed, and will be opened again.
    Lost(String),
    Ended,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Loss {
    InDriver,
    InRing,
}

/// Starts the thread. It ends when `stop` is set, unless a driver hangs; so it is never waited for long.
pub(super) fn spawn(plan: Arc<ReceiverPlan>, stop: Arc<AtomicBool>) -> std::io::Result<Receiver<Event>> {
    let (events, receiver) = bounded(QUEUED_EVENTS);
    thread::Builder::new().name("device".to_owned()).spawn(move || Capture { plan, events, stop }.run())?;
    Ok(receiver)
}

struct Capture {
    plan: Arc<ReceiverPlan>,
    events: Sender<Event>,
    stop: Arc<AtomicBool>,
}

/// Where a running radio is tuned.
struct Tuning {
    started: Started,
    /// The turn's number since 1970, and its index in the plan.
    number: i64,
    turn: usize,
    /// What is still to be thrown away after tuning.
    unsettled_s: f64,
}

impl Capture {
    fn run(&self) {
        let mut backoff = Backoff::new(*BACKOFF.start(), *BACKOFF.end());
        while let Err(error) = self.session(&mut backoff) {
            self.send(Event::Lost(format!("{error:#}")));
            let retry = Instant::now() + backoff.next_wait();
            while Instant::now() < retry && !self.is_stopped() {
                thread::sleep(50 * PAUSE);
            }
        }
        self.send(Event::Ended);
    }

    fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    fn send(&self, event: Event) {
        // It fails only once the station has stopped listening.
        self.events.send(event).ok();
    }

    /// Opens the radio and reads it until it fails, ends or is stopped.
    fn session(&self, backoff: &mut Backoff) -> Result<()> {
        if self.is_stopped() {
            return Ok(());
        }
        let mut radio = self.plan.open()?;
        self.read_from(radio.as_mut(), backoff).with_context(|| self.plan.source.to_string())
    }

    fn read_from(&self, radio: &mut dyn Radio, backoff: &mut Backoff) -> Result<()> {
        let (mut tuning, mut ring) = self.start(radio)?;
        let (mut heard, mut loss, mut given_s) = (Instant::now(), None, 0.0);
        while !self.is_stopped() {
            let (bytes, stamp) = match radio.read()? {
                Delivery::Samples(bytes, stamp) => (bytes, stamp),
                Delivery::End => break,
                _ if heard.elapsed() > STALL => bail!("it has given no samples for {} s", STALL.as_secs()),
                other => {
                    if matches!(other, Delivery::Overflow) {
                        loss = Some(Loss::InDriver);
                    }
                    thread::sleep(PAUSE);
                    continue;
                }
            };
            let block_s = (bytes.len() / tuning.started.format.frame_bytes()) as f64 / tuning.started.rate_hz;
            if tuning.unsettled_s > 0.0 {
                (tuning.unsettled_s, loss) = (tuning.unsettled_s - block_s, None);
            } else {
                loss = self.pass_on(&mut ring, bytes, stamp, loss);
            }
            self.follow_rota(radio, &mut tuning, stamp.start_s(block_s) + block_s)?;
            (heard, given_s) = (Instant::now(), given_s + block_s);
            if given_s > BACKOFF.end().as_secs_f64() {
                backoff.reset();
            }
        }
        Ok(())
    }

    fn start(&self, radio: &mut dyn Radio) -> Result<(Tuning, HeapProd<u8>)> {
        let plan = &self.plan;
        let rate_hz = plan.rate_hz(&radio.rates_hz())?;
        let number = (unix_s(Utc::now()) / plan.turn_s).floor() as i64;
        let turn = plan.turn(number);
        let started = radio.start(rate_hz, plan.tuner_hz(turn, rate_hz))?;
        ensure!(RATES_HZ.contains(&started.rate_hz), "it reports a rate of {}", rate_text(started.rate_hz));
        if (started.rate_hz / rate_hz - 1.0).abs() > 1e-3 {
            let (asked, given) = (rate_text(rate_hz), rate_text(started.rate_hz));
            tracing::warn!("receiver {}: asked for {asked}, but the radio runs at {given}", plan.settings.name);
        }
        if plan.turns.len() > 1 {
            (0..plan.turns.len()).try_for_each(|turn| plan.expected_stream(turn, started.rate_hz).map(drop))?;
        }
        let stream = plan.stream(turn, &started)?;
        let ring_bytes = (RING_S * started.rate_hz) as usize * started.format.frame_bytes();
        let (producer, consumer) = HeapRb::new(ring_bytes.clamp(*RING_BYTES.start(), *RING_BYTES.end())).split();
        self.send(Event::Opened(
            consumer,
            if plan.settings.swap_iq { started.format.swapped() } else { started.format },
        ));
        self.send(Event::Tuned(turn, stream));
        Ok((Tuning { started, number, turn, unsettled_s: started.settle_s }, producer))
    }

    /// Queues a block, and returns the loss that the next must tell of.
    fn pass_on(&self, ring: &mut HeapProd<u8>, bytes: &[u8], stamp: Stamp, loss: Option<Loss>) -> Option<Loss> {
        while ring.vacant_len() < bytes.len() || self.events.len() + 2 > QUEUED_EVENTS {
            if !stamp.is_replay() || self.is_stopped() {
                return Some(Loss::InRing);
            }
            thread::sleep(PAUSE);
        }
        if let Some(loss) = loss {
            self.send(Event::Overflow(loss));
        }
        self.send(Event::Samples(ring.push_slice(bytes), stamp));
        None
    }

    /// Retunes if another turn is about to begin at the Unix time `now_s`.
    fn follow_rota(&self, radio: &mut dyn Radio, tuning: &mut Tuning, now_s: f64) -> Result<()> {
        let plan = &self.plan;
        let number = ((now_s + tuning.started.settle_s + RETUNE_MARGIN_S) / plan.turn_s).floor() as i64;
        // Jitter in the stamps must not bring back the turn that has just ended.
        let is_new = number > tuning.number || now_s < tuning.number as f64 * plan.turn_s - STALL.as_secs_f64();
        if plan.turns.len() == 1 || !is_new {
            return Ok(());
        }
        tuning.number = number;
        let turn = plan.turn(number);
        if turn != tuning.turn {
            tuning.started.centre_hz = radio.retune(plan.tuner_hz(turn, tuning.started.rate_hz))?;
            (tuning.turn, tuning.unsettled_s) = (turn, tuning.started.settle_s);
            self.send(Event::Tuned(turn, plan.stream(turn, &tuning.started)?));
        }
        Ok(())
    }
}
