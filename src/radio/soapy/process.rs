//! The station's end of a driver's process. Nothing here waits without a deadline.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, ErrorKind, PipeReader, Read};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Child;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, Signal, kill_process_group};

use super::chatter::Chatter;
use super::protocol::{self, Answer, DriverOrder, DriverReport, Filled};
use crate::radio::Breakdown;

/// A driver has this long to close its radio in good order.
const CLOSING: Duration = Duration::from_secs(2);
/// A deadline runs only while this process does, in steps of at most this.
const TICK: Duration = Duration::from_millis(100);
const MAX_LINE_BYTES: usize = 1 << 22;

pub(super) struct Process {
    /// Taken when it is dropped.
    child: Option<Child>,
    socket: UnixStream,
    /// Its standard output and error, until it closes them.
    printing: Option<PipeReader>,
    unread: Vec<u8>,
    /// Blocks that came while an answer was awaited.
    filled: VecDeque<Filled>,
    pub chatter: Chatter,
    pub samples: File,
}

impl Process {
    pub fn spawn() -> Result<Self> {
        ensure!(cfg!(feature = "soapysdr"), "this build has no SoapySDR; build it with the default features");
        let spawn = || {
            let ((socket, far_end), (printing, printer), samples) = (UnixStream::pair()?, io::pipe()?, memory_file()?);
            socket.set_write_timeout(Some(TICK))?;
            rustix::fs::fcntl_setfl(&printing, rustix::fs::OFlags::NONBLOCK)?;
            let mut command = crate::plumbing::worker::own_program()?;
            // In a group of its own, it is out of reach of Ctrl-C, and can be killed with all that it has started.
            command.arg0("bandskim").arg("driver").process_group(0);
            let child = command.stdin(OwnedFd::from(far_end)).stdout(samples.try_clone()?).stderr(printer).spawn()?;
            let (printing, unread, filled) = (Some(printing), Vec::new(), VecDeque::new());
            io::Result::Ok(Self {
                child: Some(child),
                socket,
                printing,
                unread,
                filled,
                chatter: Chatter::default(),
                samples,
            })
        };
        spawn().context("no process can be started for its driver")
    }

    /// A failure shows in what the driver does not report.
    pub fn tell(&mut self, order: &DriverOrder) {
        protocol::send(&self.socket, order).ok();
    }

    /// The driver's refusal is the inner error. Its time is taken from `patience`.
    pub fn ask(&mut self, order: &DriverOrder, patience: &mut Duration) -> Result<Result<Answer, String>> {
        self.tell(order);
        while !patience.is_zero() {
            let began = Instant::now();
            match self.receive()? {
                Some(DriverReport::Answer(answer)) => return Ok(answer),
                Some(DriverReport::Filled(filled)) => self.filled.push_back(filled),
                Some(DriverReport::Broken(reason)) => bail!(Breakdown(reason)),
                None => {}
            }
            *patience = patience.saturating_sub(began.elapsed().min(2 * TICK));
        }
        bail!(Breakdown("its driver has hung".to_owned()))
    }

    /// Waits a moment for a block.
    pub fn next_filled(&mut self) -> Result<Option<Filled>> {
        if let Some(filled) = self.filled.pop_front() {
            return Ok(Some(filled));
        }
        match self.receive()? {
            Some(DriverReport::Filled(filled)) => Ok(Some(filled)),
            Some(DriverReport::Broken(reason)) => bail!(Breakdown(reason)),
            Some(DriverReport::Answer(_)) | None => Ok(None),
        }
    }

    /// Gives back the blocks of a stream that have come and not been taken.
    pub fn discard_filled(&mut self, stream: usize) {
        let (own, others): (VecDeque<_>, _) = self.filled.iter().partition(|filled| filled.stream == stream);
        self.filled = others;
        own.into_iter().for_each(|Filled { slot, .. }| self.tell(&DriverOrder::GiveBack { stream, slot }));
    }

    fn receive(&mut self) -> Result<Option<DriverReport>> {
        if !self.unread.contains(&b'\n') && !self.listen()? {
            bail!(Breakdown(self.cause_of_death()));
        }
        let Some(end) = self.unread.iter().position(|&byte| byte == b'\n') else { return Ok(None) };
        let report = serde_json::from_slice(&self.unread[..end]);
        self.unread.drain(..=end);
        report.map(Some).map_err(|error| anyhow!(Breakdown(format!("its driver talks nonsense: {error}"))))
    }

    /// Takes in what the process has said and printed within a tick. Returns whether it can say more.
    fn listen(&mut self) -> Result<bool> {
        let mut files = vec![PollFd::new(&self.socket, PollFlags::IN)];
        files.extend(self.printing.iter().map(|pipe| PollFd::new(pipe, PollFlags::IN)));
        poll(&mut files, Some(&Timespec::try_from(TICK)?)).ok();
        let [has_said, has_printed] =
            [0, 1].map(|index| files.get(index).is_some_and(|file| !file.revents().is_empty()));
        // What it printed before it answered is taken first, and so is known when the answer is judged.
        let mut bytes = [0; 1 << 16];
        if let Some(pipe) = self.printing.as_mut().filter(|_| has_printed) {
            match pipe.read(&mut bytes) {
                Ok(0) => self.printing = None,
                Ok(len) => self.chatter.take(&bytes[..len]),
                Err(_) => {}
            }
        }
        if has_said {
            match self.socket.read(&mut bytes) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Ok(0) | Err(_) => return Ok(false),
                Ok(len) => self.unread.extend(&bytes[..len]),
            }
        }
        Ok(self.unread.len() < MAX_LINE_BYTES)
    }

    fn cause_of_death(&mut self) -> String {
        let status = self.child.as_mut().and_then(|child| wait_for(child, 10 * TICK));
        match status.map(|status| (status.signal(), status.code())) {
            Some((Some(signal), _)) => {
                let name = signal_hook::low_level::signal_name(signal).unwrap_or("a signal");
                format!("its driver has crashed ({name})")
            }
            Some((_, Some(code))) => format!("its driver has crashed (exit status {code})"),
            _ => "its driver has crashed".to_owned(),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // The end of its orders tells it to close.
        self.socket.shutdown(Shutdown::Both).ok();
        let Some(mut child) = self.child.take() else { return };
        wait_for(&mut child, CLOSING);
        kill_process_group(Pid::from_child(&child), Signal::KILL).ok();
        // One that is stuck in the kernel may not die for a long time.
        if wait_for(&mut child, 5 * TICK).is_none() {
            thread::Builder::new().name("reaper".to_owned()).spawn(move || child.wait()).ok();
        }
    }
}

fn wait_for(child: &mut Child, patience: Duration) -> Option<std::process::ExitStatus> {
    let began = Instant::now();
    loop {
        match child.try_wait() {
            Ok(None) if began.elapsed() < patience => thread::sleep(TICK / 20),
            outcome => return outcome.ok()?,
        }
    }
}

fn memory_file() -> io::Result<File> {
    #[cfg(target_os = "linux")]
    return Ok(rustix::fs::memfd_create("samples", rustix::fs::MemfdFlags::CLOEXEC)?.into());
    #[cfg(not(target_os = "linux"))]
    tempfile::tempfile()
}
