//! A radio that hears a synthetic scene. It hurries through the past, then keeps pace with the clock.

use std::time::Duration;

use anyhow::{Context, Result};
use chrono::Utc;

use super::Stamp;
use super::{Delivery, Radio, Started};
use crate::channelizer::Sampling;
use crate::dsp::format::{Format, Layout};
use crate::sim::{Scene, Synthesizer};
use crate::units::unix_s;

pub(super) struct Simulated {
    scene: Scene,
    synthesizer: Option<Synthesizer>,
}

impl Simulated {
    pub fn new(scene: Scene) -> Self {
        Self { scene, synthesizer: None }
    }
}

impl Radio for Simulated {
    fn start(&mut self, rate_hz: f64, centre_hz: f64) -> Result<Started> {
        self.synthesizer = Some(Synthesizer::new(&self.scene, rate_hz, Sampling::Complex, centre_hz));
        Ok(Started { format: Format::native(Layout::Iq), rate_hz, centre_hz, settle_s: 0.0 })
    }

    fn read(&mut self) -> Result<Delivery<'_>> {
        let synthesizer = self.synthesizer.as_mut().context("it was not started")?;
        let time_s = synthesizer.unix_s();
        std::thread::sleep(Duration::from_secs_f64((time_s - unix_s(Utc::now())).clamp(0.0, 1.0)));
        Ok(Delivery::Samples(bytemuck::cast_slice(synthesizer.next_block()), Stamp::Replay(time_s)))
    }
}
