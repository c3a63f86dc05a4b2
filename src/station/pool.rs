//! Decodes slots on a rayon pool: the most urgent first, and each channel's in order.
//!
//! A slot is never waited for. Under overload the governor first lowers the depth; if that is not enough, the oldest
//! slots are shed.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Result;
use chrono::{DateTime, Utc};

use super::governor::Governor;
use crate::config;
use crate::decode::{Budget, Decode, Depth, Slot};
use crate::modes::ChannelId;
use crate::plumbing::health::{Probe, State};
use crate::plumbing::units::rounded;
use crate::plumbing::worker::lock;

/// A channel's oldest slot is shed when more than this many wait.
const MAX_WAITING_IN_CHANNEL: usize = 2;
/// The oldest slot is shed when all that wait hold more samples than this: 256 MB.
const MAX_WAITING_SAMPLES: usize = 32 << 20;
/// A decode may take its period, within these bounds; a longer one would hold up the quick modes.
const DECODE_S: (f64, f64) = (5.0, 30.0);
/// A decode that is still running this long after its deadline has hung. One without a deadline gets the second time.
const HUNG_AFTER: (Duration, Duration) = (Duration::from_secs(30), Duration::from_secs(300));
/// A hang that lasts this long is left to the watchdog.
const STUCK_AFTER: Duration = Duration::from_secs(240);
/// Decoders give way to the threads that must keep up with the radio.
const NICENESS: i32 = 10;

type DecodeFn = dyn Fn(&Slot, Budget) -> Vec<Decode> + Send + Sync;
type Sequel = dyn FnOnce(&Slot, &[Decode]) + Send;

pub(super) struct Job {
    slot: Slot,
    queued: Instant,
    /// A replayed slot is in no hurry, and gets the usual depth however long it waits.
    is_live: bool,
    then: Box<Sequel>,
}

impl Job {
    pub fn new(slot: Slot, is_live: bool, then: impl FnOnce(&Slot, &[Decode]) + Send + 'static) -> Self {
        Self { slot, queued: Instant::now(), is_live, then: Box::new(then) }
    }

    fn allowed(&self) -> Duration {
        Duration::from_secs_f64(self.slot.mode.period_s().clamp(DECODE_S.0, DECODE_S.1))
    }

    /// When the next slot of its channel will come.
    fn due(&self) -> Instant {
        self.queued + Duration::from_secs_f64(self.slot.mode.period_s())
    }
}

/// A decode that has begun.
struct Busy {
    start: DateTime<Utc>,
    hung_from: Instant,
}

struct JobQueue {
    /// Oldest first.
    waiting: Vec<Job>,
    busy: HashMap<ChannelId, Busy>,
    governor: Governor,
}

impl JobQueue {
    fn waiting_in(&self, channel: &ChannelId) -> usize {
        self.waiting.iter().filter(|job| job.slot.channel() == *channel).count()
    }

    /// The index of a slot that must go, now that one has joined `channel`.
    fn excess(&self, channel: &ChannelId) -> Option<usize> {
        if self.waiting_in(channel) > MAX_WAITING_IN_CHANNEL {
            return self.waiting.iter().position(|job| job.slot.channel() == *channel);
        }
        (self.waiting.iter().map(|job| job.slot.samples.len()).sum::<usize>() > MAX_WAITING_SAMPLES).then_some(0)
    }
}

struct Inner {
    queue: Mutex<JobQueue>,
    changed: Condvar,
    decode: Box<DecodeFn>,
    usual: Depth,
    probe: Probe,
    started: Instant,
}

pub(super) struct Pool {
    threads: rayon::ThreadPool,
    inner: Arc<Inner>,
}

impl Pool {
    pub fn new(
        settings: &config::DecoderSettings,
        probe: Probe,
        decode: impl Fn(&Slot, Budget) -> Vec<Decode> + Send + Sync + 'static,
    ) -> Result<Self> {
        let builder = rayon::ThreadPoolBuilder::new().num_threads(settings.threads.unwrap_or(0));
        let threads = builder.thread_name(|_| "decoder".to_owned()).start_handler(|_| give_way()).build()?;
        let count = threads.current_num_threads();
        probe.describe(format!("decoding on {count} thread{}", if count == 1 { "" } else { "s" }));
        for counter in ["slots_total", "lowered_total", "deepened_total", "shed_total", "panics_total"] {
            probe.count(counter, 0.0);
        }
        let (governor, started) = (Governor::new(settings.depth, settings.deepen, count), Instant::now());
        let queue = Mutex::new(JobQueue { waiting: Vec::new(), busy: HashMap::new(), governor });
        let inner =
            Inner { queue, changed: Condvar::new(), decode: Box::new(decode), usual: settings.depth, probe, started };
        Ok(Self { threads, inner: Arc::new(inner) })
    }

