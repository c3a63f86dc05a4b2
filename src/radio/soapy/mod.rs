//! Any radio that has a SoapySDR driver.
//!
//! Drivers hang, crash and print. So each device gets a process of its own, which can be killed.

mod args;
mod chatter;
#[cfg(feature = "soapysdr")]
pub(crate) mod driver;
mod process;
mod protocol;
mod turnstile;

use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use memmap2::Mmap;

pub(crate) use self::args::DeviceArgs;
use self::process::Process;
use self::protocol::{Answer, DriverOrder, Filled, Handling, SLOT_BYTES, region};
use super::makes::{MAKES, Make, Quirk};
use super::rtl::Dongle;
use super::{Delivery, Found, Offer, Profile, Radio, Request, Started};
use crate::plumbing::text::nearest;

/// From the start of the process to the start of its streams. With the pause before the next try, a hang is over
/// within 30 s.
const OPENING: Duration = Duration::from_secs(18);
/// These load an FPGA when they are first opened.
const SLOW_OPENING: (&[&str], Duration) = (&["uhd", "bladerf"], Duration::from_secs(120));
const RETUNING: Duration = Duration::from_secs(5);

/// The drivers whose Debian package goes by another name.
const OTHER_PACKAGES: [(&str, &str); 2] = [("lime", "lms7"), ("miri", "mirisdr")];

const OLD_LIBRARY: &str = "it is an RTL-SDR Blog V4, which is deaf with this system's librtlsdr; install librtlsdr 2.0 \
                           or later, as Debian 13 has, or build it from Osmocom's source";

/// The devices that match a filter, and why there may be more than were found.
pub(crate) fn find(filter: &str) -> Result<(Vec<Found>, Option<String>)> {
    let (filter, mut process) = (DeviceArgs::parse(filter)?, Process::spawn()?);
    let (devices, drivers) = search(&mut process, &filter, &mut OPENING.clone()).context("the search has failed")?;
    let advice = match process.chatter.advice("") {
        Some(advice) => Some(format!("A radio cannot be used: {advice}.")),
        None if devices.is_empty() => Some(format!("No SoapySDR radio was found: {}.", absence(&filter, &drivers))),
        None => None,
    };
    let describe = |args: DeviceArgs| {
        let label = args.get("label").or(args.get("driver")).unwrap_or("SoapySDR device").to_owned();
        Found { label, key: "device", value: args.identifying().to_string() }
    };
    Ok((devices.into_iter().map(describe).collect(), advice))
}

fn search(process: &mut Process, args: &DeviceArgs, patience: &mut Duration) -> Result<(Vec<DeviceArgs>, Vec<String>)> {
    let answer = process.ask(&DriverOrder::Find(args.clone()), patience);
    // When it cannot take a dongle from the kernel, librtlsdr reports success, and its caller crashes.
    ensure!(answer.is_ok() || process.chatter.advice("") != Some(chatter::KERNEL), chatter::KERNEL);
    match answer? {
        Ok(Answer::Found { devices, drivers }) => Ok((devices, drivers)),
        other => Err(unexpected(other)),
    }
}

/// Why nothing may match, with the cure.
fn absence(args: &DeviceArgs, drivers: &[String]) -> String {
    let Some(driver) = args.get("driver").filter(|&driver| !drivers.iter().any(|known| known == driver)) else {
        return match drivers {
            [] => "no driver is installed; on Debian, `sudo apt install soapysdr-module-rtlsdr` or the like".to_owned(),
            _ => {
                "check that it is plugged in, that its SoapySDR module is installed, and what `bandskim devices` lists"
                    .to_owned()
            }
        };
    };
    let known = drivers.iter().map(String::as_str).chain(MAKES.iter().map(|make| make.driver));
    let cure = match nearest(driver, known) {
        Some(meant) if meant != driver => format!("did you mean driver={meant}?"),
        _ if Make::of(driver).is_in_debian => {
            let package = OTHER_PACKAGES.iter().find(|other| other.0 == driver).map_or(driver, |other| other.1);
            format!("on Debian, `sudo apt install soapysdr-module-{}`", package.to_lowercase())
        }
        _ => "Debian 12 has none, so build it from its maker's source".to_owned(),
    };
    format!("no SoapySDR module for driver={driver} is installed; {cure}")
}

