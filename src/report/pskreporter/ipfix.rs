//! PSK Reporter's dialect of IPFIX (RFC 7011). All numbers are big-endian.
//!
//! A message is a header and four sets: the two templates, the receiver's record, and the spots. The templates go in
//! every message, so that a lost datagram or a restarted server costs nothing more.

use chrono::{DateTime, Utc};

use crate::spot::Spot;

const VERSION: u16 = 10;
const ENTERPRISE: u32 = 30_351;
const TEMPLATE_SET: u16 = 2;
const OPTIONS_TEMPLATE_SET: u16 = 3;
const RECEIVER_TEMPLATE: u16 = 0x50e2;
const SPOT_TEMPLATE: u16 = 0x50e3;

/// Marks a field as PSK Reporter's own.
const OWN: u16 = 0x8000;
/// The length of a field that carries its own.
const STRING: u16 = 0xffff;

/// Call, frequency, SNR, mode, locator, source of the information, and time.
const SPOT_FIELDS: [(u16, u16); 7] =
    [(OWN | 1, STRING), (OWN | 5, 5), (OWN | 6, 1), (OWN | 10, STRING), (OWN | 3, STRING), (OWN | 11, 1), (150, 4)];
/// Call, locator, software, antenna and rig.
const RECEIVER_FIELDS: [(u16, u16); 5] =
    [(OWN | 2, STRING), (OWN | 4, STRING), (OWN | 8, STRING), (OWN | 9, STRING), (OWN | 13, STRING)];

const DECODED_AUTOMATICALLY: u8 = 1;
const MAX_STRING_BYTES: usize = 128;

/// One reporter's stream of messages.
pub(super) struct Exporter {
    /// Random, and the same for the whole run.
    pub domain: u32,
    /// The spots in earlier messages.
    pub sequence: u32,
    pub software: &'static str,
    pub antenna: String,
    pub rig: String,
}

impl Exporter {
    /// A message with as many of one reporter's spots as fit in `max_bytes`, and how many that is.
    pub fn message(&self, spots: &[Spot], max_bytes: usize, now: DateTime<Utc>) -> (Vec<u8>, usize) {
        let mut message = [VERSION, 0].map(u16::to_be_bytes).concat();
        message.extend([now.timestamp() as u32, self.sequence, self.domain].map(u32::to_be_bytes).concat());
        put_set(&mut message, TEMPLATE_SET, &template(SPOT_TEMPLATE, None, &SPOT_FIELDS));
        put_set(&mut message, OPTIONS_TEMPLATE_SET, &template(RECEIVER_TEMPLATE, Some(1), &RECEIVER_FIELDS));
        put_set(&mut message, RECEIVER_TEMPLATE, &self.receiver_record(&spots[0]));

        let (mut records, mut count) = (Vec::new(), 0);
        for record in spots.iter().map(spot_record) {
            if count > 0 && message.len() + set_len(records.len() + record.len()) > max_bytes {
                break;
            }
            records.extend(record);
            count += 1;
        }
        put_set(&mut message, SPOT_TEMPLATE, &records);
        let length = message.len() as u16;
        message[2..4].copy_from_slice(&length.to_be_bytes());
        (message, count)
    }

    fn receiver_record(&self, spot: &Spot) -> Vec<u8> {
        let call = spot.listener.reporter.as_deref().unwrap_or_default();
        let grid = spot.listener.reporter_grid.as_ref().map_or("", |grid| grid.as_str());
        [call, grid, self.software, &self.antenna, &self.rig].map(string).concat()
    }
}

fn spot_record(spot: &Spot) -> Vec<u8> {
    let freq_hz = spot.freq_hz.unwrap_or_default().round() as u64;
    [
        &string(spot.call.as_deref().unwrap_or_default())[..],
        &freq_hz.to_be_bytes()[3..],
        &(spot.snr_db.round().max(-127.0) as i8).to_be_bytes(),
        &string(spot.mode.family().name()),
        &string(spot.grid.as_deref().unwrap_or_default()),
        &[DECODED_AUTOMATICALLY],
        &(spot.time.timestamp() as u32).to_be_bytes(),
    ]
    .concat()
}

fn template(id: u16, scope_fields: Option<u16>, fields: &[(u16, u16)]) -> Vec<u8> {
    let mut body: Vec<u8> =
        [id, fields.len() as u16].into_iter().chain(scope_fields).flat_map(u16::to_be_bytes).collect();
    for &(field, length) in fields {
        body.extend([field, length].map(u16::to_be_bytes).concat());
        if field & OWN != 0 {
            body.extend(ENTERPRISE.to_be_bytes());
        }
    }
    body
}

fn set_len(body_len: usize) -> usize {
    (4 + body_len).next_multiple_of(4)
}

fn put_set(message: &mut Vec<u8>, id: u16, body: &[u8]) {
    let (start, length) = (message.len(), set_len(body.len()));
    message.extend([id, length as u16].map(u16::to_be_bytes).concat());
    message.extend(body);
    message.resize(start + length, 0);
}

fn string(text: &str) -> Vec<u8> {
    let length = (0..=text.len().min(MAX_STRING_BYTES)).rfind(|&end| text.is_char_boundary(end)).unwrap_or(0);
    [&[length as u8], &text.as_bytes()[..length]].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn exporter(antenna: &str) -> Exporter {
        Exporter { domain: 0x1234_5678, sequence: 0, software: "Demo 1.0", antenna: antenna.into(), rig: String::new() }
    }

    fn cq() -> Spot {
        let mut spot = Spot::example("2026-01-01T00:00:00Z", "ft8", 14_073_734, "CQ K1ABC FN42", -12.0);
        (spot.listener.reporter, spot.listener.reporter_grid) = (Some("N0CALL".to_owned()), "FN42hn".parse().ok());
        spot
    }

    #[test]
    fn the_bytes_are_those_of_wsjtx() {
        let expected = "000a00c4 6955ba2c 00000000 12345678
            0002003c 50e30007 8001ffff 0000768f 80050005 0000768f 80060001 0000768f 800affff 0000768f 8003ffff 0000768f
            800b0001 0000768f 00960004
            00030034 50e20005 00018002 ffff0000 768f8004 ffff0000 768f8008 ffff0000 768f8009 ffff0000 768f800d ffff0000
            768f0000
            50e20024 064e3043 414c4c06 464e3432 686e0844 656d6f20 312e3004 4c6f6f70 00000000
            50e30020 054b3141 42430000 d6c562f4 03465438 04464e34 32016955 b9000000";
        let (message, _) = exporter("Loop").message(&[cq()], 952, "2026-01-01T00:05:00Z".parse().unwrap());
        let hex: String = message.iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(hex, expected.split_whitespace().collect::<String>());
    }

    #[test]
    fn a_message_is_filled_but_never_beyond_its_limit() {
        for antenna_chars in 0..200 {
            let (message, count) = exporter(&"é".repeat(antenna_chars)).message(&vec![cq(); 100], 952, Utc::now());
            assert!((920..=952).contains(&message.len()) && count > 20, "{} bytes, {count} spots", message.len());
        }
    }
}
