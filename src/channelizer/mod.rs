//! Cuts one wideband stream into narrow complex channels.
//!
//! A short polyphase filter bank ([`bank`]) first splits the stream into coarse subbands, of which only those that
//! hold a channel are kept. Each channel is then filtered out of its subband and resampled in the frequency domain
//! ([`overlap_save`]). So the only work done at the full rate is a few vector operations on data in the first-level
//! cache.

mod bank;
mod bin;
mod blanker;
mod inverse;
mod overlap_save;
#[cfg(test)]
mod tests;

use num_complex::Complex32;
use rustfft::FftPlanner;

use self::bank::{Bank, PIECE_LEN};
pub(crate) use self::blanker::Blanker;
pub(crate) use self::overlap_save::NOISE_BANDWIDTH;
use self::overlap_save::{ChannelGroup, Resampler};
pub use crate::dsp::format::Sampling;

/// One output of a [`Channelizer`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Channel {
    /// The frequency of the input that becomes 0 Hz.
    pub centre_hz: f64,
    /// The output's sample rate. It need not divide the input's.
    pub rate_hz: f64,
}

impl Channel {
    /// A channel around `centre_hz`, sampled at `rate_hz`.
    pub fn new(centre_hz: f64, rate_hz: f64) -> Self {
        Self { centre_hz, rate_hz }
    }
}

/// Why a [`Channelizer`] cannot be built.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ChannelError {
    /// A rate is not a positive number, or the two are too far apart.
    #[error("cannot make a channel of {channel_hz} S/s from a stream of {input_hz} S/s")]
    Rate {
        /// The stream's rate.
        input_hz: f64,
        /// The channel's rate.
        channel_hz: f64,
    },
    /// A channel's centre is not in the stream.
    #[error("a channel at {0} Hz lies outside the stream")]
    Outside(f64),
}

/// Turns a wideband stream into channels.
///
/// Each channel is flat within 0.4 of its rate on either side of its centre, and everything beyond half its rate
/// is at least 100 dB down. There is no delay: output sample `n` lies `n / rate_hz` seconds after the first input
/// sample. A tone keeps its amplitude, for real input too.
///
/// ```
/// use bandskim::{Channel, Channelizer, Sampling};
///
/// let tone = |n: u32| (std::f64::consts::TAU * 1510.0 * f64::from(n) / 12_000.0).cos() as f32;
/// let audio: Vec<f32> = (0..48_000).map(tone).collect();
///
/// let mut channelizer = Channelizer::new(12_000.0, Sampling::Real, &[Channel::new(1500.0, 375.0)])?;
/// let mut baseband = Vec::new();
/// channelizer.push(&audio, |_channel, samples| baseband.extend_from_slice(samples));
/// channelizer.finish(|_channel, samples| baseband.extend_from_slice(samples));
///
/// assert_eq!(baseband.len(), 1500);
/// assert!((baseband[750].norm() - 1.0).abs() < 1e-4);
/// # Ok::<(), bandskim::ChannelError>(())
/// ```
pub struct Channelizer {
    rate_hz: f64,
    sampling: Sampling,
    /// Absent when the stream is narrow enough to be its own only subband.
    bank: Option<Bank>,
    /// One for each output rate.
    resamplers: Vec<Resampler>,
    groups: Vec<ChannelGroup>,
    values_in: u64,
}

impl Channelizer {
    /// Plans the channels of a stream sampled at `rate_hz`.
    pub fn new(rate_hz: f64, sampling: Sampling, channels: &[Channel]) -> Result<Self, ChannelError> {
        let mut planner = FftPlanner::new();
        let widest_hz = channels.iter().map(|channel| channel.rate_hz).fold(0.0, f64::max);
        let mut bank = Bank::new(rate_hz, sampling, widest_hz);
        let (subband_rate_hz, subband_sampling) = match &bank {
            Some(bank) => (bank.subband_rate_hz(), Sampling::Complex),
            None => (rate_hz, sampling),
        };
        let mut resamplers: Vec<Resampler> = Vec::new();
        let mut groups: Vec<ChannelGroup> = Vec::new();
        for (index, channel) in channels.iter().enumerate() {
            if resamplers.iter().all(|resampler| resampler.rate_hz() != channel.rate_hz) {
                let resampler = Resampler::new(subband_rate_hz, subband_sampling, channel.rate_hz, &mut planner);
                resamplers
                    .push(resampler.ok_or(ChannelError::Rate { input_hz: rate_hz, channel_hz: channel.rate_hz })?);
            }
            if !sampling.span_hz(rate_hz).contains(&channel.centre_hz) {
                return Err(ChannelError::Outside(channel.centre_hz));
            }
            let resampler = resamplers.iter().take_while(|other| other.rate_hz() != channel.rate_hz).count();
            let subband = bank.as_mut().map_or(0, |bank| bank.keep_subband_at(channel.centre_hz));
            let group =
                groups.iter().take_while(|group| (group.subband, group.resampler) != (subband, resampler)).count();
            if group == groups.len() {
                groups.push(ChannelGroup::new(subband, resampler, &resamplers[resampler]));
            }
            // A real tone puts half its amplitude at the negative frequency.
            let scale = 2.0 / sampling.width() as f64;
            let gain = |hz| scale / bank.as_ref().map_or(1.0, |bank| bank.response(channel.centre_hz, hz));
            groups[group].add_channel(index, channel.centre_hz, gain, &resamplers[resampler]);
        }
        Ok(Self { rate_hz, sampling, bank, resamplers, groups, values_in: 0 })
    }

    /// Takes the next values of the stream, any number of them, and hands `sink` whatever output is complete, with
    /// the index of its channel. Output lags by up to 800 samples of a narrow channel.
    pub fn push(&mut self, values: &[f32], mut sink: impl FnMut(usize, &[Complex32])) {
        self.values_in += values.len() as u64;
        for piece in values.chunks(PIECE_LEN) {
            self.feed_groups(piece);
            for group in &mut self.groups {
                group.drain(&mut self.resamplers[group.resampler], &mut sink);
            }
        }
    }

    /// Ends the stream as if silence followed, hands `sink` the rest of the output, and gets ready for a new stream.
    pub fn finish(&mut self, mut sink: impl FnMut(usize, &[Complex32])) {
        let duration_s = (self.values_in / self.sampling.width() as u64) as f64 / self.rate_hz;
        if let Some(silence) = self.bank.as_ref().map(Bank::silence) {
            self.feed_groups(&silence);
        }
        for group in &mut self.groups {
            group.finish(&mut self.resamplers[group.resampler], duration_s, &mut sink);
        }
        if let Some(bank) = &mut self.bank {
            bank.reset();
        }
        self.values_in = 0;
    }

    fn feed_groups(&mut self, values: &[f32]) {
        if let Some(bank) = &mut self.bank {
            bank.split(values);
        }
        for group in &mut self.groups {
            group.append(self.bank.as_ref().map_or(values, |bank| bank.subband(group.subband)));
        }
    }
}
