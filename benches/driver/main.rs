//! What it costs to keep a driver in a process of its own, at 10 MS/s. Linux only.
//!
//! The driver's process and the station's `device` thread are set beside one thread that reads the same driver directly,
//! and copies its samples into a ring as that thread does. Run with `cargo bench --bench driver`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use num_complex::Complex;
use soapysdr::StreamSample;

const WARM_UP: Duration = Duration::from_secs(3);
const MEASURED: Duration = Duration::from_secs(10);
const RING_BYTES: usize = 64 << 20;

fn threads_of(process: &str) -> Vec<PathBuf> {
    fs::read_dir(format!("/proc/{process}/task")).unwrap().map(|thread| thread.unwrap().path()).collect()
}

/// The share of a core that these threads take while `work` runs for the given time.
fn cores(threads: &[PathBuf], mut work: impl FnMut(Duration)) -> f64 {
    let run_s = |thread: &PathBuf| {
        let schedstat = fs::read_to_string(thread.join("schedstat")).unwrap();
        schedstat.split(' ').next().unwrap().parse::<f64>().unwrap() * 1e-9
    };
    work(WARM_UP);
    let (before_s, began) = (threads.iter().map(run_s).sum::<f64>(), Instant::now());
    work(MEASURED);
    (threads.iter().map(run_s).sum::<f64>() - before_s) / began.elapsed().as_secs_f64()
}

fn directly<S: StreamSample + bytemuck::Pod>(args: &str) -> f64 {
    let mut stream = soapysdr::Device::new(args).unwrap().rx_stream::<S>(&[0]).unwrap();
    let mut block = vec![S::zeroed(); stream.mtu().unwrap()];
    let (mut ring, mut blocks) = (vec![S::zeroed(); RING_BYTES / size_of::<S>()], 0);
    stream.activate(None).unwrap();
    cores(&[PathBuf::from("/proc/thread-self")], |duration| {
        let began = Instant::now();
        while began.elapsed() < duration {
            let len = stream.read(&mut [&mut block], 100_000).unwrap();
            blocks = (blocks + 1) % (ring.len() / len);
            std::hint::black_box(&mut ring)[blocks * len..][..len].copy_from_slice(&block);
        }
    })
}

fn across_the_boundary(args: &str, folder: &Path) -> f64 {
    let config = format!(
        "[station]\ncall = 'N0CALL'\ngrid = 'FN42'\ndata_dir = 'data'\n[web]\nlisten = '127.0.0.1:0'\n\
         [[receiver]]\ndevice = '{args}'\nbands = ['40m', '30m', '20m']"
    );
    fs::write(folder.join("bandskim.toml"), config).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_bandskim"));
    let mut station =
        command.arg("run").current_dir(folder).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    sleep(WARM_UP);
    let read = |thread: &Path, file: &str| fs::read_to_string(thread.join(file)).unwrap().trim().to_owned();
    let device =
        threads_of(&station.id().to_string()).into_iter().find(|thread| read(thread, "comm") == "device").unwrap();
    let cores = cores(&[threads_of(&read(&device, "children")), vec![device]].concat(), sleep);
    station.kill().and_then(|()| station.wait()).unwrap();
    cores
}

fn main() {
    // SoapySDR reads its variables at its first use, so the benchmark starts itself again with them.
    let Some(folder) = std::env::var_os("STEADY_FOLDER").map(PathBuf::from) else {
        let folder = tempfile::tempdir().unwrap();
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/driver/steady.cpp");
        let flags = ["-std=c++17", "-O2", "-shared", "-fPIC", source, "-lSoapySDR", "-o", "libsteady.so"];
        assert!(Command::new("c++").args(flags).current_dir(&folder).status().unwrap().success());
        let variables = ["STEADY_FOLDER", "SOAPY_SDR_ROOT", "SOAPY_SDR_PLUGIN_PATH"].map(|name| (name, folder.path()));
        return assert!(Command::new(std::env::current_exe().unwrap()).envs(variables).status().unwrap().success());
    };
    let readers: [fn(&str) -> f64; 3] = [directly::<Complex<i8>>, directly::<Complex<i16>>, directly::<Complex<f32>>];
    for (format, read_directly) in ["CS8", "CS16", "CF32"].into_iter().zip(readers) {
        let args = format!("driver=steady,format={format}");
        let (direct, apart) = (read_directly(&args), across_the_boundary(&args, &folder));
        println!("{format}: {direct:.4} of a core directly, {apart:.4} in its own process; {:+.4}", apart - direct);
    }
}
