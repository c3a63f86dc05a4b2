//! The steps of one transmission: release, switch the band, tune, read back, key, play, release.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use crossbeam_channel::{Receiver, bounded};

use super::band_change::BandChange;
use super::card::Card;
use super::plan::{Channel, Plan};
use super::ptt::Ptt;
use super::rig::Rig;
use super::settings::Settings;
use super::sound::Sound;
use crate::worker::Workers;

/// From the order to key until the sound: time for CAT, the relays and the card's buffer.
pub(super) const KEY_LEAD: Duration = Duration::from_millis(700);
/// From the last reading of the dial until the order to key.
const VERIFY_LEAD: Duration = Duration::from_millis(300);
/// A transmission may lose this much of its beginning to a slow radio. It is still decoded, with the right DT.
pub(super) const MOST_LATENESS: Duration = Duration::from_secs(3);
/// How much longer than planned the radio may stay keyed.
const OVERRUN: Duration = Duration::from_secs(2);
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
    switched_to: Option<Channel>,
}

/// A radio that is tuned and about to be keyed.
pub(super) struct Ready {
    channel: Channel,
    rig: Option<Rig>,
    card: Option<Card>,
}

impl Transmitter {
    pub fn new(plan: &Plan) -> Result<Self> {
        plan.check_for_the_air()?;
        Ok(Self { ptt: plan.settings.keying()?.map(Ptt::new), settings: plan.settings.clone(), switched_to: None })
    }

    /// Keys the radio now, with this sound or in silence, under the same protection as a scheduled transmission.
    pub fn test(&mut self, channel: Channel, sound: Option<&Sound>, duration: Duration, veto: Veto) -> Result<()> {
        ensure!(sound.is_some() || self.ptt.is_some(), "with VOX there is no PTT; try `bandskim beacon tune`");
        let ready = self.prepare(channel, sound.is_some(), Instant::now() + TEST_PREPARATION, veto)?;
        let start = Instant::now() + if sound.is_some() { KEY_LEAD } else { Duration::ZERO };
        let outcome = self.send(ready, sound, start..start + duration, veto);
        self.release().and(outcome)
    }

    /// Keeps PTT released and guarded between transmissions.
    pub(super) fn tend(&mut self) -> Result<()> {
        self.ptt.as_mut().map_or(Ok(()), Ptt::tend)
    }

    pub(super) fn release(&mut self) -> Result<()> {
        self.ptt.as_mut().map_or(Ok(()), Ptt::release)
    }

    /// Does all that comes before keying, and returns when it is time to key for a sound that begins at `start`.
    pub(super) fn prepare_for(&mut self, channel: Channel, start: Instant, veto: Veto) -> Result<Ready> {
        let deadline = start + MOST_LATENESS;
        let mut ready = self.prepare(channel, true, deadline, veto)?;
        wait_until(start - KEY_LEAD - VERIFY_LEAD, veto)?;
        ready.rig.iter_mut().try_for_each(|rig| rig.verify(channel.dial_hz(), self.settings.rig_mode))?;
        wait_until(start - KEY_LEAD, veto)?;
        ready.card.as_ref().map(Card::is_ready).transpose()?;
        ensure!(Instant::now() < deadline, "the radio was not ready in time");
        Ok(ready)
    }

    fn prepare(&mut self, channel: Channel, needs_card: bool, deadline: Instant, veto: Veto) -> Result<Ready> {
        // Relays must not switch under power.
        self.release()?;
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
    pub(super) fn send(
        &mut self,
        ready: Ready,
        sound: Option<&Sound>,
        planned: std::ops::Range<Instant>,
        veto: Veto,
    ) -> Result<()> {
        let Ready { channel, rig, card } = ready;
        let (limit, watchers) = (planned.end + OVERRUN, Workers::new());
        veto()?;
        self.ptt.iter_mut().try_for_each(|ptt| ptt.key(limit.saturating_duration_since(Instant::now())))?;
        card.iter().zip(sound).for_each(|(card, sound)| card.play(sound, planned.start));
        let dial_faults = self.watch_dial(rig, channel, &watchers)?;
        wait_for("the time limit ran out", limit, veto, || {
            self.ptt.iter_mut().try_for_each(Ptt::hold)?;
            if let Ok(fault) = dial_faults.try_recv() {
                return Err(fault);
            }
            card.as_ref().map_or(Ok(Instant::now() >= planned.end), Card::is_finished)
        })
    }

    /// Notices a hand on the tuning knob. A thread does it, since a reading can take many seconds.
    fn watch_dial(&self, rig: Option<Rig>, channel: Channel, watchers: &Workers) -> Result<Receiver<anyhow::Error>> {
        let ((sender, faults), mode) = (bounded(1), self.settings.rig_mode);
        let Some(mut rig) = rig else { return Ok(faults) };
        watchers.spawn("dial watch", move |stop| {
            while stop.sleep(DIAL_WATCH_PERIOD) {
                if let Err(fault) = rig.verify(channel.dial_hz(), mode) {
                    return drop(sender.send(fault));
                }
            }
        })?;
        Ok(faults)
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
