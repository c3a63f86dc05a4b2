//! The steps of one transmission: release, switch the band, tune, read back, key, play, release.

use std::ops::Range;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use crossbeam_channel::{Receiver, bounded};

use super::band_change::BandChange;
use super::card::Card;
use super::plan::{Plan, TxChannel};
use super::ptt::{MAX_ANSWER_TIME, Ptt};
use super::rig::{MAX_CACHE_LIFE, Rig, RigMode};
use super::settings::Settings;
use super::sound::Sound;
use crate::plumbing::worker::Workers;

/// From the order to key until the sound: time for CAT, the relays and the card's buffer.
pub(super) const KEY_LEAD: Duration = Duration::from_millis(700);
/// From the last reading of the dial until the order to key.
const VERIFY_LEAD: Duration = Duration::from_millis(300);
/// A transmission may lose this much of its beginning to a slow radio. It is still decoded, with the right DT.
const MAX_LATENESS: Duration = Duration::from_secs(3);
/// How much longer than planned the radio may stay keyed.
const OVERRUN: Duration = Duration::from_secs(2);
/// A release that is not confirmed by then is an alarm, though the guard goes on with it.
const RELEASE_PATIENCE: Duration = Duration::from_secs(5);
const DIAL_WATCH_PERIOD: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(20);
/// What a test allows for switching the band and tuning.
const TEST_PREPARATION: Duration = Duration::from_secs(10);

/// Asked all the time. An error is the reason to give up.
pub(super) type Veto<'a> = &'a dyn Fn() -> Result<()>;

pub(crate) struct Transmitter {
    settings: Settings,
    /// With VOX there is none.
    ptt: Option<Ptt>,
    /// Where the band-change command last succeeded.
    switched_to: Option<TxChannel>,
}

/// A radio that is tuned and about to be keyed.
pub(super) struct Ready {
    channel: TxChannel,
    rig: Option<Rig>,
    card: Option<Card>,
}

/// How a transmission went.
pub(super) struct Outcome {
    /// Up to then, PTT, the dial and the card were all seen to be right.
    pub verified_until: Instant,
    pub result: Result<()>,
}

impl Transmitter {
    pub fn new(plan: &Plan) -> Result<Self> {
        plan.check_for_the_air()?;
        Ok(Self { ptt: plan.settings.keying()?.map(Ptt::new), settings: plan.settings.clone(), switched_to: None })
    }

    /// Keys the radio now, with this sound or in silence, under the same protection as a scheduled transmission.
    pub fn test(&mut self, channel: TxChannel, sound: Option<&Sound>, duration: Duration, veto: Veto) -> Result<()> {
        ensure!(sound.is_some() || self.ptt.is_some(), "with VOX there is no PTT; try `bandskim beacon tune`");
        let ready = self.prepare(channel, sound.is_some(), Instant::now() + TEST_PREPARATION, veto)?;
        let start = Instant::now() + if sound.is_some() { KEY_LEAD } else { Duration::ZERO };
        let outcome = self.send(ready, sound, start..start + duration, veto);
        self.release_within(MAX_ANSWER_TIME).and(outcome.result)
    }

    /// Keeps PTT released and guarded between transmissions.
    pub(super) fn tend(&mut self) -> Result<()> {
        self.ptt.as_mut().map_or(Ok(()), |ptt| ptt.tend(RELEASE_PATIENCE))
    }

    pub(super) fn release(&mut self) -> Result<()> {
        self.release_within(RELEASE_PATIENCE)
    }

    fn release_within(&mut self, patience: Duration) -> Result<()> {
        self.ptt.as_mut().map_or(Ok(()), |ptt| ptt.release(patience))
    }

    /// A fault of PTT that has been dealt with since the last call.
    pub(super) fn take_incident(&mut self) -> Option<String> {
        self.ptt.as_mut()?.take_incident()
    }

    /// Does all that comes before keying, and returns when it is time to key for a sound that begins at `start`.
    pub(super) fn prepare_for(&mut self, channel: TxChannel, start: Instant, veto: Veto) -> Result<Ready> {
        let deadline = start + MAX_LATENESS;
        let mut ready = self.prepare(channel, true, deadline, veto)?;
        wait_until(start - KEY_LEAD - VERIFY_LEAD, veto)?;
        ready.rig.iter_mut().try_for_each(|rig| rig.verify(channel.dial_hz(), self.settings.rig_mode))?;
        wait_until(start - KEY_LEAD, veto)?;
        ready.card.as_ref().map(Card::is_ready).transpose()?;
        ensure!(Instant::now() < deadline, "the radio was not ready in time");
        Ok(ready)
    }