fn unexpected(answer: Result<Answer, String>) -> anyhow::Error {
    answer.map_or_else(anyhow::Error::msg, |answer| anyhow!("its driver answers out of turn: {answer:?}"))
}

pub(super) fn expected_profile(text: &str) -> Result<Profile> {
    named_make(&DeviceArgs::parse(text)?).map(Profile::expected)
}

/// The make that the arguments name. Fails if they cannot work with it.
fn named_make(args: &DeviceArgs) -> Result<&'static Make> {
    let make = Make::of(args.driver().unwrap_or_default());
    let is_numeric = args.get("addr").is_none_or(|address| address.parse::<Ipv4Addr>().is_ok());
    ensure!(
        is_numeric || !make.has(Quirk::NumericAddress),
        "the driver of {} takes only a numeric address; write it like addr=192.168.1.100, and any port as port=1001",
        make.name
    );
    Ok(make)
}

pub(super) struct Soapy {
    process: Process,
    make: &'static Make,
    dongle: Option<Dongle>,
    offers: Vec<Offer>,
    is_remote: bool,
    /// What is left of the time for opening.
    patience: Duration,
    /// The channel of each stream.
    channels: Vec<usize>,
    samples: Option<Mmap>,
    /// The block that was delivered last.
    lent: Option<Filled>,
}

impl Soapy {
    pub fn open(text: &str) -> Result<Self> {
        let args = DeviceArgs::parse(text)?;
        let (named, mut process) = (named_make(&args)?, Process::spawn()?);
        let is_slow = args.driver().is_some_and(|driver| SLOW_OPENING.0.contains(&driver));
        let mut patience = if is_slow { SLOW_OPENING.1 } else { OPENING };
        let may_be_dongle = args.driver().is_none() || named.has(Quirk::RtlDongle);
        let _alone = may_be_dongle.then(turnstile::enter);
        let (devices, drivers) = search(&mut process, &args, &mut patience)?;
        let found = devices.first();
        let make = Make::of(args.driver().or(found.and_then(DeviceArgs::driver)).unwrap_or_default());
        let answer = match found {
            None if make.has(Quirk::CrashesIfAbsent) => Err("none was found".to_owned()),
            _ => process.ask(&DriverOrder::Open(args.clone()), &mut patience)?,
        };
        let (hardware, offers) = match answer {
            Ok(Answer::Opened { hardware, channels }) => (hardware, channels),
            Err(error) => match (process.chatter.advice(&error), found) {
                // A dongle that is taken is still found, so the complaint was of another.
                (Some(advice), _) if found.is_some() || !may_be_dongle || advice == chatter::DENIED => bail!(advice),
                (_, Some(_)) => {
                    bail!("{error}; check its power and its cable, and that no other program is using it")
                }
                _ if error.contains("no match") => bail!(absence(&args, &drivers)),
                _ => bail!("{error}; {}", absence(&args, &drivers)),
            },
            other => return Err(unexpected(other)),
        };
        let dongle = make.has(Quirk::RtlDongle).then(|| dongle_of(found, &hardware, &offers));
        // Only a library that knows the V4 says so, after it has named the tuner.
        let is_too_old = process.chatter.mentions("r828d tuner") && !process.chatter.mentions("v4 detected");
        ensure!(dongle != Some(Dongle::V4) || !is_too_old, OLD_LIBRARY);
        let is_remote = args.is_remote();
        Ok(Self { process, make, dongle, offers, is_remote, patience, channels: Vec::new(), samples: None, lent: None })
    }

