//! Processes that the tests start: a broker, and bandskim as a hub or a station.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::net::TcpStream;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Output, Stdio};

use chrono::{DateTime, Utc};
use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, prlimit};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{free_port, get_json, wait_until};

/// A child process that does not outlive its test.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        Self(command.spawn().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}")))
    }

    /// Asks it to end, and checks that it ends well.
    pub fn terminate(mut self) {
        kill_process(Pid::from_child(&self.0), Signal::TERM).unwrap();
        assert!(self.0.wait().unwrap().success());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

pub fn bandskim<S: AsRef<OsStr>>(args: impl IntoIterator<Item = S>) -> Output {
    Command::new(env!("CARGO_BIN_EXE_bandskim")).args(args).output().unwrap()
}

/// A Mosquitto that remembers nothing across a restart.
pub struct Broker {
    pub port: u16,
    pub directory: TempDir,
    process: Option<Process>,
}

impl Broker {
    pub fn start() -> Self {
        Self::start_with(TempDir::new().unwrap(), "allow_anonymous true")
    }

    pub fn start_with(directory: TempDir, settings: &str) -> Self {
        let port = free_port();
        // Without `user`, a broker that root starts could not read the test's files.
        let config = format!("user root\nmax_queued_messages 0\nlistener {port} 127.0.0.1\n{settings}\n");
        fs::write(directory.path().join("mosquitto.conf"), config).unwrap();
        let mut broker = Self { port, directory, process: None };
        broker.come_up();
        broker
    }

    pub fn come_up(&mut self) {
        let mut command = Command::new("mosquitto");
        command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap())).current_dir(&self.directory);
        self.process = Some(Process::spawn(command.args(["-c", "mosquitto.conf"]).stderr(Stdio::null())));
        wait_until("the broker listens", || TcpStream::connect(("127.0.0.1", self.port)).is_ok());
    }

    pub fn crash(&mut self) {
        self.process = None;
    }

    pub fn config(&self) -> String {
        format!("[mqtt]\nenabled = true\naddress = \"127.0.0.1:{}\"\n", self.port)
    }

    /// One of Mosquitto's own clients, aimed at this broker.
    pub fn client(&self, program: &str, topic: &str) -> Command {
        let mut command = Command::new(program);
        command.args(["-h", "127.0.0.1", "-p", &self.port.to_string(), "-q", "1", "-t", topic]);
        command
    }

    pub fn publish(&self, topic: &str, messages: &[Value]) {
        let mut client = Process::spawn(self.client("mosquitto_pub", topic).arg("-l").stdin(Stdio::piped()));
        let lines: String = messages.iter().map(|message| format!("{message}\n")).collect();
        client.0.stdin.take().unwrap().write_all(lines.as_bytes()).unwrap();
        assert!(client.0.wait().unwrap().success());
    }
}

/// bandskim with a config and a data directory of its own, which outlast its process.
pub struct Node {
    pub web_port: u16,
    pub directory: TempDir,
    process: Option<Process>,
}

impl Node {
    pub fn new(sections: &str) -> Self {
        let node = Self { web_port: free_port(), directory: TempDir::new().unwrap(), process: None };
        node.configure(sections);
        node
    }

    pub fn configure(&self, sections: &str) {
        let station = "[station]\ncall = \"W1AW\"\ngrid = \"FN31pr\"\ndata_dir = \"data\"\n";
        let web = format!("[web]\nlisten = \"127.0.0.1:{}\"\n", self.web_port);
        fs::write(self.config(), format!("{station}{web}{sections}")).unwrap();
    }

    pub fn config(&self) -> PathBuf {
        self.directory.path().join("bandskim.toml")
    }

    pub fn data(&self) -> PathBuf {
        self.directory.path().join("data")
    }

