//! The program on a test bench: a radio, a sound card, and a clock that can be put forward to the next slot.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::LazyLock;

use chrono::{DateTime, TimeDelta, Utc};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use crate::radio::Radio;
use crate::support::{free_port, get_json, wait_until};

pub const CARD_RATE_HZ: f64 = 44_100.0;

/// The fields of `knobs` in hardware.c.
#[derive(Clone, Copy)]
pub enum Knob {
    ClockOffsetNs,
    Unsynchronised,
    Panic,
    ModemLines,
    CardMode,
    FirstSoundNs,
}

#[derive(Clone, Copy)]
pub enum CardMode {
    Play,
    /// Takes the rest of a transmission as fast as it comes.
    Rush,
    Unplug,
    Stall,
    /// Runs dry for 0.6 s, says so, and then plays again.
    Underrun,
}

static HARDWARE: LazyLock<PathBuf> = LazyLock::new(|| {
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("beacon-hardware.so");
    let draft = library.with_extension(std::process::id().to_string());
    let mut compiler = Command::new("cc");
    compiler.args(["-O2", "-Wall", "-Wextra", "-shared", "-fPIC", "-DPIC", "-o"]).arg(&draft);
    let status = compiler.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/beacon/hardware.c")).arg("-lasound").status();
    assert!(status.expect("a C compiler").success());
    fs::rename(draft, &library).unwrap();
    library
});

pub struct Bench {
    pub radio: Radio,
    folder: TempDir,
    knobs: File,
    web_port: u16,
}

impl Bench {
    /// `keys` go into `[beacon]`, in place of the usual ones of the same name. More sections may follow them.
    pub fn new(keys: &str) -> Self {
        Self::with_rigctld(&["-P", "RIG"], keys)
    }

    pub fn with_rigctld(options: &[&str], keys: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let knobs = File::create_new(folder.path().join("knobs")).unwrap();
        knobs.set_len(4096).unwrap();
        let bench = Self { radio: Radio::start(options), folder, knobs, web_port: free_port() };
        // The names are among the few that cpal looks for.
        let cards = format!("pcm_type.bench.lib {:?}\npcm.pipewire.type bench\npcm.oss.type null\n", *HARDWARE);
        fs::write(bench.path("alsa.conf"), cards).unwrap();
        bench.configure(keys);
        bench.set_clock("2027-03-14T11:58:30Z".parse().unwrap());
        bench
    }

