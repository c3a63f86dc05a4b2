//! Debian's own SoapySDR modules, librtlsdr and rtl_tcp, over the emulated radios in `hardware/`.
//!
//! Modules may search the network as they load, so each test runs in a network of its own.
//! Run them with `cargo test --test station -- --ignored namespace`.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::LazyLock;

use chrono::Utc;
use serde_json::Value;

use crate::rig::{Outcome, Rig, Station, compile, heard_by, number, unix_s};
use crate::support::wait_until;

const MESSAGE: &str = "CQ K1ABC FN42";
const DIALS_HZ: [(&str, u64); 12] = [
    ("160m", 1_840_000),
    ("80m", 3_573_000),
    ("60m", 5_357_000),
    ("40m", 7_074_000),
    ("30m", 10_136_000),
    ("20m", 14_074_000),
    ("17m", 18_100_000),
    ("15m", 21_074_000),
    ("12m", 24_915_000),
    ("10m", 28_074_000),
    ("6m", 50_313_000),
    ("2m", 144_174_000),
];

/// The folder of the emulated libraries and programs.
static HARDWARE: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("hardware");
    let libraries = [
        ("dongles", "libusb-1.0.so.0"),
        ("airspy", "libairspy.so.0"),
        ("hackrf", "libhackrf.so.0"),
        ("clock", "clock.so"),
    ];
    for (source, product) in libraries.into_iter().chain([("red_pitaya", "red_pitaya")]) {
        let kind = if product.contains(".so") { "-shared" } else { "-pie" };
        let sources = [&format!("hardware/{source}.c"), "hardware/air.c"];
        compile("cc", &sources, &["-O3", "-fcx-limited-range", "-fPIC", kind, "-lm"], &folder.join(product));
    }
    folder
});

/// Runs the calling test again in a network with only loopback. Returns whether this is that run.
fn is_in_own_network() -> bool {
    // With loopback's own packet size, the Red Pitaya's module stalls under any client.
    const ENTER: &str = "ip link set lo up mtu 1500 gso_max_size 1500 gso_max_segs 1 && exec \"$@\"";
    if std::env::var_os("IN_OWN_NETWORK").is_some() {
        return true;
    }
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--net", "sh", "-c", ENTER, "sh"]).arg(std::env::current_exe().unwrap());
    command.args(["--ignored", "--nocapture", "--exact", std::thread::current().name().unwrap()]);
    let outcome = Outcome::of(command.env("IN_OWN_NETWORK", "1"));
    print!("{}", outcome.stdout);
    assert!(outcome.is_success && outcome.stdout.contains("1 passed"), "{}", outcome.stderr);
    false
}

fn system_file(name: &str) -> String {
    let found = Outcome::of(Command::new("find").args(["/usr/lib", "-name", name])).stdout;
    found.lines().next().unwrap_or_else(|| panic!("{name} is not installed; scripts/test installs it")).to_owned()
}

/// A computer with some radios plugged in.
struct Shack {
    rig: Rig,
    environment: BTreeMap<&'static str, String>,
    servers: Vec<Child>,
}

