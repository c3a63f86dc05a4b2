//! What the library offers to other programs, besides the channelizer.

use crate::channelizer::{ChannelError, Sampling};
use crate::decode::{Budget, Decode, Depth, Memory, decode_slot};
use crate::message::PackError;
use crate::modes::{self, Mode, Transmission};
use crate::slot::{ChannelPlan, ModeChannel, Pipeline, StreamSpec};

/// Turns a message into tones.
///
/// ```
/// let cq = bandskim::encode(bandskim::Mode::FT8, "cq k1abc fn42")?;
/// assert_eq!(cq.text(), "CQ K1ABC FN42");
/// assert_eq!(cq.tones()[..7], [3, 1, 4, 0, 6, 5, 2]);
/// # Ok::<(), bandskim::EncodeError>(())
/// ```
pub fn encode(mode: Mode, message: &str) -> Result<Encoded, EncodeError> {
    Ok(Encoded { mode, transmission: modes::encode(mode, message).map_err(EncodeError)? })
}

/// A mode cannot carry a message, or it would arrive as something else.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct EncodeError(PackError);

/// A message, ready to be sent.
#[derive(Clone, Debug)]
pub struct Encoded {
    mode: Mode,
    transmission: Transmission,
}

impl Encoded {
    /// The message as a receiver will print it.
    pub fn text(&self) -> &str {
        self.transmission.text()
    }

    /// The tone of each symbol, counted from the lowest.
    pub fn tones(&self) -> &[u8] {
        self.transmission.tones()
    }

    /// One whole slot of audio, with the signal at its nominal time and at an amplitude of one.
    pub fn audio(&self, rate_hz: u32, audio_hz: f64) -> Vec<f32> {
        let (rate_hz, transmission) = (f64::from(rate_hz), &self.transmission);
        let silence = std::iter::repeat_n(0.0, (transmission.start_s() * rate_hz).round() as usize);
        let signal = transmission.waveform(rate_hz, audio_hz, 0.0).map(|sample| sample.im);
        let slot_len = (self.mode.period_s() * rate_hz).round() as usize;
        silence.chain(signal).chain(std::iter::repeat(0.0)).take(slot_len).collect()
    }

    pub(crate) fn bandwidth_hz(&self) -> f64 {
        self.transmission.bandwidth_hz()
    }
}

/// A message that a [`Decoder`] found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Heard {
    /// Spelled as WSJT-X prints it.
    pub message: String,
    /// The sender, if the message names one.
    pub call: Option<String>,
    /// The sender's locator.
    pub grid: Option<String>,
    /// The signal's frequency in the audio.
    pub audio_hz: f64,
    /// Over the noise in 2500 Hz.
    pub snr_db: f32,
    /// How late the signal began.
    pub dt_s: f32,
    /// Whether it took the memory of earlier slots to find it.
    pub assisted: bool,
}

/// Decodes one mode from a receiver's audio, slot after slot. It remembers the stations it hears, which resolves
/// hashed calls and helps with weak signals.
///
/// ```
/// use bandskim::{Decoder, Mode};
///
/// let audio = bandskim::encode(Mode::FT8, "CQ K1ABC FN42")?.audio(12_000, 1234.0);
///
/// let heard = Decoder::new(Mode::FT8).decode(&audio, 12_000)?;
/// assert_eq!(heard[0].message, "CQ K1ABC FN42");
/// assert!((heard[0].audio_hz - 1234.0).abs() < 0.5);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Decoder {
    mode: Mode,
    depth: Depth,
    memory: Memory,
    slots: u32,
}

impl Decoder {
    /// A decoder at the normal depth that has heard nothing yet.
    pub fn new(mode: Mode) -> Self {
        Self { mode, depth: Depth::default(), memory: Memory::default(), slots: 0 }
    }

    /// Sets how hard it looks.
    pub fn with_depth(self, depth: Depth) -> Self {
        Self { depth, ..self }
    }

    /// Decodes the next slot, on the calling thread. `audio` begins with the slot, and must cover more than half of it.
    pub fn decode(&mut self, audio: &[f32], rate_hz: u32) -> Result<Vec<Heard>, ChannelError> {
        let (mode, start_s) = (self.mode, f64::from(self.slots) * self.mode.period_s());
        self.slots += 1;
        let stream = StreamSpec { rate_hz: rate_hz.into(), sampling: Sampling::Real, centre_hz: 0.0 };
        let channels = ChannelPlan::gather([ModeChannel::new(None, mode, mode.passband())]);
        let mut pipeline = Pipeline::new("".into(), stream, &channels, start_s, 0.0)?;
        let wanted = audio.len().min((mode.window_s().end * stream.rate_hz) as usize);
        pipeline.push(&audio[..wanted]);
        pipeline.finish();
        let budget = Budget { depth: self.depth, deadline: None };
        let decodes = pipeline.peek(mode, start_s).flat_map(|slot| decode_slot(&slot, &self.memory, budget));
        let heard = |Decode { audio_hz, snr_db, dt_s, assisted, message, .. }| Heard {
            message: message.text,
            call: message.sender,
            grid: message.grid,
            audio_hz,
            snr_db,
            dt_s,
            assisted,
        };
        Ok(decodes.map(heard).collect())
    }
}