    pub fn configure(&self, keys: &str) {
        let rigctld = format!("rigctld = '{}'", self.radio.address());
        let pace = if keys.contains("turn =") { "" } else { "percent = 100" };
        let usual = ["enabled = true", "power_dbm = 23", "bands = ['20m']", pace, "sound_card = 'Pipe'", &rigctld];
        let own_keys = keys.split("\n[").next().unwrap();
        let is_replaced = |line: &&str| own_keys.lines().any(|own| own.split(' ').next() == line.split(' ').next());
        let usual = usual.into_iter().filter(|line| !is_replaced(line)).collect::<Vec<_>>().join("\n");
        let station = "[station]\ncall = 'W1AW'\ngrid = 'FN31pr'\ndata_dir = 'data'";
        let config = format!("{station}\n[web]\nlisten = '127.0.0.1:{}'\n[beacon]\n{usual}\n{keys}\n", self.web_port);
        fs::write(self.path("bandskim.toml"), config).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn set(&self, knob: Knob, value: i64) {
        self.knobs.write_all_at(&value.to_ne_bytes(), 8 * knob as u64).unwrap();
    }

    pub fn get(&self, knob: Knob) -> i64 {
        let mut bytes = [0; 8];
        self.knobs.read_exact_at(&mut bytes, 8 * knob as u64).unwrap();
        i64::from_ne_bytes(bytes)
    }

    pub fn card(&self, mode: CardMode) {
        self.set(Knob::CardMode, mode as i64);
    }

    pub fn clock(&self) -> DateTime<Utc> {
        Utc::now() + TimeDelta::nanoseconds(self.get(Knob::ClockOffsetNs))
    }

    pub fn set_clock(&self, time: DateTime<Utc>) {
        self.set(Knob::ClockOffsetNs, (time - Utc::now()).num_nanoseconds().unwrap());
    }

    /// Puts the clock forward to just before the next even minute, which it returns.
    pub fn skip_to_next_slot(&self) -> DateTime<Utc> {
        let slot = DateTime::from_timestamp((self.clock().timestamp() + 10) / 120 * 120 + 120, 0).unwrap();
        self.card(CardMode::Play);
        self.set(Knob::FirstSoundNs, 0);
        self.set_clock(slot - TimeDelta::milliseconds(2500));
        slot
    }

    /// Waits for the card's first sample that is not zero, and gives the time at which it is heard.
    #[track_caller]
    pub fn wait_for_sound(&self) -> DateTime<Utc> {
        wait_until("the card plays", || self.get(Knob::FirstSoundNs) != 0);
        DateTime::from_timestamp_nanos(self.get(Knob::FirstSoundNs))
    }

    /// What the card has played since that sample.
    pub fn sound(&self) -> Vec<f32> {
        let bytes = fs::read(self.path("sound.raw")).unwrap();
        bytes.as_chunks().0.iter().map(|&sample| f32::from(i16::from_ne_bytes(sample)) / 32_768.0).collect()
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_bandskim"));
        command.args(arguments).current_dir(self.folder.path()).stdin(Stdio::null()).env("LD_PRELOAD", &*HARDWARE);
        let files = [("ALSA_CONFIG_PATH", "alsa.conf"), ("BENCH_KNOBS", "knobs"), ("BENCH_SOUND", "sound.raw")];
        command.envs(files.map(|(name, file)| (name, self.path(file))));
        command
    }

    /// What a command that must succeed prints.
    #[track_caller]
    pub fn output(&self, arguments: &[&str]) -> String {
        let Output { status, stdout, stderr } = self.command(arguments).output().unwrap();
        assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
        String::from_utf8(stdout).unwrap()
    }

    #[track_caller]
    pub fn assert_refused(&self, arguments: &[&str], complaint: &str) {
        let Output { status, stderr, .. } = self.command(arguments).output().unwrap();
        let stderr = String::from_utf8_lossy(&stderr);
        assert!(status.code() == Some(1) && stderr.contains(complaint), "{status}, wanted {complaint:?}: {stderr}");
    }

    pub fn spawn(&self, arguments: &[&str]) -> Program {
        let log = File::options().create(true).append(true).open(self.path("log")).unwrap();
        Program(self.command(arguments).stdout(Stdio::null()).stderr(log).spawn().unwrap())
    }

    /// Starts the station, and waits until its beacon waits for a slot.
    pub fn run(&self) -> Program {
        let station = self.spawn(&["run"]);
        wait_until("the dashboard is up", || std::net::TcpStream::connect(("127.0.0.1", self.web_port)).is_ok());
        self.wait_for_reason("next: ");
        station
    }

    /// Has the running station begin its next transmission.
    #[track_caller]
    pub fn go_on_air(&self) -> DateTime<Utc> {
        let slot = self.skip_to_next_slot();
        self.wait_for_sound();
        slot
    }

    /// What the programs that were spawned have written to standard error.
    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    pub fn api(&self, path: &str) -> Value {
        get_json(self.web_port, path)
    }

    /// The beacon's part of the station's health.
    pub fn health(&self) -> Value {
        let parts = self.api("/api/health")["parts"].take();
        parts.as_array().unwrap().iter().find(|part| part["kind"] == "beacon").cloned().unwrap_or_default()
    }

    #[track_caller]
    pub fn wait_for_reason(&self, words: &str) {
        let says = || self.health()["reason"].as_str().is_some_and(|reason| reason.contains(words));
        wait_until(&format!("the beacon says {words:?}"), says);
    }

    /// The stored transmission of a slot, once it has ended.
    #[track_caller]
    pub fn outcome(&self, slot: DateTime<Utc>) -> Value {
        let mut newest = Value::Null;
        wait_until("the transmission is stored with its outcome", || {
            newest = self.api("/api/transmissions")["transmissions"][0].clone();
            newest["time"] == serde_json::json!(slot) && !newest["duration_s"].is_null()
        });
        newest
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        // A guard that still owes a release would outlive the radio, and call its port for ever.
        let folder = self.folder.path().canonicalize().unwrap();
        let runs_here = |entry: &fs::DirEntry| fs::read_link(entry.path().join("cwd")).is_ok_and(|cwd| cwd == folder);
        for guard in fs::read_dir("/proc").unwrap().flatten().filter(runs_here).filter_map(|entry| pid_of(&entry)) {
            kill_process(guard, Signal::KILL).ok();
        }
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}

/// A running bandskim, which is killed when it is dropped.
pub struct Program(pub Child);

impl Program {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    /// Its one child process, once there is one.
    pub fn guard(&self) -> Pid {
        let child = |entry: fs::DirEntry| {
            let status = fs::read_to_string(entry.path().join("status")).ok()?;
            let is_child = status.contains(&format!("\nPPid:\t{}\n", self.0.id())) && !status.contains("zombie");
            pid_of(&entry).filter(|_| is_child)
        };
        let mut guard = None;
        wait_until("there is a guard", || {
            guard = fs::read_dir("/proc").unwrap().flatten().find_map(child);
            guard.is_some()
        });
        guard.unwrap()
    }

    pub fn wait(&mut self) -> ExitStatus {
        wait_until("the program ends", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap()
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

fn pid_of(entry: &fs::DirEntry) -> Option<Pid> {
    Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)
}

pub fn is_running(process: Pid) -> bool {
    fs::read_to_string(format!("/proc/{}/status", process.as_raw_pid())).is_ok_and(|status| !status.contains("zombie"))
}
