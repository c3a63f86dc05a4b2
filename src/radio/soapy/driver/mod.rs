//! The process in which a SoapySDR driver runs. It does as it is told, and judges nothing.
//!
//! It is started with the socket as its standard input, the file for the samples as its standard output, and a pipe for
//! all printing as its standard error.

mod device;
mod ffi;
mod stream;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use rustix::process::{Resource, Rlimit};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use self::device::Device;
use self::stream::{Errand, StreamThread};
use super::protocol::{self, Answer, DriverOrder, DriverReport};
use crate::plumbing::worker::lock;

/// The way back to the station. Clones share it.
#[derive(Clone)]
struct Reporter(Arc<Mutex<UnixStream>>);

impl Reporter {
    /// It fails only once the station has gone, which the end of the orders shows.
    fn send(&self, report: &DriverReport) {
        protocol::send(&*lock(&self.0), report).ok();
    }

    fn answer(&self, answer: Result<Answer>) {
        self.send(&DriverReport::Answer(answer.map_err(|error| format!("{error:#}"))));
    }
}

/// Obeys the station until it closes the socket.
pub(crate) fn serve() -> Result<()> {
    let input = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let is_started_rightly = input.metadata()?.file_type().is_socket() && !io::stdout().is_terminal();
    ensure!(is_started_rightly, "bandskim starts this command by itself, for each radio");
    let socket = UnixStream::from(std::os::fd::OwnedFd::from(input));
    let samples = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    confine()?;

    let reporter = Reporter(Arc::new(Mutex::new(socket.try_clone()?)));
    // Declared first, to be closed after its streams.
    let mut device = None;
    let mut streams = BTreeMap::new();
    for line in BufReader::new(socket).lines().map_while(Result::ok) {
        let pass =
            |index: usize, errand| streams.get(&index).into_iter().for_each(|to: &StreamThread| to.send(&errand));
        match serde_json::from_str(&line)? {
            DriverOrder::Find(args) => reporter.answer(device::find(&args)),
            DriverOrder::Open(args) => reporter.answer(Device::open(&args).map(|(opened, answer)| {
                device = Some(Arc::new(opened));
                answer
            })),
            DriverOrder::Start { stream: index, request, handling } => {
                let device = device.clone().context("no device is open")?;
                let started = StreamThread::start(index, device, request, handling, &samples, reporter.clone());
                reporter.answer(started.map(|(stream, started)| {
                    streams.insert(index, stream);
                    Answer::Started(started)
                }));
            }
            DriverOrder::Retune { stream, request } => pass(stream, Errand::Retune(request)),
            DriverOrder::GiveBack { stream, slot } => pass(stream, Errand::Reuse(slot)),
        }
    }
    Ok(())
}

/// Keeps the driver from the socket and the samples' file, and ties this process's life to the station's.
fn confine() -> Result<()> {
    rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
    rustix::stdio::dup2_stdout(io::stderr())?;
    #[cfg(target_os = "linux")]
    {
        rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?;
        rustix::thread::set_name(c"bandskim-driver")?;
    }
    // systemd signals all of a service at once, and the station closes its radios in order.
    for signal in [SIGTERM, SIGINT, SIGHUP] {
        signal_hook::flag::register(signal, Arc::default())?;
    }
    // A driver that crashes at every opening must not fill the disk.
    rustix::process::setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) })?;
    Ok(())
}
