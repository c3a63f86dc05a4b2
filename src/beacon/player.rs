//! Starts a sound on time in a running stream of silence, and judges whether the card keeps up.
//!
//! All times are seconds on one steady clock.

use std::collections::VecDeque;

use anyhow::{Result, ensure};

use super::sound::{Samples, edge_gain};

/// A callback can run late but never early, so the earliest estimate among this many is the best.
const ESTIMATES: usize = 4;
/// A card that asks for nothing for this long has stopped.
const STALL_S: f64 = 2.0;
/// An unreported gap of this length spoils the rest of a WSPR message.
const MAX_SLIP_S: f64 = 0.25;
/// The gaps that the card reports are left out of the sound, so that the rest is on time. It can lose this much.
const MAX_LEFT_OUT_S: f64 = 5.0;
/// How slow a sound card's crystal may be, as a fraction.
const MAX_RATE_ERROR: f64 = 500e-6;
/// A device that takes this much more audio than it can have played is no sound card.
const MAX_SURPLUS_S: f64 = 2.0;
/// So long must a card have run before it is trusted.
const TRIAL_S: f64 = 0.4;

pub(super) struct Player {
    rate_hz: f64,
    frames: u64,
    /// The frame from which the card's buffer has been filled without a break.
    filled_from: u64,
    /// What the card's gaps have cost the sound; `None` until it has had one.
    left_out_s: Option<f64>,
    /// When frame 0 was heard, according to each of the last callbacks.
    origins_s: VecDeque<f64>,
    first_call_s: Option<f64>,
    last_call_s: f64,
    state: PlayState,
}

enum PlayState {
    Silent,
    Cued { samples: Samples, start_s: f64 },
    Playing { samples: Samples, first_frame: u64, origin_s: f64 },
    Ended { end_frame: u64 },
}

impl Player {
    pub fn new(rate_hz: f64, now_s: f64) -> Self {
        Self {
            rate_hz,
            frames: 0,
            filled_from: 0,
            left_out_s: None,
            origins_s: VecDeque::new(),
            first_call_s: None,
            last_call_s: now_s,
            state: PlayState::Silent,
        }
    }

    pub fn rate_hz(&self) -> f64 {
        self.rate_hz
    }

    /// If it is too late for the first samples, they are left out, so that the rest is on time.
    pub fn cue(&mut self, samples: Samples, start_s: f64) {
        (self.state, self.left_out_s) = (PlayState::Cued { samples, start_s }, None);
    }

    /// The card has had a passing fault. What is due once it plays again is found as for a late cue.
    pub fn interrupt(&mut self, has_run_dry: bool) {
        self.origins_s.clear();
        if has_run_dry {
            self.filled_from = self.frames;
        }
        self.state = match std::mem::replace(&mut self.state, PlayState::Silent) {
            PlayState::Playing { samples, origin_s, .. } => {
                self.left_out_s.get_or_insert(0.0);
                PlayState::Cued { samples, start_s: origin_s + self.seconds(self.frames) }
            }
            state => state,
        };
    }

    pub fn silence(&mut self) {
        self.state = PlayState::Silent;
    }

    /// Fills a block whose first frame, says the driver, will be heard `delay_s` from now.
    pub fn fill(&mut self, block: &mut [f32], now_s: f64, delay_s: f64) {
        // ALSA's plugins, which lead to the sound servers, may report no delay at all. The buffer holds two blocks.
        let delay_s = delay_s.max(self.seconds((self.frames - self.filled_from).min(block.len() as u64)));
        self.first_call_s.get_or_insert(now_s);
        self.last_call_s = now_s;
        self.origins_s.truncate(ESTIMATES - 1);
        self.origins_s.push_front(now_s + delay_s - self.seconds(self.frames));
        let (origin_s, frames) = (self.origin_s(), self.frames..self.frames + block.len() as u64);
        self.frames = frames.end;

        self.state = match std::mem::replace(&mut self.state, PlayState::Silent) {
            PlayState::Cued { mut samples, start_s } if start_s < origin_s + self.seconds(frames.end) => {
                let due_frame = ((start_s - origin_s) * self.rate_hz).round() as i64;
                let first_frame = due_frame.max(frames.start as i64);
                samples.by_ref().take((first_frame - due_frame) as usize).for_each(drop);
                self.left_out_s = self.left_out_s.map(|sum_s| sum_s + self.seconds((first_frame - due_frame) as u64));
                PlayState::Playing { samples, first_frame: first_frame as u64, origin_s }
            }
            state => state,
        };

        block.fill(0.0);
        let PlayState::Playing { samples, first_frame, .. } = &mut self.state else { return };
        for (frame, value) in frames.zip(block).filter(|(frame, _)| frame >= first_frame) {
            let Some(sample) = samples.next() else {
                self.state = PlayState::Ended { end_frame: frame };
                return;
            };
            *value = sample * edge_gain((frame - *first_frame) as f64 / self.rate_hz);
        }
    }