impl Shack {
    /// `radios` are the variables that the sources in `hardware/` describe.
    fn new(radios: &[(&'static str, &str)]) -> Self {
        let vector = include_str!("../vectors/ft8.tsv").lines().find(|line| line.starts_with(MESSAGE)).unwrap();
        let modules = ["librtlsdrSupport.so", "libairspySupport.so", "libHackRFSupport.so", "libRedPitaya.so"];
        // Another build of librtlsdr can be tried by putting its folder in this variable.
        let others = std::env::var("BANDSKIM_TEST_LIBRARIES").unwrap_or_default();
        let mut environment = BTreeMap::from([
            ("SOAPY_SDR_PLUGIN_PATH", modules.map(system_file).join(":")),
            ("LD_LIBRARY_PATH", format!("{}:{others}", HARDWARE.display())),
            ("LD_PRELOAD", HARDWARE.join("clock.so").display().to_string()),
            ("AIR_CLOCK_AHEAD_S", "0".to_owned()),
            ("AIR_TONES", vector.rsplit('\t').next().unwrap().to_owned()),
            ("AIR_DIALS_HZ", DIALS_HZ.map(|(_, hz)| hz.to_string()).join(",")),
            ("AIR_LOG", "hardware.log".to_owned()),
        ]);
        environment.extend(radios.iter().map(|&(name, value)| (name, value.to_owned())));
        let rig = Rig::new();
        // The first command compiles the scripted driver, which must not come between setting the clock and a start.
        rig.command("");
        Self { rig, environment, servers: Vec::new() }
    }

    /// Puts the clock forward to this second of an even minute and the next.
    fn set_clock(&mut self, second: i64) {
        self.environment.insert("AIR_CLOCK_AHEAD_S", (second - Utc::now().timestamp()).rem_euclid(120).to_string());
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = self.rig.command(arguments);
        command.envs(&self.environment);
        command
    }

    fn run(&self, arguments: &str) -> Outcome {
        Outcome::of(&mut self.command(arguments))
    }

    fn serve(&mut self, program: &str, arguments: &str, port: u16) {
        let log = File::create(self.rig.path("server.log")).unwrap();
        let mut command = self.rig.program(program);
        command.args(arguments.split_whitespace()).envs(&self.environment).stdout(log.try_clone().unwrap()).stderr(log);
        self.servers.push(command.spawn().unwrap());
        let is_listening = || Outcome::of(Command::new("ss").arg("-ltn")).stdout.contains(&format!(":{port} "));
        wait_until("the server listens", is_listening);
    }

    /// Does as the README says, and returns the first spots on this many bands.
    fn first_spots(&mut self, init: &str, bands: usize) -> Vec<Value> {
        for step in ["devices", &format!("init --call W1AW --grid FN31pr {init}"), "check --open"] {
            let outcome = self.run(step);
            assert!(outcome.is_success && !outcome.stderr.contains("warning"), "{step}: {}", outcome.stderr);
        }
        if self.servers.is_empty() {
            self.set_clock(13);
        }
        let mut station = self.rig.launch(8174, &mut self.command("run --json"));
        station.wait_until("every band is heard", |station| bands_of(&station.spots()).len() == bands);
        assert_ne!(station.part("receiver", "hf")["state"], "failed");
        station.stop()
    }

    fn start(&self, tables: &str) -> Station<'_> {
        self.rig.start_with(tables, &mut self.command("run --json"))
    }
}

impl Drop for Shack {
    fn drop(&mut self) {
        self.servers.iter_mut().for_each(|server| drop(server.kill().and_then(|()| server.wait())));
    }
}

/// The bands of these spots, each of which must be where and when the signal is.
#[track_caller]
fn bands_of(spots: &[Value]) -> Vec<&'static str> {
    for spot in spots {
        let is_true = (number(spot, "audio_hz") - 1500.0).abs() <= 0.5 && number(spot, "dt_s").abs() <= 0.15;
        assert!(is_true && spot["message"] == MESSAGE, "{spot}");
    }
    DIALS_HZ.iter().filter(|(_, hz)| spots.iter().any(|spot| spot["dial_hz"] == *hz)).map(|dial| dial.0).collect()
}

#[test]
#[ignore = "needs a network namespace"]
fn a_v3_gives_spots_from_the_readmes_steps_in_a_namespace() {
    if is_in_own_network() {
        let mut shack = Shack::new(&[("DONGLES", "3")]);
        assert_eq!(bands_of(&shack.first_spots("", 1)), ["20m"]);
        assert!(shack.rig.text("bandskim.toml").contains("device = \"driver=rtlsdr,serial=1\""));
        let offers = shack.run("check --open").stdout;
        assert!(
            ["direct sampling", "TUNER 0 to 49.6 dB", "biastee (true or false)"]
                .iter()
                .all(|part| offers.contains(part))
        );
    }
}

