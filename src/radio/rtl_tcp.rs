//! An RTL-SDR behind an rtl_tcp server.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::makes::Make;
use super::offer::Setting;
use super::rtl::{DIRECT_SAMPLING, Dongle};
use super::{Controls, Counter, Delivery, Gain, Offer, Profile, Radio, Request, Stamp, Started, block_buffer};
use crate::dsp::format::{Format, Layout, Number, read_fully};
use crate::plumbing::text::nearest;

pub(crate) type RtlTcpAddress = crate::plumbing::address::Address<1234>;

const FORMAT: Format = Format::new(Number::U8, Layout::Iq);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const READ_TIMEOUT: Duration = Duration::from_millis(200);
/// The server's buffers and the network's still hold the old frequency for a while.
const SETTLE_S: f64 = 0.6;

const SET_FREQUENCY: u8 = 1;
const SET_RATE: u8 = 2;
const SET_MANUAL_GAIN: u8 = 3;
const SET_GAIN_TENTHS_DB: u8 = 4;
/// The commands behind the settings, which are named as in the SoapySDR driver.
const SETTINGS: [(&str, u8); 4] = [("digital_agc", 8), (DIRECT_SAMPLING, 9), ("offset_tune", 10), ("biastee", 14)];

pub(super) fn expected_profile() -> Profile {
    profile_of(Dongle::default())
}

fn profile_of(dongle: Dongle) -> Profile {
    let setting = |(key, _): (&str, u8)| Setting {
        key: key.to_owned(),
        is_flag: key != DIRECT_SAMPLING,
        options: ["0", "1", "2"].map(str::to_owned).into(),
    };
    let settings = SETTINGS.map(setting).into();
    let offer = Offer { gain_db: Some(0.0..=49.6), has_agc: true, settings, ..Offer::default() };
    Profile::offered(Make::of("rtlsdr"), offer, Some(dongle))
}

/// The dongle that goes with a tuner's number in the greeting.
fn dongle_with(tuner: u8) -> Dongle {
    match tuner {
        1 => Dongle::Other(52e6..=2200e6),
        2 | 3 => Dongle::Other(22e6..=1100e6),
        4 => Dongle::Other(146e6..=924e6),
        5 => Dongle::V3,
        6 => Dongle::V4,
        // No tuner, or a server for another radio.
        _ => Dongle::Other(0.0..=4e9),
    }
}

pub(super) struct RtlTcp {
    socket: TcpStream,
    dongle: Dongle,
    /// As last sent.
    controls: Option<Controls>,
    counter: Counter,
    buffer: Vec<u8>,
    /// A read may time out anywhere, even between an I and its Q.
    filled: usize,
}

impl RtlTcp {
    pub fn open(address: &RtlTcpAddress) -> Result<Self> {
        let mut socket = address.connect(CONNECT_TIMEOUT).context("is the server running?")?;
        socket.set_read_timeout(Some(CONNECT_TIMEOUT))?;
        socket.set_write_timeout(Some(CONNECT_TIMEOUT))?;
        socket.set_nodelay(true)?;
        let mut greeting = [0; 12];
        socket.read_exact(&mut greeting).ok().context("it sent no greeting; another client may be using it")?;
        ensure!(greeting.starts_with(b"RTL0"), "that is not an rtl_tcp server; check the port");
        socket.set_read_timeout(Some(READ_TIMEOUT))?;
        let dongle = dongle_with(greeting[7]);
        Ok(Self { socket, dongle, controls: None, counter: Counter::default(), buffer: Vec::new(), filled: 0 })
    }

    fn send(&mut self, code: u8, value: u32) -> Result<()> {
        let [a, b, c, d] = value.to_be_bytes();
        Ok(self.socket.write_all(&[code, a, b, c, d])?)
    }
}

fn commands(controls: &Controls) -> Result<Vec<(u8, u32)>> {
    let mut commands = Vec::new();
    for (key, text) in &controls.settings {
        let names = SETTINGS.map(|(name, _)| name);
        let code = match (SETTINGS.iter().find(|(name, _)| name == key), nearest(key, names)) {
            (Some((_, code)), _) => *code,
            (None, Some(meant)) => bail!("it has no setting {key:?}; did you mean {meant:?}?"),
            (None, None) => bail!("it has no setting {key:?}; it has {}", names.join(", ")),
        };
        let value = text.parse().ok().or(text.parse::<bool>().ok().map(u32::from));
        commands.push((code, value.with_context(|| format!("{key} must be true, false or a whole number"))?));
    }
    commands.extend(match controls.gain {
        Some(Gain::Db(db)) => vec![(SET_MANUAL_GAIN, 1), (SET_GAIN_TENTHS_DB, (db * 10.0).round() as u32)],
        _ => vec![(SET_MANUAL_GAIN, 0)],
    });
    Ok(commands)
}

impl Radio for RtlTcp {
    fn profile(&self, _channel: usize) -> Result<Profile> {
        Ok(profile_of(self.dongle.clone()))
    }

    fn start(&mut self, requests: &[Request]) -> Vec<Result<Started>> {
        let start = |request: &Request| {
            let rate_hz = request.rate_hz.round();
            self.buffer = block_buffer(FORMAT, rate_hz);
            Ok(Started { format: FORMAT, rate_hz, centre_hz: self.retune(request)?, settle_s: SETTLE_S })
        };
        requests.iter().map(start).collect()
    }

    fn retune(&mut self, request: &Request) -> Result<f64> {
        // Leaving direct sampling resets the tuner, with its gain and the IF that follows from the rate.
        if self.controls.replace(request.controls.clone()).as_ref() != Some(&request.controls) {
            commands(&request.controls)?.into_iter().try_for_each(|(code, value)| self.send(code, value))?;
            self.send(SET_RATE, request.rate_hz.round() as u32)?;
        }
        self.send(SET_FREQUENCY, request.centre_hz as u32)?;
        Ok(request.centre_hz)
    }

    fn read(&mut self) -> Result<Delivery<'_>> {
        let (len, failure) = read_fully(&mut self.socket, &mut self.buffer[self.filled..]);
        self.filled += len;
        match failure {
            Some(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => Ok(Delivery::Nothing),
            Some(error) => Err(error.into()),
            None if self.filled < self.buffer.len() => bail!("the server has closed the connection"),
            None => {
                let samples = std::mem::take(&mut self.filled) / FORMAT.frame_bytes();
                Ok(Delivery::Samples(self.counter.next(samples, Stamp::now()), &self.buffer))
            }
        }
    }
}
