//! What switches PTT: rigctld, or a serial port's modem line.

use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::rig::{AudioInput, Rig, RigctldAddress};
use super::serial::{Pin, Serial};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Keying {
    Rig { address: RigctldAddress, input: AudioInput },
    Serial { port: PathBuf, pin: Pin },
}

pub(super) enum Line {
    Rig(Rig, AudioInput),
    Serial(Serial),
}

impl Line {
    pub fn open(keying: &Keying) -> Result<Self> {
        Ok(match keying {
            Keying::Rig { address, input } => Self::Rig(Rig::connect(address)?, *input),
            Keying::Serial { port, pin } => Self::Serial(Serial::open(port, *pin)?),
        })
    }

    /// The sound cannot wait for the cache, so only a later [`Self::is_keyed`] is proof that it has worked.
    pub fn key(&mut self) -> Result<()> {
        match self {
            Self::Rig(rig, input) => rig.key(*input)?,
            Self::Serial(serial) => serial.set(true)?,
        }
        ensure!(self.is_keyed()?, "PTT reads back as off");
        Ok(())
    }

    /// Only gives the order.
    pub fn unkey(&mut self) -> Result<()> {
        match self {
            Self::Rig(rig, _) => rig.unkey(),
            Self::Serial(serial) => serial.set(false),
        }
    }

    /// Returns once the radio itself says that it receives.
    pub fn release(&mut self) -> Result<()> {
        self.unkey()?;
        thread::sleep(self.max_staleness()?);
        ensure!(!self.is_keyed()?, "PTT reads back as still on");
        Ok(())
    }

    pub fn is_keyed(&mut self) -> Result<bool> {
        match self {
            Self::Rig(rig, _) => rig.is_keyed(),
            Self::Serial(serial) => serial.is_keyed(),
        }
    }

    /// How old the answer of [`Self::is_keyed`] may be.
    pub fn max_staleness(&self) -> Result<Duration> {
        match self {
            Self::Rig(rig, _) => rig.max_staleness(),
            Self::Serial(_) => Ok(Duration::ZERO),
        }
    }
}
