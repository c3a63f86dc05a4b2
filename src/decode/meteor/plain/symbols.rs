//! The symbols of one ping, and what they say of each character.

use super::grid::{BINS_PER_TONE, ToneGrid};
use super::pings::{Ping, tone_evidence};
use super::text::log_mean_exp;
use crate::dsp::stats::{argmax, peak_offset};
use crate::modes::SNR_BANDWIDTH_HZ;
use crate::modes::scheme::text::GROUP;

/// The strengths of a symbol among which a ping's is chosen.
const SNRS: [f32; 7] = [1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0];
/// A tone that has this share of a ping's power above the noise is a carrier. In text none has over two thirds.
const CARRIER_SHARE: f32 = 0.75;

pub(super) struct Symbols<'a> {
    grid: &'a ToneGrid,
    ping: &'a Ping,
    /// For each symbol, the power of each tone.
    powers: Vec<Vec<f32>>,
}

impl<'a> Symbols<'a> {
    pub fn new(grid: &'a ToneGrid, ping: &'a Ping) -> Self {
        let steps = ping.steps.clone().step_by(grid.steps_per_symbol);
        Self {
            grid,
            ping,
            powers: steps.map(|step| grid.tones(ping.offset).map(|tone| tone[step]).collect()).collect(),
        }
    }

    /// The tone that is on all the time, if there is one.
    pub fn carrier(&self) -> Option<usize> {
        let excess = |tone: usize| (self.powers.iter().map(|powers| powers[tone] - 1.0).sum::<f32>()).max(0.0);
        let excesses: Vec<f32> = (0..self.grid.text_fsk.tone_count).map(excess).collect();
        let (tone, most) = argmax(excesses.iter().copied());
        (most > CARRIER_SHARE * excesses.iter().sum::<f32>()).then_some(tone)
    }

    /// For each character sent, the evidence for each of the alphabet's. `None` unless every symbol of the groups
    /// speaks for a signal, as is not so when other signals imitate a part of one.
    pub fn characters(&self) -> Option<Vec<Vec<f32>>> {
        let text_fsk = self.grid.text_fsk;
        let choices = text_fsk.choices();
        let weighed = SNRS.map(|snr| self.evidence(snr));
        let by_place = weighed.each_ref().map(|symbols| -> [f32; GROUP] {
            let at = |place: usize| symbols[place..].iter().step_by(GROUP);
            std::array::from_fn(|place| at(place).map(|tones| log_mean_exp(&tones[choices[place].clone()])).sum())
        });
        let (best, _) = argmax(by_place.iter().map(|nats| nats.iter().sum()));
        let alphabet = text_fsk.characters();
        let character = |symbols: &[Vec<f32>]| {
            let nats = |tones: &[u8]| symbols.iter().zip(tones).map(|(nats, &tone)| nats[usize::from(tone)]).sum();
            alphabet.iter().map(|(_, tones)| nats(tones)).collect()
        };
        let spellings =
            weighed[best].chunks(GROUP).flat_map(|group| group[text_fsk.sync.len()..].chunks(text_fsk.width));
        by_place[best].iter().all(|&nats| nats > 0.0).then(|| spellings.map(character).collect())
    }

    /// The audio frequency of the lowest tone.
    pub fn lowest_hz(&self) -> f64 {
        let steps = self.ping.steps.clone().step_by(self.grid.steps_per_symbol);
        let strongest =
            self.powers.iter().map(|powers| self.ping.offset + BINS_PER_TONE * argmax(powers.iter().copied()).0);
        let mut sums = [0.0; 3];
        for (step, bin) in steps.zip(strongest).filter(|&(_, bin)| bin > 0 && bin + 1 < self.grid.bins.len()) {
            sums.iter_mut().zip(&self.grid.bins[bin - 1..]).for_each(|(sum, powers)| *sum += powers[step]);
        }
        self.grid.audio_hz(self.ping.offset as f32 + peak_offset(sums[0], sums[1], sums[2]))
    }

    /// Over the noise in 2500 Hz.
    pub fn snr_db(&self) -> f32 {
        let (count, tones) = (self.powers.len() as f32, self.grid.text_fsk.tone_count as f32);
        let total = self.powers.iter().flatten().sum::<f32>() / count;
        let strongest = self.powers.iter().map(|powers| argmax(powers.iter().copied()).1).sum::<f32>() / count;
        // A strong signal that lasts all slot has raised the grid's noise. Then the idle tones show the true one.
        let idle = (total - strongest) / (tones - 1.0);
        let noise = if idle < 0.7 { idle.max(1e-3) } else { 1.0 };
        10.0 * ((total / noise - tones).max(0.1) * (self.grid.text_fsk.baud / SNR_BANDWIDTH_HZ) as f32).log10()
    }

    /// For each symbol, the evidence for each tone.
    fn evidence(&self, snr: f32) -> Vec<Vec<f32>> {
        let symbol = |powers: &Vec<f32>| {
            let total = powers.iter().sum::<f32>() + 1e-20;
            powers.iter().map(|power| tone_evidence(power / total, snr, powers.len())).collect()
        };
        self.powers.iter().map(symbol).collect()
    }
}
