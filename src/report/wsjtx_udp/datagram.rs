//! The messages of the protocol.

use chrono::Timelike;

use crate::ham::family::Family;
use crate::modes::Mode;
use crate::spot::{Listener, Spot};

const MAGIC: u32 = 0xadbc_cbda;
const SCHEMA: u32 = 2;
const HIGHEST_SCHEMA: u32 = 3;
const NOT_APPLICABLE: u32 = u32::MAX;

const HEARTBEAT: u32 = 0;
const STATUS: u32 = 1;
const DECODE: u32 = 2;
const CLOSE: u32 = 6;
const WSPR_DECODE: u32 = 10;

/// One WSJT-X that bandskim poses as.
#[derive(Clone)]
pub(super) struct Instance {
    pub listener: Listener,
    pub dial_hz: u64,
    pub mode: Mode,
}

impl Instance {
    pub fn id(&self) -> String {
        let receiver = self.listener.receiver.as_deref().unwrap_or_default();
        format!("bandskim {receiver} {} {}", self.dial_hz as f64 / 1e3, self.mode.to_string().to_uppercase())
    }

    fn datagram(&self, kind: u32) -> Datagram {
        Datagram(Vec::new()).u32(MAGIC).u32(SCHEMA).u32(kind).text(&self.id())
    }

    pub fn close(&self) -> Datagram {
        self.datagram(CLOSE)
    }

    pub fn heartbeat(&self) -> Datagram {
        self.datagram(HEARTBEAT).u32(HIGHEST_SCHEMA).text(env!("CARGO_PKG_VERSION")).text("bandskim")
    }

    pub fn status(&self, is_decoding: bool) -> Datagram {
        let (mode, centre_hz) = (self.mode.family().name(), 1500);
        let period_s = if self.mode.period_s().fract() == 0.0 { self.mode.period_s() as u32 } else { NOT_APPLICABLE };
        self.datagram(STATUS)
            .bytes(self.dial_hz.to_be_bytes())
            .text(mode)
            .text("") // the other station's call
            .text("") // the report for it
            .text(mode)
            .bytes([0, 0, is_decoding.into()]) // allowed to transmit, transmitting, decoding
            .u32(centre_hz)
            .u32(centre_hz)
            .text(self.listener.reporter.as_deref().unwrap_or_default())
            .text(self.listener.reporter_grid.as_ref().map_or("", |grid| grid.as_str()))
            .text("") // the other station's locator
            .bytes([0]) // watchdog
            .text("") // submode
            .bytes([0, 0]) // fast mode, special operation
            .u32(NOT_APPLICABLE) // tolerance
            .u32(period_s)
            .text("bandskim")
            .text("") // the message being sent
    }

    /// A simulated signal is marked as not coming from the air, which tells listeners not to pass it on.
    pub fn decode(&self, spot: &Spot) -> Datagram {
        let is_wspr = spot.mode == Mode::WSPR;
        let start = (self.datagram(if is_wspr { WSPR_DECODE } else { DECODE }))
            .bytes([1]) // new
            .u32(spot.time.num_seconds_from_midnight() * 1000 + spot.time.timestamp_subsec_millis())
            .i32(spot.snr_db)
            .bytes(spot.dt_s.to_be_bytes());
        let body = if is_wspr {
            start
                .bytes((spot.freq_hz.unwrap_or_default().round() as u64).to_be_bytes())
                .i32(spot.drift_hz)
                .text(spot.message.split(' ').next().unwrap_or_default())
                .text(spot.grid.as_deref().unwrap_or_default())
                .i32(f64::from(spot.dbm.unwrap_or_default()))
        } else {
            let low_confidence = spot.call_guessed;
            start.i32(spot.audio_hz).text(symbol(spot.mode)).text(&spot.message).bytes([low_confidence.into()])
        };
        body.bytes([spot.listener.simulated.into()])
    }
}

fn symbol(mode: Mode) -> &'static str {
    match mode.family() {
        Family::Ft8 => "~",
        Family::Ft4 => "+",
        Family::Jt65 => "#",
        Family::Jt9 => "@",
        Family::Jt4 => "$",
        Family::Q65 | Family::Qra64 => ":",
        Family::Msk144 => "&",
        Family::Fst4 | Family::Fst4w => "`",
        other => other.name(),
    }
}

/// Fields as Qt's `QDataStream` writes them.
pub(super) struct Datagram(pub Vec<u8>);

impl Datagram {
    fn bytes(mut self, bytes: impl AsRef<[u8]>) -> Self {
        self.0.extend(bytes.as_ref());
        self
    }

    fn u32(self, value: u32) -> Self {
        self.bytes(value.to_be_bytes())
    }

    fn i32(self, value: f64) -> Self {
        self.bytes((value.round() as i32).to_be_bytes())
    }

    fn text(self, text: &str) -> Self {
        self.u32(text.len() as u32).bytes(text)
    }
}
