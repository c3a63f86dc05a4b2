//! Holds each block of a receiver's stream against the clocks: its time, its losses, its rate and its oscillator.

use super::clock::{Finding, SampleClock};
use super::drift::Drift;
use super::oscillator::Oscillator;
use super::rate_watch::RateWatch;
use super::vitals::{Loss, Vitals};
use crate::radio::{Block, Stamp};
use crate::slot::Timeline;

pub(super) struct Timekeeper {
    pub oscillator: Oscillator,
    clock: SampleClock,
    drift: Drift,
    rate: RateWatch,
    /// As the radio reports it.
    nominal_hz: f64,
    /// The latest estimate of the oscillator's error.
    measured_ppm: Option<f64>,
    next_sample: Option<u64>,
    /// Where the samples of the gap that is being measured were lost.
    loss: Option<Loss>,
}

impl Timekeeper {
    pub fn new(oscillator: Oscillator) -> Self {
        let (clock, drift, rate) = Default::default();
        Self { oscillator, clock, drift, rate, nominal_hz: 1.0, measured_ppm: None, next_sample: None, loss: None }
    }

    /// The radio was opened or tuned, after an outage of this long.
    pub fn restart(&mut self, nominal_hz: f64, outage_s: f64) {
        (self.nominal_hz, self.next_sample, self.loss) = (nominal_hz, None, None);
        self.rate = RateWatch::owing(outage_s);
        self.drift.interrupt();
    }

    /// The blocks that follow belong to a new timeline.
    pub fn begin_timeline(&mut self) {
        self.clock = SampleClock::default();
    }

    /// Takes a block of `len` samples that begins at `start_s` of the timeline's stream.
    pub fn observe(&mut self, timeline: &mut Timeline, start_s: f64, block: Block, len: usize, vitals: &Vitals) {
        let (rate_hz, end_sample) = (self.nominal_hz * self.correction(), block.first_sample + len as u64);
        let dropped = self.next_sample.replace(end_sample).map_or(0, |next| block.first_sample.saturating_sub(next));
        if block.follows_overflow {
            self.drift.interrupt();
            self.rate.overflow();
        }
        // A loss of known size needs no measuring, unless another is mixed up with it.
        let is_arrival = matches!(block.stamp, Stamp::Arrival { .. });
        if block.follows_overflow || dropped > 0 && (self.clock.is_measuring_gap() || !is_arrival) {
            self.loss = Some(if dropped > 0 { Loss::InRing } else { Loss::InDriver });
            self.clock.overflow();
        } else if dropped > 0 {
            self.clock.insert_break(timeline, start_s, dropped as f64 / rate_hz);
            vitals.gap(dropped as f64 / rate_hz, Loss::InRing);
        }
        for finding in self.clock.observe(timeline, start_s..start_s + len as f64 / rate_hz, block.stamp) {
            self.drift.interrupt();
            match finding {
                // In a run of overflows, each gap is measured when the next has begun.
                Finding::Gap(seconds) => {
                    let loss = if self.clock.is_measuring_gap() { self.loss } else { self.loss.take() };
                    vitals.gap(seconds, loss.unwrap_or(Loss::Unreported));
                }
                Finding::Step(seconds) => vitals.step(seconds),
            }
        }
        if let Stamp::Arrival { monotonic_s, .. } = block.stamp {
            self.measure(end_sample as f64 / self.nominal_hz, monotonic_s, vitals);
            let pace = self.measured_ppm.map_or(1.0, |ppm| self.correction() / (1.0 + ppm * 1e-6));
            timeline.set_pace(pace.clamp(0.999, 1.001));
        }
    }

    fn measure(&mut self, stream_s: f64, monotonic_s: f64, vitals: &Vitals) {
        self.drift.add(stream_s, monotonic_s);
        let Some(rate) = self.rate.observe(stream_s, monotonic_s) else { return };
        vitals.rate(rate, self.nominal_hz);
        if let Some(estimate) = self.drift.estimate() {
            self.measured_ppm = Some(estimate.ppm);
            self.oscillator.consider(estimate);
            vitals.oscillator(estimate);
        }
    }

    /// The true frequency over the nominal one, as far as it is corrected.
    pub fn correction(&self) -> f64 {
        1.0 + self.oscillator.ppm() * 1e-6
    }
}
