//! The config file, gathered from each part's own settings.

mod beacon;
mod explain;
mod lenient;
mod receiver;
#[cfg(test)]
mod tests;
mod values;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;

pub(crate) use self::receiver::{Moment, ReceiverSettings};
pub(crate) use self::values::{AudioRange, Bands, parse_call};
use crate::decode::Depth;
use crate::ham::geo::Locator;
use crate::modes::{Mode, Passband};
use crate::plumbing::text::decode_text;
use crate::report::{cluster, mqtt, pskreporter, wsjtx_udp, wsprnet};
use crate::{store, web};

pub(crate) const FILE_NAME: &str = "bandskim.toml";
const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_RECEIVERS: usize = 64;
const MAX_THREADS: usize = 1024;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    pub station: StationSettings,
    #[serde(default, rename = "receiver")]
    pub receivers: Vec<ReceiverSettings>,
    #[serde(default)]
    pub decoder: DecoderSettings,
    #[serde(default)]
    pub store: store::Settings,
    #[serde(default)]
    pub wsprnet: wsprnet::Settings,
    #[serde(default)]
    pub pskreporter: pskreporter::Settings,
    #[serde(default)]
    pub mqtt: mqtt::Settings,
    #[serde(default)]
    pub web: web::Settings,
    #[serde(default)]
    pub cluster: cluster::Settings,
    #[serde(default)]
    pub wsjtx_udp: wsjtx_udp::Settings,
    pub beacon: Option<crate::beacon::Settings>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StationSettings {
    #[serde(deserialize_with = "values::call")]
    pub call: String,
    pub grid: Locator,
    pub data_dir: Option<PathBuf>,
}

impl StationSettings {
    /// The configured folder, else the one that systemd provides, else the user's.
    pub fn data_dir(&self) -> PathBuf {
        let of_service = || std::env::var_os("STATE_DIRECTORY").map(PathBuf::from);
        let of_user = || dirs::data_dir().unwrap_or_default().join("bandskim");
        self.data_dir.clone().or_else(of_service).unwrap_or_else(of_user)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DecoderSettings {
    /// One for each core if not given.
    pub threads: Option<usize>,
    /// The depth that is kept unless the machine cannot keep up.
    pub depth: Depth,
    /// Whether spare CPU goes into a greater depth.
    pub deepen: bool,
    pub passband: BTreeMap<Mode, AudioRange>,
}

impl Default for DecoderSettings {
    fn default() -> Self {
        Self { threads: None, depth: Depth::default(), deepen: true, passband: BTreeMap::new() }
    }
}

impl DecoderSettings {
    pub fn passband(&self, mode: Mode) -> Passband {
        self.passband.get(&mode).map_or(mode.passband(), |range| range.0)
    }
}

/// Which code page a file is in cannot be told, so such a file may leave ASCII only in its comments.
fn text_of(bytes: &[u8]) -> Result<String> {
    let (text, is_unicode) = (decode_text(bytes), bytes.contains(&0) || str::from_utf8(bytes).is_ok());
    let is_doubtful = |line: &str| !is_unicode && !line.split('#').next().unwrap_or_default().is_ascii();
    match text.lines().position(is_doubtful) {
        Some(index) => bail!("line {}: its text is in an unknown encoding; save the file as UTF-8", index + 1),
        None => Ok(text),
    }
}

impl Config {
    /// Reads the given file, or the first that exists of the usual ones.
    pub fn load(path: Option<&Path>) -> Result<Self> {
        let path = Self::locate(path)?;
        let mut bytes = Vec::new();
        let read = File::open(&path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
        read.map_err(|error| anyhow!("{} cannot be read: {error}; `bandskim init` writes a config", path.display()))?;
        let parsed = if bytes.len() as u64 <= MAX_FILE_BYTES {
            text_of(&bytes).and_then(|text| Self::parse(&text))
        } else {
            Err(anyhow!("it is over the limit of 1 MiB, so it can hardly be a config"))
        };
        let mut config = parsed.with_context(|| path.display().to_string())?;
        config.resolve_paths(path.parent().unwrap_or(Path::new("")));
        Ok(config)
    }

    /// The file that `load` reads.
    pub fn locate(path: Option<&Path>) -> Result<PathBuf> {
        let folders =
            [Some(PathBuf::new()), dirs::config_dir().map(|dir| dir.join("bandskim")), Some("/etc/bandskim".into())];
        let mut usual = folders.into_iter().flatten().map(|folder| folder.join(FILE_NAME));
        path.map(Path::to_owned).or_else(|| usual.find(|path| path.exists())).with_context(|| {
            format!(
                "there is no {FILE_NAME} here, in ~/.config/bandskim or in /etc/bandskim; write one with `bandskim \
                 init`, or name it with --config"
            )
        })
    }

    pub fn parse(text: &str) -> Result<Self> {
        let mut config: Self = lenient::from_toml(text).map_err(anyhow::Error::msg)?;
        ensure!(config.receivers.len() <= MAX_RECEIVERS, "it has more than the limit of {MAX_RECEIVERS} receivers");
        let has_fit_threads = config.decoder.threads.is_none_or(|threads| (1..=MAX_THREADS).contains(&threads));
        ensure!(has_fit_threads, "[decoder] threads must be 1 to {MAX_THREADS}; leave it out for one on each core");
        for index in 0..config.receivers.len() {
            let (earlier, rest) = config.receivers.split_at_mut(index);
            let receiver = &mut rest[0];
            if receiver.name.is_empty() {
                receiver.name = format!("rx{}", index + 1);
            }
            let name = &receiver.name;
            ensure!(earlier.iter().all(|other| other.name != *name), "two receivers are named {name:?}; rename one");
            receiver.validate().with_context(|| format!("receiver {name:?}"))?;
        }
        Ok(config)
    }

    /// Makes paths mean the same wherever the program is started.
    fn resolve_paths(&mut self, folder: &Path) {
        let sources = self.receivers.iter_mut().flat_map(|receiver| [&mut receiver.pipe, &mut receiver.recording]);
        let others = [&mut self.station.data_dir, &mut self.mqtt.ca_file, &mut self.mqtt.password_file];
        for path in sources.chain(others).flatten().filter(|path| *path != Path::new("-")) {
            *path = match (path.strip_prefix("~"), dirs::home_dir()) {
                (Ok(rest), Some(home)) => home.join(rest),
                _ => folder.join(&path),
            };
        }
    }
}
