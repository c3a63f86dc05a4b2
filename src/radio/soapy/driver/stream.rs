//! The thread that reads one channel into its slots.

use std::fs::File;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use bytemuck::Pod;
use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded};
use memmap2::{MmapMut, MmapOptions};
use num_complex::Complex;
use soapysdr::Direction::Rx;
use soapysdr::{ErrorCode, RxStream, StreamSample};

use super::Reporter;
use super::device::{Device, plain, raw_args};
use crate::dsp::format::{Format, Layout, Number};
use crate::radio::soapy::protocol::{Answer, DriverReport, Filled, Handling, SLOT_BYTES, SLOTS_PER_STREAM, region};
use crate::radio::{Clock, Counter, Request, Stamp, Started};

/// Covers the tuner's lock time and the buffers already under way.
const SETTLE_S: f64 = 0.25;
/// Small reads are gathered into blocks this long, since each block wakes three threads.
const MIN_BLOCK_S: f64 = 0.02;
const MIN_READ_LEN: usize = 256;
/// An unfinished block is handed on after this long.
const MAX_FILLING: Duration = Duration::from_millis(100);
/// A replay runs no further ahead than this many blocks, so that it is retuned in time.
const REPLAY_LEAD: usize = 4;
const PAUSE: Duration = Duration::from_millis(2);

#[derive(Clone)]
pub(super) enum Errand {
    Reuse(usize),
    Retune(Request),
}

/// Dropping it closes the stream.
pub(super) struct StreamThread(Option<(Sender<Errand>, JoinHandle<()>)>);

impl StreamThread {
    pub fn start(
        index: usize,
        device: Arc<Device>,
        request: Request,
        handling: Handling,
        samples: &File,
        reporter: Reporter,
    ) -> Result<(Self, Started)> {
        let centre_hz = device.set_up(&request)?;
        let number = if handling.wants_floats { Number::F32 } else { native_number(&device, request.controls.channel) };
        let (errands, mailbox) = bounded(2 * SLOTS_PER_STREAM);
        let reader = StreamReader {
            index,
            counter: Counter { channel: request.controls.channel, ..Counter::default() },
            device,
            request,
            handling,
            slots: map(samples, index)?,
            free: (0..SLOTS_PER_STREAM).rev().collect(),
            is_replay: false,
            mailbox,
            reporter,
        };
        let (thread, started) = match number {
            Number::I8 => reader.spawn::<Complex<i8>>(number, centre_hz),
            Number::I16 => reader.spawn::<Complex<i16>>(number, centre_hz),
            _ => reader.spawn::<Complex<f32>>(number, centre_hz),
        }?;
        Ok((Self(Some((errands, thread))), started))
    }

    pub fn send(&self, errand: &Errand) {
        self.0.iter().for_each(|(errands, _)| drop(errands.send(errand.clone())));
    }
}

impl Drop for StreamThread {
    fn drop(&mut self) {
        if let Some((errands, thread)) = self.0.take() {
            drop(errands);
            thread.join().ok();
        }
    }
}

#[expect(unsafe_code, reason = "samples are shared, not copied")]
fn map(samples: &File, index: usize) -> Result<MmapMut> {
    let region = region(index);
    // SAFETY: the station has made the file long enough, only reads it, and does so only in slots that are lent to it.
    Ok(unsafe { MmapOptions::new().offset(region.start as u64).len(region.len()).map_mut(samples) }?)
}

/// The radio's own integers, if their full scale is that of their type. Otherwise the driver scales them to floats.
fn native_number(device: &Device, channel: usize) -> Number {
    let offered = device.handle.stream_formats(Rx, channel).unwrap_or_default();
    let native = device.handle.native_stream_format(Rx, channel).ok().filter(|(format, _)| offered.contains(format));
    match native {
        Some((soapysdr::Format::CS8, 127.0..=128.0)) => Number::I8,
        Some((soapysdr::Format::CS16, 32_767.0..=32_768.0)) => Number::I16,
        _ => Number::F32,
    }
}

struct StreamReader {
    index: usize,
    device: Arc<Device>,
    request: Request,
    handling: Handling,
    slots: MmapMut,
    free: Vec<usize>,
    counter: Counter,
    is_replay: bool,
    mailbox: Receiver<Errand>,
    reporter: Reporter,
}