    /// Queues a slot. A live one returns at once; a replayed one waits for room, so that none is shed.
    pub fn submit(&self, job: Job) {
        let (inner, channel) = (self.inner.clone(), job.slot.channel());
        let is_full = |queue: &mut JobQueue| !job.is_live && queue.waiting_in(&channel) > 0;
        let mut queue = inner.changed.wait_while(lock(&inner.queue), is_full).unwrap_or_else(PoisonError::into_inner);
        queue.waiting.push(job);
        while let Some(index) = queue.excess(&channel) {
            let Slot { mode, start, .. } = queue.waiting.remove(index).slot;
            inner.probe.count("shed_total", 1.0);
            // A channel that overflows behind a decode past its deadline is not short of CPU.
            let is_overdue = |busy: &Busy| Instant::now() + HUNG_AFTER.0 / 2 > busy.hung_from;
            let cause = match queue.busy.values().any(is_overdue) {
                true => "behind a decoder that does not finish",
                false => "for lack of CPU; take fewer channels",
            };
            inner.probe.incident("the backlog", format!("the {mode} slot of {} was dropped {cause}", start.time()));
        }
        inner.probe.figure("queued_slots", queue.waiting.len() as f64);
        drop(queue);
        self.threads.spawn(move || while inner.decode_next() {});
    }

    /// Waits until every slot is done or `patience` runs out, and returns the number left.
    pub fn drain(&self, patience: Duration) -> usize {
        let left = |queue: &JobQueue| queue.waiting.len() + queue.busy.len();
        let waited = self.inner.changed.wait_timeout_while(lock(&self.inner.queue), patience, |queue| left(queue) > 0);
        left(&waited.unwrap_or_else(PoisonError::into_inner).0)
    }

    /// Reports a decoder that has hung, and returns whether it has done so for too long to go on.
    pub fn is_stuck(&self, now: Instant) -> bool {
        let queue = lock(&self.inner.queue);
        let hung = queue.busy.iter().filter(|(_, busy)| now > busy.hung_from).min_by_key(|(_, busy)| busy.hung_from);
        let Some((ChannelId { mode, .. }, Busy { start, hung_from })) = hung else {
            self.inner.probe.clear("a thread");
            return false;
        };
        let reason =
            format!("the {mode} decoder has hung on the slot of {start}; restart the station, and please report it");
        self.inner.probe.raise("a thread", State::Failed, reason);
        now > *hung_from + STUCK_AFTER
    }
}

impl Inner {
    /// Decodes the most urgent slot whose channel is free, if there is one.
    fn decode_next(&self) -> bool {
        let Some((job, depth)) = self.take_job() else { return false };
        let (channel, allowed, began) = (job.slot.channel(), job.allowed(), Instant::now());
        let Job { slot, then, is_live, .. } = job;
        let budget = Budget { depth, deadline: is_live.then_some(began + allowed) };
        if catch_unwind(AssertUnwindSafe(|| then(&slot, &(self.decode)(&slot, budget)))).is_err() {
            self.probe.count("panics_total", 1.0);
            let reason = format!("the {} decoder crashed on the slot of {}; please report it", slot.mode, slot.start);
            self.probe.incident("a decoder", reason);
        }
        self.probe.count("slots_total", 1.0);
        let mut queue = lock(&self.queue);
        queue.governor.record(
            channel.clone(),
            depth,
            began.elapsed().as_secs_f64(),
            self.started.elapsed().as_secs_f64(),
        );
        self.probe.figure("load", rounded(queue.governor.load(depth), 3));
        queue.busy.remove(&channel);
        self.changed.notify_all();
        true
    }

    fn take_job(&self) -> Option<(Job, Depth)> {
        let mut queue = lock(&self.queue);
        let free = queue.waiting.iter().enumerate().filter(|(_, job)| !queue.busy.contains_key(&job.slot.channel()));
        let index = free.min_by_key(|(_, job)| job.due())?.0;
        let job = queue.waiting.remove(index);
        let patience = if job.is_live { job.allowed() + HUNG_AFTER.0 } else { HUNG_AFTER.1 };
        queue.busy.insert(job.slot.channel(), Busy { start: job.slot.start, hung_from: Instant::now() + patience });
        self.probe.figure("queued_slots", queue.waiting.len() as f64);
        self.changed.notify_all();
        let waited_s = job.queued.elapsed().as_secs_f64();
        let depth = if job.is_live { queue.governor.depth(&job.slot.channel(), waited_s) } else { self.usual };
        if depth < self.usual {
            self.probe.count("lowered_total", 1.0);
            self.probe.incident("the depth", format!("short of CPU, so some slots are decoded at depth {depth}"));
        } else if depth > self.usual {
            self.probe.count("deepened_total", 1.0);
        }
        Some((job, depth))
    }
}

