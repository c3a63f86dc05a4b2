//! Whole stations on simulated streams: the share of one core that each takes, and its peak memory. Linux only.
//!
//! Run with `cargo bench --bench station -- [CASE] [SECONDS]`, where the cases are `hf`, `scale` and `slow`.
//! The samples come through a pipe from `bandskim simulate`, whose own time is not counted.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::process::{Command, Stdio};
use std::time::Duration;

const PROGRAM: &str = env!("CARGO_BIN_EXE_bandskim");
/// The unit of the times in /proc.
const TICKS_PER_S: f64 = 100.0;
const HF_BANDS: &str = "2190m,630m,160m,80m,60m,40m,30m,20m,17m,15m,12m,10m";

struct Case {
    name: &'static str,
    format: &'static str,
    rate: &'static str,
    center: &'static str,
    bands: &'static str,
    /// Each with its signals in a slot.
    modes: &'static [(&'static str, u8)],
    /// Each channel is decoded this many times, on dials a few hertz apart.
    copies: u64,
    seconds: u32,
}

/// All of HF from a direct-sampling receiver, with ten busy FT8 channels.
const HF: Case = Case {
    name: "hf",
    format: "s16",
    rate: "64.8M",
    center: "0",
    bands: HF_BANDS,
    modes: &[
        ("ft8", 30),
        ("ft4", 4),
        ("wspr", 8),
        ("fst4w-120", 1),
        ("fst4w-300", 1),
        ("fst4w-900", 1),
        ("fst4w-1800", 1),
    ],
    copies: 1,
    seconds: 1800,
};

const CASES: [Case; 4] = [
    HF,
    Case { name: "scale", seconds: 120, ..HF },
    Case { name: "scale", seconds: 120, copies: 10, ..HF },
    Case {
        name: "slow",
        format: "cs16",
        rate: "48k",
        center: "470k",
        bands: "630m",
        modes: &[("fst4w-1800", 3)],
        copies: 1,
        seconds: 5400,
    },
];

impl Case {
    fn config(&self, extra_dials: &str) -> String {
        let Self { format, rate, center, .. } = self;
        let bands: Vec<_> = self.bands.split(',').collect();
        let modes: Vec<_> = self.modes.iter().map(|(mode, _)| mode).collect();
        format!(
            "[station]\ncall = 'N0CALL'\ngrid = 'FN42'\ndata_dir = 'data'\n[web]\nlisten = '127.0.0.1:0'\n\
             [decoder]\nthreads = 1\n[[receiver]]\npipe = '-'\nformat = '{format}'\nsample_rate = '{rate}'\n\
             center_hz = '{center}'\nstart_time = '2026-01-01T12:00:00Z'\nbands = {bands:?}\nmodes = {modes:?}\n\
             extra_dials = [{extra_dials}]\n"
        )
    }

    fn simulator(&self, seconds: u32) -> Command {
        let modes: Vec<_> = self.modes.iter().map(|(mode, _)| *mode).collect();
        let signals: Vec<_> = self.modes.iter().map(|(_, signals)| signals.to_string()).collect();
        let mut command = Command::new(PROGRAM);
        command.args([
            "simulate",
            "--output",
            "-",
            "--format",
            self.format,
            "--rate",
            self.rate,
            "--center",
            self.center,
        ]);
        command.args(["--bands", self.bands, "--mode", &modes.join(","), "--signals", &signals.join(",")]);
        command.args(["--seconds", &seconds.to_string()]).stdout(Stdio::piped());
        command
    }

    fn run(&self, seconds: u32) {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        fs::write(path("bandskim.toml"), self.config("")).unwrap();
        let plan = Command::new(PROGRAM).arg("check").current_dir(&folder).output().unwrap().stdout;
        let plan = String::from_utf8(plan).unwrap();
        let channels: Vec<(u64, Vec<&str>)> = plan.lines().filter_map(channel).collect();
        let copies = channels.iter().flat_map(|(dial_hz, modes)| {
            (1..self.copies).map(move |copy| format!("{{ dial_hz = {}, modes = {modes:?} }},", dial_hz + copy))
        });
        fs::write(path("bandskim.toml"), self.config(&copies.collect::<String>())).unwrap();

        let mut simulator = self.simulator(seconds).spawn().unwrap();
        let mut station = Command::new(PROGRAM);
        station.args(["run", "--json"]).current_dir(&folder).stdin(simulator.stdout.take().unwrap());
        station.stdout(File::create(path("spots")).unwrap()).stderr(File::create(path("log")).unwrap());
        let mut station = station.spawn().unwrap();
        let usage = watch(station.id());
        let is_success = station.wait().unwrap().success() && simulator.wait().unwrap().success();
        let log = fs::read_to_string(path("log")).unwrap();
        assert!(is_success && !log.contains("dropped"), "{log}");

        let spots = fs::read_to_string(path("spots")).unwrap().lines().count();
        let cores = |ticks: f64| ticks / TICKS_PER_S / f64::from(seconds);
        let threads =
            ["device", "channelizer", "decoder"].map(|name| format!("{name} {:.3}", cores(usage.ticks_by_name[name])));
        println!(
            "{}: {} channels, {seconds} s, {spots} spots: {:.3} of a core ({}), {:.0} MB",
            self.name,
            channels.len() as u64 * self.copies,
            cores(usage.ticks),
            threads.join(", "),
            usage.peak_mb,
        );
    }
}

/// The dial and the modes in a line of `bandskim check`.
fn channel(line: &str) -> Option<(u64, Vec<&str>)> {
    let words: Vec<_> = line.split([' ', ',']).filter(|word| !word.is_empty()).collect();
    (words.get(4) == Some(&"Hz")).then_some((words.get(1)?.parse().ok()?, words.get(5..)?.to_vec()))
}

#[derive(Default)]
struct Usage {
    ticks: f64,
    ticks_by_name: BTreeMap<String, f64>,
    peak_mb: f64,
}

/// Follows a child process until it has exited.
fn watch(pid: u32) -> Usage {
    let stat = |folder: &std::path::Path| {
        let text = fs::read_to_string(folder.join("stat")).ok()?;
        let (name, rest) = text.split_once('(')?.1.rsplit_once(") ")?;
        let ticks = rest.split(' ').skip(11).take(2).filter_map(|field| field.parse::<f64>().ok()).sum::<f64>();
        Some((name.to_owned(), ticks))
    };
    let (folder, mut usage) = (std::path::PathBuf::from(format!("/proc/{pid}")), Usage::default());
    loop {
        let status = fs::read_to_string(folder.join("status")).unwrap();
        usage.ticks = stat(&folder).unwrap().1;
        let Some(peak) = status.lines().find_map(|line| line.strip_prefix("VmHWM:")) else { return usage };
        usage.peak_mb = peak.trim_end_matches("kB").trim().parse::<f64>().unwrap() * 1024.0 / 1e6;
        usage.ticks_by_name.extend(folder.join("task").read_dir().unwrap().filter_map(|task| stat(&task.ok()?.path())));
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn main() {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let seconds = words.iter().find_map(|word| word.parse().ok());
    let name = words.iter().find(|word| word.parse::<u32>().is_err());
    for case in CASES.iter().filter(|case| name.is_none_or(|name| name == case.name)) {
        case.run(seconds.unwrap_or(case.seconds));
    }
}
