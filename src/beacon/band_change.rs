//! The user's command that switches filters and antennas.

use std::io;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::plan::TxChannel;

/// The running command. It is killed if it is dropped unfinished.
pub(super) struct BandChange(Child);

impl BandChange {
    /// No shell comes between: each word is one argument, whatever it holds.
    pub fn start(program: &str, arguments: &[String], channel: TxChannel) -> Result<Self> {
        let fill = |word: &String| {
            word.replace("{band}", channel.band().name()).replace("{dial_hz}", &channel.dial_hz().to_string())
        };
        // Standard output is for spots.
        let child =
            Command::new(program).args(arguments.iter().map(fill)).stdin(Stdio::null()).stdout(io::stderr()).spawn();
        let cure = "give the program and each argument as a word of the list";
        child.map(Self).with_context(|| format!("on_band_change cannot run {program:?} ({cure})"))
    }

    pub fn has_succeeded(&mut self) -> Result<bool> {
        let Some(status) = self.0.try_wait()? else { return Ok(false) };
        ensure!(status.success(), "on_band_change failed ({status}), so the filters may be wrong");
        Ok(true)
    }
}

impl Drop for BandChange {
    fn drop(&mut self) {
        if self.0.kill().is_ok() {
            self.0.wait().ok();
        }
    }
}
