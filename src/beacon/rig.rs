//! A client of Hamlib's rigctld.
//!
//! Its answer to a command proves nothing, so all that is set is read back. After any error the connection is out of
//! step, and must be dropped.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};

use crate::plumbing::text::plain;
use crate::plumbing::units::Hz;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// rigctld itself may wait eight seconds for a silent radio.
const REPLY_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_LINE_BYTES: u64 = 256;
/// For a while rigctld answers from memory with what it was told, not with what the radio did. This is Hamlib 4.6's
/// time, and is assumed of a server that does not give its own.
const USUAL_CACHE_LIFE: Duration = Duration::from_secs(1);
/// Hamlib's Kenwood backend keeps a cache of its own for this long, whatever rigctld says.
const MIN_CACHE_LIFE: Duration = Duration::from_millis(500);
/// With more, a radio could be keyed, or fall silent, for too long unseen.
pub(super) const MAX_CACHE_LIFE: Duration = Duration::from_secs(2);
const CACHE_MARGIN: Duration = Duration::from_millis(50);
/// Some radios tune in steps of ten hertz.
const DIAL_TOLERANCE_HZ: f64 = 5.0;

pub(super) type RigctldAddress = crate::plumbing::address::Address<4532>;

/// The upper-sideband mode that takes its audio from the sound card.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) enum RigMode {
    PktUsb,
    Usb,
}

impl RigMode {
    pub fn hamlib_name(self) -> &'static str {
        match self {
            Self::PktUsb => "PKTUSB",
            Self::Usb => "USB",
        }
    }
}

impl TryFrom<String> for RigMode {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match plain(&text).as_str() {
            "pktusb" | "data" | "datausb" | "usbd" => Ok(Self::PktUsb),
            "usb" => Ok(Self::Usb),
            _ => Err(format!("{text:?} is not an upper-sideband mode; use \"PKTUSB\" (data input) or \"USB\"")),
        }
    }
}

/// Where a keyed radio takes its audio from.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum AudioInput {
    Usual,
    Data,
}

/// An `RPRT` with a negative number.
#[derive(Debug, thiserror::Error)]
#[error("{}", match self.0 {
    -1 => "rigctld finds the argument wrong (for PTT, start it with -P RIG)".to_owned(),
    -4 | -11 => "the radio, as rigctld was started, cannot do that (for PTT, start it with -P RIG)".to_owned(),
    -5 | -6 | -20 => "the radio does not answer; check its power and its cable".to_owned(),
    -9 => "the radio refuses".to_owned(),
    code => format!("Hamlib reports error {code}"),
})]
struct HamlibError(i32);

#[derive(Debug, thiserror::Error)]
#[error("the connection to rigctld is lost")]
struct Lost;

pub(super) struct Rig {
    link: BufReader<TcpStream>,
    /// The word that a rigctld started with `-o` wants after every command. Without it, even `T 0` is ignored.
    vfo: &'static str,
    cache_life: Duration,
}

impl Rig {
    /// Tries twice, since rigctld 4.5 can drop a connection that opens just as another closes.
    pub fn connect(address: &RigctldAddress) -> Result<Self> {
        Self::connect_once(address)
            .or_else(|error| if error.is::<Lost>() { Self::connect_once(address) } else { Err(error) })
    }