    /// Another program's connection to its store.
    pub fn database(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.data().join("bandskim.sqlite")).unwrap()
    }

    /// `hub` or `run`, with its log and its temporary files in the node's directory.
    pub fn command(&self, verb: &str) -> Command {
        let log = File::options().create(true).append(true).open(self.directory.path().join("log")).unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_bandskim"));
        command.args([verb, "--config"]).arg(self.config()).env("TMPDIR", self.directory.path());
        command.stdout(Stdio::null()).stderr(log);
        command
    }

    pub fn launch(&mut self, command: &mut Command) -> &mut Child {
        &mut self.process.insert(Process::spawn(command)).0
    }

    pub fn start_hub(&mut self) {
        self.launch(&mut self.command("hub"));
        wait_until("the hub has started", || self.part("mqtt").is_object());
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.process.as_ref().unwrap().0)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    /// Lets the kernel refuse every commit, by a limit on the size of files that leaves room for a short log.
    pub fn fill_disk(&self, is_full: bool) {
        let limit = Rlimit { current: is_full.then_some(8192), maximum: None };
        prlimit(Some(self.pid()), Resource::Fsize, limit).unwrap();
    }

    /// Overwrites the first page of a table, while the node is stopped.
    pub fn wreck(&self, table: &str) {
        let sql = "SELECT (rootpage - 1) * page_size FROM sqlite_schema, pragma_page_size WHERE name = ?";
        let offset: i64 = self.database().query_row(sql, [table], |row| row.get(0)).unwrap();
        let file = File::options().write(true).open(self.data().join("bandskim.sqlite")).unwrap();
        file.write_all_at(&[0x55; 512], offset as u64).unwrap();
    }

    /// Asks it to end, and tells how it did.
    pub fn end(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        let mut process = self.process.take().unwrap();
        wait_until("it has ended", || process.0.try_wait().unwrap().is_some());
        process.0.wait().unwrap()
    }

    /// Starts a station that reads its samples from the returned pipe, and ends when that does.
    pub fn start_station(&mut self) -> impl Write + use<> {
        self.launch(self.command("run").stdin(Stdio::piped())).stdin.take().unwrap()
    }

    pub fn stop(&mut self) {
        self.process.take().unwrap().terminate();
    }

    /// Waits for it to end by itself.
    pub fn wait(&mut self) {
        assert!(self.process.take().unwrap().0.wait().unwrap().success());
    }

    /// As `kill -9` does.
    pub fn crash(&mut self) {
        self.process = None;
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.directory.path().join("log")).unwrap()
    }

    pub fn get(&self, path: &str) -> Value {
        get_json(self.web_port, path)
    }

    /// One entry of the health report, or `Null`.
    pub fn part(&self, name: &str) -> Value {
        let health = self.get("/api/health");
        health["parts"].as_array().into_iter().flatten().find(|part| part["name"] == name).cloned().unwrap_or_default()
    }

    /// The output of `bandskim spots`.
    pub fn export(&self, args: &[&str]) -> String {
        let output = bandskim(["spots", "--config", self.config().to_str().unwrap()].iter().chain(args));
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn export_json(&self, args: &[&str]) -> Vec<Value> {
        self.export(&[args, &["--json"]].concat()).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// A hub on a broker of its own, and a station "north" that the test plays.
pub struct Rig {
    pub hub: Node,
    pub broker: Broker,
    last_id: usize,
}

impl Rig {
    pub fn start(sections: &str) -> Self {
        let broker = Broker::start();
        let mut rig = Self { hub: Node::new(&format!("{}{sections}", broker.config())), broker, last_id: 0 };
        rig.hub.start_hub();
        rig.greet();
        rig
    }

    /// The hub subscribes to health after spots and noise, so once it knows of the station it will miss nothing.
    pub fn greet(&self) {
        let heartbeat = [json!({"ok": true, "time": Utc::now(), "parts": [], "database": "test"})];
        wait_until("the hub has subscribed", || {
            self.broker.publish("bandskim/north/health", &heartbeat);
            self.hub.part("north").is_object()
        });
    }

    /// Returns once the hub has stored them.
    pub fn hear(&mut self, spots: &[Value]) {
        let stored = |hub: &Node| hub.part("database")["figures"]["spots_total"].as_f64().unwrap_or(0.0) as usize;
        let before = stored(&self.hub);
        self.publish("spots", spots);
        wait_until("the spots are stored", || stored(&self.hub) == before + spots.len());
    }

    pub fn measure_noise(&mut self, readings: &[Value]) {
        self.publish("noise", readings);
        wait_until("the noise is stored", || self.hub.export_json(&["--noise"]).len() == readings.len());
    }

    pub fn publish(&mut self, journal: &str, rows: &[Value]) {
        let envelop = |row: &Value| {
            self.last_id += 1;
            with(row, json!({"id": self.last_id, "previous_id": self.last_id - 1, "database": "test"}))
        };
        let messages: Vec<_> = rows.iter().map(envelop).collect();
        self.broker.publish(&format!("bandskim/north/{journal}"), &messages);
    }
}

/// The start of a two-minute slot, some slots before the one in which the tests began.
pub fn slots_ago(slots: i64) -> DateTime<Utc> {
    static NOW_S: std::sync::LazyLock<i64> = std::sync::LazyLock::new(|| Utc::now().timestamp());
    DateTime::from_timestamp((*NOW_S / 120 - slots) * 120, 0).unwrap()
}

/// A CQ on 20 m FT8.
pub fn cq(call: &str, grid: &str) -> Value {
    json!({
        "time": slots_ago(0), "mode": "ft8", "dial_hz": 14_074_000, "audio_hz": 1234.5, "snr_db": -12.3, "dt_s": 0.2,
        "drift_hz": 0.0, "message": format!("CQ {call} {grid}"), "call": call, "grid": grid, "assisted": false,
        "cq": true, "call_guessed": false, "receiver": "hf", "reporter": "W1AW", "reporter_grid": "FN31pr",
        "simulated": false,
    })
}

/// A beacon on 40 m WSPR.
pub fn beacon(call: &str, grid: &str) -> Value {
    let changes = json!({
        "mode": "wspr", "dial_hz": 7_038_600, "audio_hz": 1466.27, "snr_db": -24.0, "spread_hz": 0.125, "cq": false,
        "message": format!("{call} {grid} 23"), "dbm": 23,
    });
    with(&cq(call, grid), changes)
}

pub fn noise(slots: i64, fft_dbfs_hz: f64) -> Value {
    json!({
        "time": slots_ago(slots), "receiver": "hf", "dial_hz": 7_038_600, "fft_dbfs_hz": fft_dbfs_hz,
        "rms_dbfs_hz": fft_dbfs_hz + 1.0, "calibration_db": -20.0, "overloads": 2,
    })
}

/// An object with some fields changed.
pub fn with(object: &Value, changes: Value) -> Value {
    let mut changed = object.clone();
    changed.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    changed
}

/// A different plausible call for each number below 17576.
pub fn call(number: usize) -> String {
    let letter = |place: usize| char::from(b'A' + (number / place % 26) as u8);
    format!("G4{}{}{}", letter(676), letter(26), letter(1))
}
