//! WSJT-X's decoders, as the station at the other end.

use std::fs;
use std::path::Path;
use std::process::Command;

pub const RATE_HZ: f64 = 12_000.0;
const WAV_HEADER_BYTES: usize = 44;

#[derive(Debug)]
pub struct Heard {
    pub message: String,
    pub audio_hz: f64,
    pub dt_s: f64,
}

impl Heard {
    /// Both decoders print DT in tenths of a second and the frequency in whole hertz.
    #[track_caller]
    pub fn assert_is(&self, message: &str, audio_hz: f64) {
        let is_in_place = (self.audio_hz - audio_hz).abs() <= 1.0 && self.dt_s.abs() <= 0.1;
        assert!(self.message == message && is_in_place, "{self:?} is not {message} at {audio_hz} Hz");
    }
}

pub fn read_wav(path: &Path) -> Vec<f32> {
    let bytes = fs::read(path).unwrap();
    bytes[WAV_HEADER_BYTES..].as_chunks().0.iter().map(|&pair| f32::from(i16::from_le_bytes(pair)) / 32_768.0).collect()
}

/// A slot as it arrives over the air: weak, and in noise.
pub fn over_the_air(slot: &[f32]) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut noise = || (0..4).map(|_| random.f32() - 0.5).sum::<f32>();
    slot.iter().flat_map(|value| (((value + 2.0 * noise()) * 2000.0) as i16).to_le_bytes()).collect()
}

/// Decodes one slot of 12 kHz audio. The decoders keep the calls that they have heard in `folder`.
pub fn decode(folder: &Path, mode: &str, slots: &[&[f32]]) -> Vec<Heard> {
    let files: Vec<String> = (0..slots.len()).map(|index| format!("270314_{index:02}00.wav")).collect();
    for (file, slot) in files.iter().zip(slots) {
        let size = |extra: usize| ((2 * slot.len() + extra) as u32).to_le_bytes();
        let format = b"WAVEfmt \x10\0\0\0\x01\0\x01\0\xE0\x2E\0\0\xC0\x5D\0\0\x02\0\x10\0data";
        fs::write(folder.join(file), [b"RIFF", &size(36)[..], format, &size(0), &over_the_air(slot)].concat()).unwrap();
    }
    let run = |program: &str, options: &[&str], files: &[String]| {
        let output = Command::new(program).args(options).args(files).current_dir(folder).output();
        String::from_utf8(output.expect("wsprd and jt9, from the package wsjtx").stdout).unwrap()
    };
    let (printed, hz_per_unit) = match mode.strip_prefix("fst4w-") {
        Some(period) => (run("jt9", &["--fst4w", "-p", period, "-f", "1500", "-F", "100"], &files), 1.0),
        None => (files.chunks(1).map(|file| run("wsprd", &["-q", "-s", "-f", "0"], file)).collect(), 1e6),
    };
    let read = |line: &str| {
        let words: Vec<&str> = line.split_whitespace().collect();
        let (dt_s, freq) = (words.get(2)?.parse().ok()?, words.get(3)?.parse::<f64>().ok()?);
        let heard = Heard { message: words.get(5..)?.join(" "), audio_hz: freq * hz_per_unit, dt_s };
        (!line.starts_with('<')).then_some(heard)
    };
    printed.lines().filter_map(read).collect()
}
