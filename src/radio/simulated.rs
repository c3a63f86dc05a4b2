//! A radio that hears a synthetic scene. It hurries through the past, then keeps pace with the clock.

use std::time::Duration;

use anyhow::{Context, Result};
use chrono::Utc;

use super::{Counter, Delivery, Profile, Radio, Request, Stamp, Started};
use crate::dsp::format::Sampling;
use crate::dsp::format::{Format, Layout};
use crate::plumbing::units::unix_s;
use crate::sim::{Scene, Synthesizer};

pub(super) struct Simulated {
    scene: Scene,
    synthesizer: Option<Synthesizer>,
    counter: Counter,
}

impl Simulated {
    pub fn new(scene: Scene) -> Self {
        Self { scene, synthesizer: None, counter: Counter::default() }
    }
}

impl Radio for Simulated {
    fn profile(&self, _channel: usize) -> Result<Profile> {
        Ok(Profile::any())
    }

    fn start(&mut self, requests: &[Request]) -> Vec<Result<Started>> {
        let start = |&Request { rate_hz, centre_hz, .. }: &Request| {
            self.synthesizer = Some(Synthesizer::new(&self.scene, rate_hz, Sampling::Complex, centre_hz));
            Ok(Started { format: Format::native(Layout::Iq), rate_hz, centre_hz, settle_s: 0.0 })
        };
        requests.iter().map(start).collect()
    }

    fn read(&mut self) -> Result<Delivery<'_>> {
        let synthesizer = self.synthesizer.as_mut().context("it was not started")?;
        let time_s = synthesizer.unix_s();
        std::thread::sleep(Duration::from_secs_f64((time_s - unix_s(Utc::now())).clamp(0.0, 1.0)));
        let values = synthesizer.next_block();
        Ok(Delivery::Samples(self.counter.next(values.len() / 2, Stamp::Replay(time_s)), bytemuck::cast_slice(values)))
    }
}