    fn prepare(&mut self, channel: TxChannel, needs_card: bool, deadline: Instant, veto: Veto) -> Result<Ready> {
        // Relays must not switch under power.
        self.release_within(MAX_ANSWER_TIME)?;
        let rate_hz = self.settings.sample_rate.map(|rate| rate.0);
        let card = needs_card.then(|| Card::open(self.settings.sound_card()?, rate_hz)).transpose()?;
        if let [program, arguments @ ..] = &self.settings.on_band_change[..]
            && self.switched_to.take() != Some(channel)
        {
            let mut command = BandChange::start(program, arguments, channel)?;
            wait_for("on_band_change did not finish in time", deadline, veto, || command.has_succeeded())?;
        }
        self.switched_to = Some(channel);

        let mut rig = self.settings.rigctld.as_ref().map(Rig::connect).transpose()?;
        rig.iter_mut().try_for_each(|rig| rig.tune(channel.dial_hz(), self.settings.rig_mode))?;
        if let Some(card) = &card {
            wait_for("the sound card did not start in time", deadline, veto, || card.is_ready())?;
        }
        Ok(Ready { channel, rig, card })
    }

    /// Keys the radio and plays the sound over the `planned` time. The caller must [`Self::release`] at once.
    pub(super) fn send(&mut self, ready: Ready, sound: Option<&Sound>, planned: Range<Instant>, veto: Veto) -> Outcome {
        let (Ready { channel, rig, card }, mut verified_until) = (ready, planned.start);
        // Even the shortest test has to last until the radio itself is read.
        let limit = planned.end.max(Instant::now() + MAX_CACHE_LIFE) + OVERRUN;
        let transmit = || {
            veto()?;
            self.ptt.iter_mut().try_for_each(|ptt| ptt.key(limit.saturating_duration_since(Instant::now())))?;
            card.iter().zip(sound).for_each(|(card, sound)| card.play(sound, planned.start));
            let mut dial = rig.map(|rig| DialWatch::start(rig, channel, self.settings.rig_mode)).transpose()?;
            wait_for("the time limit ran out", limit, veto, || {
                let now = Instant::now();
                let keyed_until = self.ptt.as_mut().map_or(Ok(Some(now)), Ptt::hold)?;
                let tuned_until = dial.as_mut().map_or(Ok(now), DialWatch::tuned_until)?;
                let is_finished = card.as_ref().map_or(Ok(now >= planned.end), Card::is_finished)?;
                let Some(keyed_until) = keyed_until else { return Ok(false) };
                let played_until = card.as_ref().map_or(now, Card::last_fed);
                verified_until = if is_finished { now } else { keyed_until.min(tuned_until).min(played_until) };
                Ok(is_finished)
            })
        };
        let result = transmit();
        Outcome { verified_until, result }
    }
}

/// Notices a hand on the tuning knob. A thread does it, since a reading can take many seconds.
struct DialWatch {
    /// Each is a time at which the radio was still tuned.
    readings: Receiver<Result<Instant>>,
    tuned_until: Instant,
    _thread: Workers,
}

impl DialWatch {
    fn start(mut rig: Rig, channel: TxChannel, mode: RigMode) -> Result<Self> {
        let ((sender, readings), thread, staleness) = (bounded(1), Workers::new(), rig.max_staleness()?);
        thread.spawn("dial watch", move |stop| {
            while stop.sleep(DIAL_WATCH_PERIOD) {
                let time = Instant::now() - staleness;
                let reading = rig.verify(channel.dial_hz(), mode).map(|()| time);
                if reading.is_err() | sender.send(reading).is_err() {
                    return;
                }
            }
        })?;
        Ok(Self { readings, tuned_until: Instant::now(), _thread: thread })
    }

    fn tuned_until(&mut self) -> Result<Instant> {
        self.tuned_until = self.readings.try_recv().unwrap_or(Ok(self.tuned_until))?;
        Ok(self.tuned_until)
    }
}

fn wait_for(
    complaint: &'static str,
    deadline: Instant,
    veto: Veto,
    mut is_done: impl FnMut() -> Result<bool>,
) -> Result<()> {
    while !veto().and_then(|()| is_done())? {
        if Instant::now() >= deadline {
            return Err(anyhow!(complaint));
        }
        thread::sleep(POLL);
    }
    Ok(())
}

fn wait_until(time: Instant, veto: Veto) -> Result<()> {
    while let Some(left) = time.checked_duration_since(Instant::now()) {
        veto()?;
        thread::sleep(left.min(POLL));
    }
    Ok(())
}