    #[expect(unsafe_code, reason = "samples are shared, not copied")]
    fn map(&mut self, streams: usize) -> Result<()> {
        self.process.samples.set_len(region(streams).start as u64)?;
        // SAFETY: the file never shrinks, and a slot is read only while the other process has lent it. A driver that
        // writes out of turn garbles samples, for which any bytes are valid.
        self.samples = Some(unsafe { Mmap::map(&self.process.samples) }?);
        Ok(())
    }

    fn start_one(&mut self, request: &Request) -> Result<Started> {
        let (stream, mut request) = (self.channels.len(), request.clone());
        let mut texts = request.controls.settings.iter().chain(&request.controls.stream);
        ensure!(texts.all(|(key, value)| !format!("{key}{value}").contains('\0')), "a setting holds a NUL; remove it");
        // Over UDP, SoapyRemote loses samples without telling.
        if self.is_remote {
            request.controls.stream.entry("remote:prot".to_owned()).or_insert("tcp".to_owned());
        }
        self.channels.push(request.controls.channel);
        self.map(self.channels.len())?;
        let handling = Handling {
            read_timeout: self.make.read_timeout,
            wants_floats: self.make.has(Quirk::ComputesFloats),
            tunes_again: self.make.has(Quirk::TunesOnlyWhileStreaming),
        };
        match self.process.ask(&DriverOrder::Start { stream, request, handling }, &mut self.patience)? {
            Ok(Answer::Started(started)) => Ok(started),
            Err(error) if self.make.has(Quirk::NumericAddress) => {
                bail!("{error}; check addr, and that the board runs its SDR transceiver")
            }
            other => Err(unexpected(other)),
        }
    }
}

fn dongle_of(found: Option<&DeviceArgs>, tuner: &str, offers: &[Offer]) -> Dongle {
    let is_v4 = found.and_then(|args| args.get("product")).is_some_and(|product| product.starts_with("Blog V4"));
    let stated_hz = offers.first().and_then(|offer| offer.tuning_hz.first());
    match tuner {
        _ if is_v4 => Dongle::V4,
        "R820T" => Dongle::V3,
        _ => Dongle::Other(stated_hz.cloned().unwrap_or(24e6..=1766e6)),
    }
}

impl Radio for Soapy {
    fn profile(&self, channel: usize) -> Result<Profile> {
        let count = self.offers.len();
        let offer = self.offers.get(channel);
        let offer = offer.with_context(|| format!("it has {count} channels, numbered from 0; correct `channel`"))?;
        Ok(Profile::offered(self.make, offer.clone(), self.dongle.clone()))
    }

    fn start(&mut self, requests: &[Request]) -> Vec<Result<Started>> {
        requests.iter().map(|request| self.start_one(request)).collect()
    }

    fn retune(&mut self, request: &Request) -> Result<f64> {
        let stream = self.channels.iter().position(|&channel| channel == request.controls.channel);
        let stream = stream.context("it was not started")?;
        let answer =
            self.process.ask(&DriverOrder::Retune { stream, request: request.clone() }, &mut RETUNING.clone())?;
        self.process.discard_filled(stream);
        match answer {
            Ok(Answer::Tuned { centre_hz }) => Ok(centre_hz),
            other => Err(unexpected(other)),
        }
    }

    fn read(&mut self) -> Result<Delivery<'_>> {
        if let Some(Filled { stream, slot, .. }) = self.lent.take() {
            self.process.tell(&DriverOrder::GiveBack { stream, slot });
            // Only now, since a radio that is refused gets one line.
            self.process.chatter.log();
        }
        self.lent = self.process.next_filled()?;
        let (Some(filled), Some(samples)) = (self.lent, &self.samples) else { return Ok(Delivery::Nothing) };
        let slot = samples.get(region(filled.stream)).and_then(|slots| slots.chunks(SLOT_BYTES).nth(filled.slot));
        let bytes =
            slot.and_then(|slot| slot.get(..filled.bytes)).context("its driver names samples that it has not")?;
        Ok(Delivery::Samples(filled.block, bytes))
    }
}