#[test]
#[ignore = "needs a network namespace"]
fn dongles_are_within_half_a_hertz_on_every_band_and_hop_between_their_inputs_in_a_namespace() {
    if !is_in_own_network() {
        return;
    }
    let mut shack = Shack::new(&[("DONGLES", &"3".repeat(12))]);
    shack.set_clock(90);
    shack.serve("rtl_tcp", "-a 127.0.0.1 -d 12", 1234);
    let pairs = [
        ("'160m', '80m'", ""),
        ("'60m', '40m'", "settings = { biastee = 1 }"),
        ("'30m', '17m'", "gain = 20"),
        ("'15m', '12m'", ""),
        ("'20m', '10m'", ""),
        ("'10m', '20m'", ""),
        ("'6m', '2m'", ""),
        ("'12m', '10m'", "settings = { direct_samp = 2 }"),
        ("'10m', '6m'", "sample_rate = '1.024M'"),
    ];
    let sources = (1..).map(|serial| format!("device = 'driver=rtlsdr,serial={serial}'")).zip(pairs);
    let receivers: Vec<_> = sources.chain([("rtl_tcp = '127.0.0.1'".to_owned(), ("'20m', '10m'", ""))]).collect();
    let table = |(source, (bands, keys)): &(String, (&str, &str))| {
        format!("[[receiver]]\n{source}\nbands = [{bands}]\nhop = 'list'\nmodes = ['ft8']\n{keys}\n")
    };
    let mut station = shack.start(&receivers.iter().map(table).collect::<String>());
    let names: Vec<_> = (1..=receivers.len()).map(|number| format!("rx{number}")).collect();
    station.wait_until("each has heard both its bands", |station| {
        names.iter().all(|name| bands_of(&heard_by(name, &station.spots())).len() == 2)
    });
    assert!(names.iter().all(|name| station.part("receiver", name)["figures"]["reopens_total"] == 0.0));
    let spots = station.stop();
    assert_eq!(bands_of(&spots), DIALS_HZ.map(|dial| dial.0));
    assert_eq!(shack.rig.text("hardware.log"), "dongle 2: bias tee on\n");
    let worst_hz = spots.iter().map(|spot| (number(spot, "audio_hz") - 1500.0).abs()).fold(0.0, f64::max);
    println!("{} spots, at most {worst_hz:.2} Hz off", spots.len());
}

#[test]
#[ignore = "needs a network namespace"]
fn a_crystals_error_is_corrected_between_slots_and_still_after_a_restart_in_a_namespace() {
    const TABLES: &str = "[[receiver]]\ndevice = 'driver=rtlsdr'\nbands = ['160m']\nmodes = ['ft8']\nppm = 'auto'";
    if !is_in_own_network() {
        return;
    }
    let mut shack = Shack::new(&[("DONGLES", "3"), ("DONGLE_PPM", "100")]);
    shack.set_clock(104);
    let error_ppm = |spot: &Value| (1500.0 - number(spot, "audio_hz")) / 1.8415;
    let mut station = shack.start(TABLES);
    station.wait_until("a minute is heard", |station| station.spots().len() >= 4);
    station.wait_until("the error is corrected", |station| error_ppm(station.spots().last().unwrap()) < 50.0);
    let figures = station.part("receiver", "rx1")["figures"].clone();
    let spots = station.stop();
    drop(station);
    let (first, last) = (&spots[0], &spots[spots.len() - 1]);
    assert!(
        (error_ppm(first) - 100.0).abs() < 0.3 && (unix_s(last) - unix_s(first)) / 15.0 == spots.len() as f64 - 1.0
    );
    assert!(error_ppm(last).abs() < 20.0 && number(&figures, "ppm_uncertainty") > 0.0, "{figures}");
    println!("{figures}");

    shack.set_clock(13);
    let mut station = shack.start(TABLES);
    station.wait_until("a slot is heard", |station| !station.spots().is_empty());
    assert!((error_ppm(&station.stop()[0]) - error_ppm(last)).abs() < 0.3);
}

