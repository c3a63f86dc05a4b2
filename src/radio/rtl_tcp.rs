//! An RTL-SDR behind an rtl_tcp server.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::Stamp;
use super::{Controls, Delivery, Gain, RTL_RATES_HZ, Radio, Started, block_buffer, read_fully};
use crate::dsp::format::{Format, Layout, Number};

pub(crate) type Address = crate::address::Address<1234>;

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
const SETTINGS: [(&str, u8); 4] = [("digital_agc", 8), ("direct_samp", 9), ("offset_tune", 10), ("biastee", 14)];

pub(super) struct RtlTcp {
    socket: TcpStream,
    buffer: Vec<u8>,
    /// A read may time out anywhere, even between an I and its Q.
    filled: usize,
}

impl RtlTcp {
    pub fn open(address: &Address, controls: &Controls) -> Result<Self> {
        let commands = commands(controls)?;
        let mut socket = address.connect(CONNECT_TIMEOUT).context("is the server running?")?;
        socket.set_read_timeout(Some(CONNECT_TIMEOUT))?;
        socket.set_write_timeout(Some(CONNECT_TIMEOUT))?;
        socket.set_nodelay(true)?;
        let mut greeting = [0; 12];
        socket.read_exact(&mut greeting).ok().context("it sent no greeting; another client may be using it")?;
        ensure!(greeting.starts_with(b"RTL0"), "that is not an rtl_tcp server; check the port");
        socket.set_read_timeout(Some(READ_TIMEOUT))?;
        let mut radio = Self { socket, buffer: Vec::new(), filled: 0 };
        commands.into_iter().try_for_each(|(code, value)| radio.send(code, value))?;
        Ok(radio)
    }

    fn send(&mut self, code: u8, value: u32) -> Result<()> {
        let [a, b, c, d] = value.to_be_bytes();
        Ok(self.socket.write_all(&[code, a, b, c, d])?)
    }
}

fn commands(controls: &Controls) -> Result<Vec<(u8, u32)>> {
    let mut commands = Vec::new();
    for (key, text) in &controls.settings {
        let Some(&(_, code)) = SETTINGS.iter().find(|(name, _)| name == key) else {
            bail!("it has no setting {key:?}; it has {}", SETTINGS.map(|(name, _)| name).join(", "));
        };
        let value = text.parse().ok().or(text.parse::<bool>().ok().map(u32::from));
        commands.push((code, value.with_context(|| format!("{key} must be true, false or a whole number"))?));
    }
    match controls.gain {
        Some(Gain::Db(db)) => commands.extend([(SET_MANUAL_GAIN, 1), (SET_GAIN_TENTHS_DB, (db * 10.0).round() as u32)]),
        Some(Gain::Stages(_)) => bail!("it has one gain only; give a number of dB or \"auto\""),
        Some(Gain::Automatic(_)) | None => commands.push((SET_MANUAL_GAIN, 0)),
    }
    Ok(commands)
}

impl Radio for RtlTcp {
    fn rates_hz(&self) -> Vec<f64> {
        RTL_RATES_HZ.to_vec()
    }

    fn start(&mut self, rate_hz: f64, centre_hz: f64) -> Result<Started> {
        let rate_hz = rate_hz.round();
        let is_possible = (225_001.0..=300e3).contains(&rate_hz) || (900_001.0..=3.2e6).contains(&rate_hz);
        ensure!(is_possible, "an RTL-SDR has no sample_rate of {rate_hz}; leave the key out, or use 240k or 1.024M");
        self.send(SET_RATE, rate_hz as u32)?;
        self.buffer = block_buffer(FORMAT, rate_hz);
        Ok(Started { format: FORMAT, rate_hz, centre_hz: self.retune(centre_hz)?, settle_s: SETTLE_S })
    }

    fn retune(&mut self, centre_hz: f64) -> Result<f64> {
        let centre_hz = centre_hz.round() as u32;
        self.send(SET_FREQUENCY, centre_hz)?;
        Ok(centre_hz.into())
    }

    fn read(&mut self) -> Result<Delivery<'_>> {
        let (len, failure) = read_fully(&mut self.socket, &mut self.buffer[self.filled..]);
        self.filled += len;
        match failure {
            Some(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => Ok(Delivery::Nothing),
            Some(error) => Err(error.into()),
            None if self.filled < self.buffer.len() => bail!("the server has closed the connection"),
            None => {
                self.filled = 0;
                Ok(Delivery::Samples(&self.buffer, Stamp::now()))
            }
        }
    }
}