impl StreamReader {
    fn spawn<S: StreamSample + Pod>(mut self, number: Number, mut centre_hz: f64) -> Result<(JoinHandle<()>, Started)> {
        let (handle, controls) = (&self.device.handle, &self.request.controls);
        let stream = handle.rx_stream_args::<S, _>(&[controls.channel], raw_args(&controls.stream));
        let mut stream = stream.map_err(plain).context("its stream cannot be set up")?;
        let read_len = stream.mtu().map_err(plain)?.clamp(MIN_READ_LEN, SLOT_BYTES / size_of::<S>());
        stream.activate(None).map_err(plain).context("its stream does not start")?;
        if self.handling.tunes_again {
            centre_hz = self.device.tune(&self.request)?;
        }
        let rate_hz = handle.sample_rate(Rx, controls.channel).map_err(plain)?;
        // A radio's own time stamps hold for one read each.
        let min_len = if controls.clock == Clock::Device { 1 } else { ((MIN_BLOCK_S * rate_hz) as usize).max(1) };
        let thread = thread::Builder::new().name("stream".to_owned()).spawn(move || {
            while self.run_errands() {
                if let Err(error) = self.fill_a_slot(&mut stream, read_len, min_len) {
                    return self.reporter.send(&DriverReport::Broken(format!("{error:#}")));
                }
            }
        })?;
        let format = Format { number, ..Format::native(Layout::Iq) };
        Ok((thread, Started { format, rate_hz, centre_hz, settle_s: SETTLE_S }))
    }

    /// Returns when a slot is free, with whether to go on.
    fn run_errands(&mut self) -> bool {
        loop {
            let reserve = if self.is_replay { SLOTS_PER_STREAM - REPLAY_LEAD } else { 0 };
            let errand = match self.free.len() > reserve {
                true => self.mailbox.try_recv(),
                false => self.mailbox.recv().map_err(TryRecvError::from),
            };
            match errand {
                Ok(Errand::Reuse(slot)) => self.free.push(slot),
                Ok(Errand::Retune(request)) => {
                    // Leaving direct sampling, for one, resets an RTL-SDR's gain and its IF.
                    let is_same = request.controls == self.request.controls;
                    let tuned = if is_same { self.device.tune(&request) } else { self.device.set_up(&request) };
                    self.request = request;
                    self.reporter.answer(tuned.map(|centre_hz| Answer::Tuned { centre_hz }));
                }
                Err(error) => return error.is_empty(),
            }
        }
    }

    fn fill_a_slot<S: StreamSample + Pod>(
        &mut self,
        stream: &mut RxStream<S>,
        read_len: usize,
        min_len: usize,
    ) -> Result<()> {
        let slot = *self.free.last().context("it has no free slot")?;
        let samples: &mut [S] = bytemuck::cast_slice_mut(&mut self.slots[slot * SLOT_BYTES..][..SLOT_BYTES]);
        let timeout_us = self.handling.read_timeout.as_micros() as i64;
        let (began, mut len, mut stamp, mut overflows) = (Instant::now(), 0, None, false);
        while len < min_len && len + read_len <= samples.len() && !overflows && began.elapsed() < MAX_FILLING {
            match stream.read(&mut [&mut samples[len..len + read_len]], timeout_us).map_err(|error| error.code) {
                Ok(0) => thread::sleep(PAUSE),
                Ok(more) => {
                    len += more.min(read_len);
                    stamp = Some(match self.request.controls.clock {
                        Clock::System => Stamp::now(),
                        Clock::Device => Stamp::of_device(stream.time_ns() as f64 * 1e-9),
                    });
                }
                // Some drivers ignore the time-out, and would have this thread spin.
                Err(ErrorCode::Timeout) => thread::sleep(PAUSE / 10),
                Err(ErrorCode::Overflow | ErrorCode::Corruption) => overflows = true,
                Err(code) => bail!("its stream failed ({code:?})"),
            }
        }
        if let Some(stamp) = stamp {
            self.free.pop();
            self.is_replay = stamp.is_replay();
            let (bytes, block) = (len * size_of::<S>(), self.counter.next(len, stamp));
            self.reporter.send(&DriverReport::Filled(Filled { stream: self.index, slot, bytes, block }));
        } else if overflows {
            thread::sleep(PAUSE / 10);
        }
        self.counter.has_overflowed |= overflows;
        Ok(())
    }
}
