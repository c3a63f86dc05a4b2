//! A folder in which to run the program, and what is needed to judge its output.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use chrono::{DateTime, Utc};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::support::{free_port, get_json, wait_until};

/// The folder of the scripted SoapySDR driver, which is compiled once.
static DRIVERS: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("soapy");
    if cfg!(feature = "soapysdr") {
        let flags = ["-std=c++17", "-O1", "-shared", "-fPIC", "-lSoapySDR"];
        compile("c++", &["radio.cpp"], &flags, &folder.join("libscripted.so"));
    }
    folder
});

/// Builds from sources in this folder. Other test processes may be loading the product, so it is replaced in one step.
pub fn compile(compiler: &str, sources: &[&str], flags: &[&str], product: &Path) {
    fs::create_dir_all(product.parent().unwrap()).unwrap();
    let fresh = product.with_extension(format!("{}.new", std::process::id()));
    let mut command = Command::new(compiler);
    command.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/station")).args(["-Wall", "-Werror"]);
    assert!(command.args(sources).args(flags).arg("-o").arg(&fresh).status().expect("a compiler").success());
    fs::rename(fresh, product).unwrap();
}

pub struct Rig(tempfile::TempDir);

/// What a finished command left.
pub struct Outcome {
    pub is_success: bool,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { is_success: output.status.success(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    /// The lines of JSON from a command that must have succeeded.
    #[track_caller]
    pub fn spots(&self) -> Vec<Value> {
        assert!(self.is_success, "{}", self.stderr);
        json_lines(&self.stdout)
    }

    /// Asserts a failure with one message that holds all of these words.
    #[track_caller]
    pub fn assert_refused(&self, words: &[&str]) {
        assert!(!self.is_success, "accepted: {}", self.stdout);
        assert_eq!(self.stderr.trim().lines().count(), 1, "{}", self.stderr);
        assert!(words.iter().all(|word| self.stderr.contains(word)), "{words:?} are not all in: {}", self.stderr);
    }
}

impl Rig {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_default()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8_lossy(&self.read(name)).into_owned()
    }

    /// A program that sees no SoapySDR driver but the scripted one, and so touches neither hardware nor network.
    pub fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.0).env("SOAPY_SDR_ROOT", self.0.path()).env("SOAPY_SDR_PLUGIN_PATH", &*DRIVERS);
        command.env("HOME", self.0.path()).env_remove("XDG_CONFIG_HOME").stdin(Stdio::null());
        command
    }

    /// `bandskim` with these arguments, which are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(env!("CARGO_BIN_EXE_bandskim"));
        command.args(arguments.split_whitespace());
        command
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        Outcome::of(&mut self.command(arguments))
    }

    /// Simulates a recording, and returns the signals in it.
    pub fn simulate(&self, arguments: &str) -> Vec<Value> {
        self.run(&format!("simulate {arguments}")).spots()
    }

    /// Writes a config with these tables, and returns the port of its dashboard.
    pub fn configure(&self, tables: &str) -> u16 {
        let port = free_port();
        let head =
            format!("[station]\ncall = 'W1AW'\ngrid = 'FN31pr'\ndata_dir = 'data'\n[web]\nlisten = '127.0.0.1:{port}'");
        self.write("bandskim.toml", format!("{head}\n{tables}"));
        port
    }

    pub fn start(&self, tables: &str) -> Station<'_> {
        self.start_with(tables, &mut self.command("run --json"))
    }

    pub fn start_with(&self, tables: &str, command: &mut Command) -> Station<'_> {
        self.launch(self.configure(tables), command)
    }

    /// Starts a station whose config has been written, with its dashboard on this port.
    pub fn launch(&self, port: u16, command: &mut Command) -> Station<'_> {
        let create = |name| File::create(self.path(name)).unwrap();
        Station { rig: self, port, child: command.stdout(create("spots.jsonl")).stderr(create("log")).spawn().unwrap() }
    }
}

/// A running `bandskim run`.
pub struct Station<'a> {
    rig: &'a Rig,
    port: u16,
    pub child: Child,
}

impl Station<'_> {
    pub fn spots(&self) -> Vec<Value> {
        let text = self.rig.text("spots.jsonl");
        json_lines(&text[..text.rfind('\n').unwrap_or(0)])
    }

    pub fn log(&self) -> String {
        self.rig.text("log")
    }

    /// The health of one part, as the dashboard gets it.
    pub fn part(&self, kind: &str, name: &str) -> Value {
        let health = get_json(self.port, "/api/health");
        let parts = health["parts"].as_array().unwrap();
        parts.iter().find(|part| part["kind"] == kind && part["name"] == name).cloned().unwrap_or_default()
    }

    #[track_caller]
    pub fn wait_until(&mut self, what: &str, mut condition: impl FnMut(&Self) -> bool) {
        wait_until(what, || {
            let has_exited = self.child.try_wait().unwrap().is_some();
            condition(self) || has_exited && panic!("it exited before {what}")
        });
    }

    /// Sends SIGTERM, and returns all spots once it has exited cleanly.
    pub fn stop(&mut self) -> Vec<Value> {
        kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
        self.wait()
    }

    /// Returns all spots once it has exited cleanly by itself.
    pub fn wait(&mut self) -> Vec<Value> {
        wait_until("the station exits", || self.child.try_wait().unwrap().is_some());
        assert!(self.child.wait().unwrap().success());
        self.spots()
    }
}

impl Drop for Station<'_> {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if std::thread::panicking() {
            eprintln!("The station's log:\n{}", self.log());
        }
    }
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn number(value: &Value, key: &str) -> f64 {
    value[key].as_f64().unwrap_or_else(|| panic!("no {key} in {value}"))
}

pub fn unix_s(spot: &Value) -> f64 {
    spot["time"].as_str().unwrap().parse::<DateTime<Utc>>().unwrap().timestamp_millis() as f64 / 1e3
}

pub fn messages<'a>(spots: impl IntoIterator<Item = &'a Value>) -> BTreeSet<&'a str> {
    spots.into_iter().map(|spot| spot["message"].as_str().unwrap()).collect()
}

pub fn heard_by(receiver: &str, spots: &[Value]) -> Vec<Value> {
    spots.iter().filter(|spot| spot["receiver"] == receiver).cloned().collect()
}

/// The signal that a spot reports, if the `sent` ones repeat every `loop_s`. It must be on its dial, and in its slot.
#[track_caller]
pub fn signal_of<'a>(spot: &Value, sent: &'a [Value], loop_s: f64) -> &'a Value {
    let is_it = |signal: &&Value| {
        ["mode", "dial_hz", "message"].iter().all(|key| signal[key] == spot[key])
            && (unix_s(signal) - unix_s(spot)) % loop_s == 0.0
    };
    sent.iter().find(is_it).unwrap_or_else(|| panic!("this was never sent: {spot}"))
}

/// Asserts that there are just so many spots, each at the frequency and the time of a signal that was sent.
#[track_caller]
pub fn assert_heard(spots: &[Value], count: usize, sent: &[Value], loop_s: f64) {
    for spot in spots {
        let signal = signal_of(spot, sent, loop_s);
        let error = |key| (number(spot, key) - number(signal, key)).abs();
        assert!(error("audio_hz") < 1.0 && error("dt_s") < 0.15, "{spot} is not {signal}");
    }
    assert_eq!(spots.len(), count, "{:?}", messages(spots));
}