    fn connect_once(address: &RigctldAddress) -> Result<Self> {
        let unreachable = |cause| anyhow!("rigctld at {address} cannot be reached ({cause}); is it running?");
        let stream = address.connect(CONNECT_TIMEOUT).map_err(unreachable)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(REPLY_TIMEOUT))?;
        stream.set_write_timeout(Some(REPLY_TIMEOUT))?;
        let mut rig = Self { link: BufReader::new(stream), vfo: "", cache_life: USUAL_CACHE_LIFE };
        rig.learn_dialect()?;
        Ok(rig)
    }

    fn learn_dialect(&mut self) -> Result<()> {
        const MAX_LINES: usize = 4;
        let [answer] = self.exchange("\\chk_vfo")?;
        self.vfo = match answer.trim_start_matches("CHKVFO ") {
            "0" => "",
            "1" => " currVFO",
            _ => bail!("what answers {answer:?} is not a rigctld; check the port"),
        };
        if answer.starts_with("CHKVFO") {
            // Hamlib 3 has no cache.
            self.cache_life = Duration::ZERO;
            return Ok(());
        }
        // A command that is unknown gets no reply, so one that is known marks the end.
        self.link.get_mut().write_all(b"+\\get_cache\n\\chk_vfo\n").map_err(|_| Lost)?;
        for _ in 0..=MAX_LINES {
            let line = self.read_line()?;
            if line == answer {
                return Ok(());
            } else if let Some(Ok(life_ms)) = line.strip_prefix("Timeout (msecs): ").map(str::parse::<i64>) {
                // A negative time means for ever.
                self.cache_life = u64::try_from(life_ms).map_or(Duration::MAX, Duration::from_millis);
            }
        }
        bail!("rigctld's answer about its cache has no end")
    }

    /// How old an answer may be.
    pub fn max_staleness(&self) -> Result<Duration> {
        let cure = "start it without cache_timeout and poll_interval";
        ensure!(
            self.cache_life <= MAX_CACHE_LIFE,
            "rigctld answers from its cache for over 2 s, so nothing can be read back; {cure}"
        );
        Ok(self.cache_life.max(MIN_CACHE_LIFE) + CACHE_MARGIN)
    }

    pub fn tune(&mut self, dial_hz: u64, mode: RigMode) -> Result<()> {
        // A change of band may recall another mode, and a change of mode may shift the dial.
        self.set('F', &dial_hz.to_string()).context("cannot set the frequency")?;
        let name = mode.hamlib_name();
        self.set('M', &format!("{name} -1")).with_context(|| format!("cannot select {name}; see rig_mode"))?;
        self.set('F', &dial_hz.to_string()).context("cannot set the frequency")?;
        thread::sleep(self.max_staleness()?);
        self.verify(dial_hz, mode)
    }

    /// Makes sure that the radio would send where it was told to.
    pub fn verify(&mut self, dial_hz: u64, mode: RigMode) -> Result<()> {
        let [dial] = self.get('f').context("cannot read the frequency back")?;
        let (found, wanted) = (dial.parse::<Hz>().map_err(anyhow::Error::msg)?, Hz(dial_hz as f64));
        ensure!((found.0 - wanted.0).abs() <= DIAL_TOLERANCE_HZ, "the radio reads back {found} in place of {wanted}");
        let ([found, _passband], wanted) = (self.get('m').context("cannot read the mode back")?, mode.hamlib_name());
        ensure!(found == wanted, "the radio reads back {found:?} in place of {wanted}; see rig_mode");
        match self.get('s') {
            Ok([split, _vfo]) => ensure!(split == "0", "the radio would send on its other VFO; switch split off"),
            Err(error) if matches!(error.downcast_ref(), Some(HamlibError(-4 | -11))) => {}
            Err(error) => return Err(error.context("cannot read split back")),
        }
        Ok(())
    }

    pub fn key(&mut self, input: AudioInput) -> Result<()> {
        let code = match input {
            AudioInput::Usual => "1",
            AudioInput::Data => "3",
        };
        self.set('T', code).context("cannot key the radio")
    }

    pub fn unkey(&mut self) -> Result<()> {
        self.set('T', "0")
    }

    pub fn is_keyed(&mut self) -> Result<bool> {
        let [state] = self.get('t').context("cannot read PTT back")?;
        Ok(state.parse::<u8>().with_context(|| format!("rigctld gives {state:?} for PTT"))? != 0)
    }

    fn set(&mut self, command: char, arguments: &str) -> Result<()> {
        let [answer] = self.exchange(&format!("{command}{} {arguments}", self.vfo))?;
        ensure!(answer == "RPRT 0", "rigctld answers {answer:?}");
        Ok(())
    }

    fn get<const LINES: usize>(&mut self, command: char) -> Result<[String; LINES]> {
        self.exchange(&format!("{command}{}", self.vfo))
    }

    fn exchange<const LINES: usize>(&mut self, command: &str) -> Result<[String; LINES]> {
        self.link.get_mut().write_all(format!("{command}\n").as_bytes()).map_err(|_| Lost)?;
        let mut lines = [const { String::new() }; LINES];
        for line in &mut lines {
            *line = self.read_line()?;
            if let Some(code @ ..0) = line.strip_prefix("RPRT ").and_then(|code| code.parse().ok()) {
                return Err(HamlibError(code).into());
            }
        }
        Ok(lines)
    }

    fn read_line(&mut self) -> Result<String> {
        let mut line = String::new();
        match self.link.by_ref().take(MAX_LINE_BYTES).read_line(&mut line) {
            Ok(_) if line.ends_with('\n') => Ok(line.trim_end().to_owned()),
            Err(error) if error.kind() == ErrorKind::WouldBlock => bail!("rigctld does not answer"),
            _ => bail!(Lost),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Shutdown, TcpListener};

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// A client whose server says this, whatever it is asked, and then hangs up.
    fn told(replies: &[u8]) -> (Rig, TcpStream) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let link = BufReader::new(TcpStream::connect(listener.local_addr().unwrap()).unwrap());
        let (mut server, _) = listener.accept().unwrap();
        server.write_all(replies).unwrap();
        server.shutdown(Shutdown::Write).unwrap();
        (Rig { link, vfo: "", cache_life: USUAL_CACHE_LIFE }, server)
    }

    /// Mostly the usual line, and otherwise anything.
    fn line(usual: &'static str) -> impl Strategy<Value = Vec<u8>> {
        prop_oneof![
            6 => Just(usual.into()),
            3 => "RPRT -?[0-9]{1,11}|[-+]?[0-9]{0,9}|NaN|inf|1e999|LSB|PKTUSBé|9{300}".prop_map(String::into_bytes),
            1 => prop::collection::vec(11..=u8::MAX, 0..20),
        ]
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn no_garbled_reply_passes_for_a_tuned_radio(lines in ["14095600", "PKTUSB", "2400", "0", "VFOA"].map(line)) {
            let is_tuned = told(&[lines.join(&b'\n'), vec![b'\n']].concat()).0.verify(14_095_600, RigMode::PktUsb).is_ok();
            let [dial, mode, _, split, _] = lines.map(|line| String::from_utf8_lossy(&line).trim().to_owned());
            let is_on_dial = dial.parse::<f64>().is_ok_and(|hz| (hz - 14_095_600.0).abs() <= DIAL_TOLERANCE_HZ);
            let has_no_split = ["0", "RPRT -4", "RPRT -11"].contains(&split.replace("-0", "-").as_str());
            prop_assert!(!is_tuned || is_on_dial && mode == "PKTUSB" && has_no_split);
        }

        #[test]
        fn only_a_whole_line_with_zero_means_released(reply in line("0"), is_whole: bool) {
            let state = told(&[&reply[..], &b"\n"[..usize::from(is_whole)]].concat()).0.is_keyed();
            let is_zero = String::from_utf8_lossy(&reply).trim_end().parse() == Ok(0u8);
            prop_assert_eq!(state.is_ok_and(|is_keyed| !is_keyed), is_whole && is_zero);
        }
    }

    #[test]
    fn the_cache_is_outwaited_whatever_the_server_says_of_it() {
        let says = |life_ms: i32| format!("0\nget_cache:\nTimeout (msecs): {life_ms}\nRPRT 0\n0\n");
        for (replies, wait_ms) in [
            (says(1500), Some(1550)),
            (says(0), Some(550)),
            (says(2001), None),
            (says(-1), None),
            ("CHKVFO 0\n".to_owned(), Some(550)),
            ("1\n1\n".to_owned(), Some(1050)),
            ("0\nRPRT -11\n0\n".to_owned(), Some(1050)),
        ] {
            let (mut rig, _server) = told(format!("{replies}3\n").as_bytes());
            rig.learn_dialect().unwrap();
            assert_eq!(rig.max_staleness().ok(), wait_ms.map(Duration::from_millis), "{replies}");
            assert!(rig.is_keyed().unwrap(), "out of step after {replies}");
        }
    }

    #[test]
    fn the_usual_replies_pass() {
        told(b"14095600\nPKTUSB\n2400\n0\nVFOA\n").0.verify(14_095_600, RigMode::PktUsb).unwrap();
    }
}