/// Lowers the calling thread's priority. Only Linux keeps one for each thread.
fn give_way() {
    if cfg!(target_os = "linux") {
        rustix::process::nice(NICENESS).ok();
    }
}

#[cfg(test)]
mod tests {
    use crossbeam_channel::{Receiver, Sender, unbounded};

    use super::*;
    use crate::modes::Mode;
    use crate::plumbing::health::{Health, Kind};
    use crate::plumbing::units::utc;

    const PATIENCE: Duration = Duration::from_secs(60);

    /// A pool whose decoder tells when it begins, waits for a permit, and panics on the slot at 13 s.
    struct Rig {
        pool: Pool,
        probe: Probe,
        begun: Receiver<Budget>,
        permits: Sender<()>,
        done: (Sender<i64>, Receiver<i64>),
    }

    impl Rig {
        fn new(threads: usize) -> Self {
            let ((begins, begun), (permits, permitted)) = (unbounded(), unbounded());
            let probe = Health::default().probe(Kind::Decoder, "pool");
            let settings = config::DecoderSettings { threads: Some(threads), ..config::DecoderSettings::default() };
            let decode = move |slot: &Slot, budget| {
                begins.send(budget).unwrap();
                permitted.recv_timeout(PATIENCE).unwrap();
                assert_ne!(slot.start.timestamp(), 13);
                Vec::new()
            };
            Self {
                pool: Pool::new(&settings, probe.clone(), decode).unwrap(),
                probe,
                begun,
                permits,
                done: unbounded(),
            }
        }

        fn submit(&self, mode: Mode, dial_hz: u64, second: i64) {
            let (start, passband, done) = (utc(second as f64), mode.passband(), self.done.0.clone());
            let slot = Slot { mode, start, dial_hz: Some(dial_hz), passband, receiver: "".into(), samples: Vec::new() };
            self.pool.submit(Job::new(slot, true, move |slot, _| done.send(slot.start.timestamp()).unwrap()));
        }

        fn finish(&self) -> Vec<i64> {
            (0..20).for_each(|_| self.permits.send(()).unwrap());
            assert_eq!(self.pool.drain(PATIENCE), 0);
            self.done.1.try_iter().collect()
        }
    }

    #[test]
    fn channels_are_decoded_side_by_side_and_each_has_a_deadline() {
        let rig = Rig::new(2);
        rig.submit(Mode::FT8, 1, 0);
        rig.submit(Mode::FT8, 1, 15);
        rig.submit(Mode::FT8, 2, 0);
        assert!((0..2).all(|_| rig.begun.recv_timeout(PATIENCE).unwrap().deadline.is_some()));
        assert_eq!(rig.finish().iter().filter(|&&second| second == 0).count(), 2);
    }

    #[test]
    fn a_backlog_sheds_the_oldest_slots_and_says_so_without_blocking() {
        let rig = Rig::new(1);
        rig.submit(Mode::FT8, 1, 0);
        rig.begun.recv_timeout(PATIENCE).unwrap();
        rig.submit(Mode::WSPR, 2, 120);
        [15, 30, 45, 60].into_iter().for_each(|second| rig.submit(Mode::FT8, 1, second));
        assert_eq!(rig.finish(), [0, 45, 60, 120]);
        let status = rig.probe.status();
        assert_eq!((status.state, status.figures["shed_total"]), (State::Degraded, 2.0));
        assert!(status.reason.contains("dropped for lack of CPU"), "{}", status.reason);
    }

    #[test]
    fn one_hung_thread_is_reported_while_the_others_work() {
        let rig = Rig::new(2);
        rig.submit(Mode::FT8, 1, 0);
        rig.begun.recv_timeout(PATIENCE).unwrap();
        let look =
            |seconds| (rig.pool.is_stuck(Instant::now() + Duration::from_secs(seconds)), rig.probe.status().state);
        assert_eq!([0, 50, 400].map(look), [(false, State::Ok), (false, State::Failed), (true, State::Failed)]);
        assert!(rig.probe.status().reason.starts_with("the ft8 decoder has hung"));
        rig.finish();
        assert_eq!(look(400), (false, State::Ok));
    }

    #[test]
    fn a_panic_costs_one_slot() {
        let rig = Rig::new(1);
        [13, 28].into_iter().for_each(|second| rig.submit(Mode::FT8, 1, second));
        assert_eq!(rig.finish(), [28]);
        assert_eq!(rig.probe.status().figures["panics_total"], 1.0);
    }
}
