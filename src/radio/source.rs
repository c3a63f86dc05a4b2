//! The kinds of source: how each is reached, and which keys it takes.

use std::fmt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::{Profile, Radio, pipe, playback, rtl_tcp, simulated, soapy};
use crate::dsp::format::Format;

/// How to reach a radio.
#[derive(Clone, Debug)]
pub(crate) enum Source {
    Soapy(String),
    RtlTcp(rtl_tcp::RtlTcpAddress),
    /// With a Unix time for its first sample, a pipe is a replay.
    Pipe {
        path: PathBuf,
        format: Format,
        start_s: Option<f64>,
    },
    SoundCard(String),
    /// The rate and the centre are the user's, for a recording that does not state its own.
    Recording {
        path: PathBuf,
        format: Option<Format>,
        rate_hz: Option<f64>,
        centre_hz: Option<f64>,
    },
    Simulated(crate::sim::Scene),
}

impl Source {
    /// The keys of a `[[receiver]]` that only some kinds of source take.
    pub fn keys(&self) -> &'static [&'static str] {
        match self {
            Self::Soapy(_) => {
                &["antenna", "bandwidth_hz", "stream", "clock", "channel", "gain", "settings", "hop", "schedule"]
            }
            Self::RtlTcp(_) => &["gain", "settings", "hop", "schedule"],
            Self::Pipe { .. } => &["dial_hz", "format", "start_time"],
            Self::SoundCard(_) => &["dial_hz", "channel"],
            Self::Recording { .. } => &["dial_hz", "format"],
            Self::Simulated(_) => &[],
        }
    }

    pub fn is_tunable(&self) -> bool {
        matches!(self, Self::Soapy(_) | Self::RtlTcp(_))
    }

    pub fn open(&self) -> Result<Box<dyn Radio>> {
        let open = || -> Result<Box<dyn Radio>> {
            Ok(match self {
                Self::Soapy(args) => Box::new(soapy::Soapy::open(args)?),
                #[cfg(feature = "audio")]
                Self::SoundCard(name) => Box::new(super::sound_card::SoundCard::open(name)?),
                #[cfg(not(feature = "audio"))]
                Self::SoundCard(_) => {
                    anyhow::bail!("this build has no sound cards; build it with the default features")
                }
                Self::RtlTcp(address) => Box::new(rtl_tcp::RtlTcp::open(address)?),
                Self::Pipe { path, format, start_s } => Box::new(pipe::Pipe::open(path, *format, *start_s)?),
                Self::Recording { path, format, rate_hz, centre_hz } => {
                    Box::new(playback::Playback::open(path, *format, *rate_hz, *centre_hz)?)
                }
                Self::Simulated(scene) => Box::new(simulated::Simulated::new(scene.clone())),
            })
        };
        open().with_context(|| format!("{self} cannot be opened"))
    }

    /// What it should offer, as far as that can be told without opening it.
    pub fn expected_profile(&self) -> Result<Profile> {
        Ok(match self {
            Self::Soapy(args) => soapy::expected_profile(args)?,
            Self::RtlTcp(_) => rtl_tcp::expected_profile(),
            Self::SoundCard(_) => Profile::at_rate(crate::audio::USUAL_RATE_HZ.into()),
            _ => Profile::any(),
        })
    }

    /// The same for all the names of one thing whose samples can be read only once. `None` for a file.
    pub fn identity(&self) -> Option<String> {
        match self {
            Self::Soapy(args) => Some(format!("{:?}", soapy::DeviceArgs::parse(args).ok()?)),
            Self::RtlTcp(address) => Some(format!("rtl_tcp {}", address.to_string().to_lowercase())),
            Self::Pipe { path, .. } => pipe_identity(path),
            Self::SoundCard(name) => Some(format!("card {}", crate::audio::identity(name))),
            Self::Recording { .. } | Self::Simulated(_) => None,
        }
    }
}

fn pipe_identity(path: &Path) -> Option<String> {
    let is_stream = |kind: std::fs::FileType| kind.is_fifo() || kind.is_char_device();
    let is_file = path != Path::new("-") && path.metadata().is_ok_and(|metadata| !is_stream(metadata.file_type()));
    // The FIFO itself may be made only later.
    let through_folder =
        || Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
    let real = path.canonicalize().ok().or_else(through_folder).unwrap_or(path.to_owned());
    (!is_file).then(|| format!("pipe {}", real.display()))
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Soapy(args) => write!(f, "the device {args:?}"),
            Self::RtlTcp(address) => write!(f, "rtl_tcp at {address}"),
            Self::Pipe { path, .. } if path.as_os_str() == "-" => f.write_str("standard input"),
            Self::Pipe { path, .. } => write!(f, "the pipe {}", path.display()),
            Self::SoundCard(name) => write!(f, "the sound card {name:?}"),
            Self::Recording { path, .. } => write!(f, "the recording {}", path.display()),
            Self::Simulated(_) => f.write_str("a simulated radio"),
        }
    }
}