    /// Whether the card has shown that it plays in real time.
    pub fn is_ready(&self, now_s: f64) -> Result<bool> {
        self.check_progress(now_s)?;
        let ran_s = self.first_call_s.map_or(0.0, |first_s| self.last_call_s - first_s);
        let is_clocked = self.seconds(self.frames) < ran_s + MAX_SURPLUS_S;
        ensure!(is_clocked, "the sound card swallows audio without playing it; name a real one in sound_card");
        Ok(ran_s >= TRIAL_S)
    }

    /// Whether the last sample has been heard.
    pub fn is_finished(&self, now_s: f64) -> Result<bool> {
        self.check_progress(now_s)?;
        let left_out_s = self.left_out_s.unwrap_or(0.0);
        ensure!(left_out_s <= MAX_LEFT_OUT_S, "the sound card's gaps have cost {left_out_s:.1} s of the sound");
        if let (PlayState::Playing { first_frame, origin_s, .. }, Some(_)) = (&self.state, self.origins_s.front()) {
            let slip_s = self.origin_s() - origin_s;
            let allowed_s = MAX_SLIP_S + MAX_RATE_ERROR * self.seconds(self.frames - first_frame);
            ensure!(slip_s <= allowed_s, "the sound card fell {slip_s:.1} s behind");
        }
        Ok(matches!(self.state, PlayState::Ended { end_frame } if now_s >= self.origin_s() + self.seconds(end_frame)))
    }

    /// When the card last asked for audio.
    pub fn last_call_s(&self) -> f64 {
        self.last_call_s
    }

    fn check_progress(&self, now_s: f64) -> Result<()> {
        ensure!(now_s - self.last_call_s < STALL_S, "the sound card has stopped taking audio");
        Ok(())
    }

    fn origin_s(&self) -> f64 {
        self.origins_s.iter().copied().fold(f64::INFINITY, f64::min)
    }

    fn seconds(&self, frames: u64) -> f64 {
        frames as f64 / self.rate_hz
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE_HZ: f64 = 1000.0;
    const DELAY_S: f64 = 0.2;

    /// Plays a rising ramp, cued for `start_s`, on a card that starts at time 0. Returns what is heard in each ms.
    fn play(start_s: f64, cued_at_block: usize, lateness_s: impl Fn(usize) -> f64) -> (Player, Vec<f32>) {
        let (mut player, mut heard) = (Player::new(RATE_HZ, 0.0), vec![0.0; 200]);
        for index in 0..40 {
            if index == cued_at_block {
                player.cue(Box::new((0..10_000_u16).map(f32::from)), start_s);
            }
            let mut block = [f32::NAN; 50];
            player.fill(&mut block, index as f64 * 0.05 + lateness_s(index), DELAY_S);
            heard.extend(block);
        }
        (player, heard)
    }

    #[test]
    fn the_start_allows_for_the_cards_delay_and_ignores_late_callbacks() {
        let (player, heard) = play(1.234, 10, |index| if index % 3 == 0 { 0.0 } else { 0.04 });
        assert!(heard[..=1234].iter().all(|&value| value == 0.0));
        assert_eq!(heard[1334], 100.0);
        assert!(!player.is_finished(2.0).unwrap());
    }

    #[test]
    fn a_card_that_reports_no_delay_still_has_its_buffer() {
        let mut player = Player::new(RATE_HZ, 0.0);
        player.cue(Box::new(std::iter::repeat(1.0)), 0.22);
        let mut block = [0.0; 50];
        player.fill(&mut block, 0.0, 0.0);
        (0..=ESTIMATES).for_each(|index| player.fill(&mut block, index as f64 * 0.05, 0.0));
        assert!(player.origin_s().abs() < 1e-9 && block == [1.0; 50]);
    }

    #[test]
    fn a_gap_that_the_card_reports_is_left_out_and_the_rest_is_on_time() {
        for (gap_s, is_tolerated) in [(0.6, true), (6.0, false)] {
            let (mut player, mut block) = (play(1.0, 10, |_| 0.0).0, [0.0; 50]);
            player.interrupt(true);
            player.fill(&mut block, 2.0 + gap_s, DELAY_S);
            assert_eq!(f64::from(block[49]), (1.0 + gap_s + DELAY_S) * RATE_HZ + 49.0);
            assert_eq!(player.is_finished(2.0 + gap_s).is_ok(), is_tolerated);
        }
    }

    #[test]
    fn a_late_cue_fades_in_at_the_right_place() {
        let (_, heard) = play(1.0, 20, |_| 0.0);
        assert_eq!((heard[1200], heard[1300]), (0.0, 300.0));
        assert!(heard[1201] < 50.0);
    }

    #[test]
    fn a_gap_or_a_standstill_is_a_failure() {
        let (player, _) = play(1.0, 10, |index| if index < 30 { 0.0 } else { 0.4 });
        assert_eq!(player.is_finished(2.4).unwrap_err().to_string(), "the sound card fell 0.4 s behind");
        assert!(play(1.0, 10, |_| 0.0).0.is_finished(4.0).is_err());
    }
}