#[test]
#[ignore = "needs a network namespace"]
fn a_v4_gives_spots_or_is_refused_for_its_library_in_a_namespace() {
    if !is_in_own_network() {
        return;
    }
    let mut shack = Shack::new(&[("DONGLES", "4")]);
    let said = Outcome::of(shack.rig.program("rtl_test").arg("-t").envs(&shack.environment)).stderr;
    if said.contains("V4 Detected") {
        assert_eq!(bands_of(&shack.first_spots("", 1)), ["20m"]);
    } else {
        assert!(shack.run("init").is_success);
        ["check --open", "run"].into_iter().for_each(|step| shack.run(step).assert_refused(&["V4", "librtlsdr 2.0"]));
    }
}

#[test]
#[ignore = "needs a network namespace"]
fn an_airspy_is_refused_hf_and_gives_spots_on_6_m_in_a_namespace() {
    if is_in_own_network() {
        let mut shack = Shack::new(&[("AIRSPY", "1")]);
        shack.rig.configure("[[receiver]]\ndevice = 'serial=a175'\nbands = ['20m']");
        shack.run("run").assert_refused(&["cannot hear 20m", "from 24 MHz", "upconverter"]);
        assert_eq!(bands_of(&shack.first_spots("--force", 1)), ["6m"]);
    }
}

#[test]
#[ignore = "needs a network namespace"]
fn a_hackrf_hears_bands_beyond_its_usual_filter_in_a_namespace() {
    if is_in_own_network() {
        assert_eq!(bands_of(&Shack::new(&[("HACKRF", "1")]).first_spots("--bands 80m,15m", 2)), ["80m", "15m"]);
    }
}

#[test]
#[ignore = "needs a network namespace"]
fn a_red_pitaya_gives_spots_once_its_board_answers_in_a_namespace() {
    if is_in_own_network() {
        let (mut shack, init) = (Shack::new(&[]), "--force --device driver=redpitaya,addr=127.0.0.1");
        assert!(shack.run(&format!("init {init}")).is_success);
        shack.run("check --open").assert_refused(&["check addr"]);
        shack.set_clock(10);
        shack.serve(HARDWARE.join("red_pitaya").to_str().unwrap(), "", 1001);
        assert_eq!(bands_of(&shack.first_spots(init, 1)), ["20m"]);
    }
}

#[test]
#[ignore = "needs a network namespace"]
fn each_obstacle_to_a_dongle_gets_its_own_advice_in_a_namespace() {
    if !is_in_own_network() {
        return;
    }
    let config = |device: &str, keys: &str| format!("[[receiver]]\ndevice = '{device}'\nbands = ['20m']\n{keys}");
    let cases = [
        ("3", "driver=rtlsdr", "another program is using it"),
        ("d", "driver=rtlsdr", "udev rules"),
        ("k", "driver=rtlsdr", "blacklist dvb_usb_rtl28xxu"),
        ("", "driver=rtlsdr", "plugged in"),
        ("3", "driver=rtlsdr,serial=7", "plugged in"),
        ("", "driver=rtl-sdr", "did you mean driver=rtlsdr?"),
        ("", "driver=lime", "apt install soapysdr-module-lms7"),
        ("", "driver=sdrplay", "Debian 12 has none"),
    ];
    for (dongles, device, advice) in cases {
        let shack = Shack::new(&[("DONGLES", dongles)]);
        let claim = File::create(shack.rig.path("dongle-1")).unwrap();
        claim.lock().unwrap();
        shack.rig.configure(&config(device, ""));
        ["check --open", "run"].into_iter().for_each(|step| shack.run(step).assert_refused(&[advice]));
        let listing = shack.run("devices");
        assert!(
            listing.stderr.lines().count() == 1
                && (dongles.is_empty() || device.contains("serial") || listing.stderr.contains(advice))
        );
    }

    let shack = Shack::new(&[("DONGLES", "3")]);
    shack.rig.configure(&config("driver=rtlsdr", "gain = 60\nsettings = { bias_tee = true, digital_agc = 'loud' }"));
    let warnings = shack.run("check --open").stderr;
    let expected = ["0 to 49.6 dB", "did you mean \"biastee\"?", "digital_agc cannot be \"loud\""];
    assert!(expected.iter().all(|part| warnings.contains(part)), "{warnings}");
    assert!(!fs::exists(shack.rig.path("hardware.log")).unwrap());
}
