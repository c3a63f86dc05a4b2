//! PTT on a modem line of a serial port.
//!
//! This needs what serial-port crates leave out: to read a line back, to have the kernel drop it when the process
//! dies, and to leave the speed of a port that also carries CAT alone.

#![allow(unsafe_code, reason = "modem lines and terminal flags have no safe wrapper in std or rustix's enabled parts")]

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use libc::c_int;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Pin {
    Rts,
    Dtr,
}

pub(super) struct Serial {
    port: File,
    line: c_int,
}

impl Serial {
    pub fn open(path: &Path, pin: Pin) -> Result<Self> {
        let port = File::options().read(true).write(true).custom_flags(libc::O_NOCTTY | libc::O_NONBLOCK).open(path);
        let shown = path.display();
        let port = port.with_context(|| format!("cannot open {shown} (is the user in the group dialout?)"))?;
        let line = match pin {
            Pin::Rts => libc::TIOCM_RTS,
            Pin::Dtr => libc::TIOCM_DTR,
        };
        let serial = Self { port, line };
        // Opening has just raised both lines.
        let both = libc::TIOCM_RTS | libc::TIOCM_DTR;
        let ready = serial.change(both, false).and_then(|()| serial.hang_up_on_close());
        ready.with_context(|| format!("{shown} is not a serial port with modem lines"))?;
        Ok(serial)
    }

    pub fn set(&self, is_keyed: bool) -> Result<()> {
        self.change(self.line, is_keyed).context("cannot switch the serial port's line")
    }

    pub fn is_keyed(&self) -> Result<bool> {
        let mut lines: c_int = 0;
        // SAFETY: the request writes one int.
        let status = unsafe { libc::ioctl(self.port.as_raw_fd(), libc::TIOCMGET, &raw mut lines) };
        checked(status).context("cannot read the serial port's line back")?;
        Ok(lines & self.line != 0)
    }

    fn change(&self, lines: c_int, is_raised: bool) -> io::Result<()> {
        let request = if is_raised { libc::TIOCMBIS } else { libc::TIOCMBIC };
        // SAFETY: both requests read one int.
        checked(unsafe { libc::ioctl(self.port.as_raw_fd(), request, &raw const lines) })
    }

    /// Also turns hardware flow control off, which would drive RTS.
    fn hang_up_on_close(&self) -> io::Result<()> {
        let mut flags = MaybeUninit::<libc::termios>::zeroed();
        // SAFETY: the pointers are to a whole termios, which is made of integers and so is valid when zeroed.
        unsafe {
            checked(libc::tcgetattr(self.port.as_raw_fd(), flags.as_mut_ptr()))?;
            let flags = flags.assume_init_mut();
            flags.c_cflag = (flags.c_cflag | libc::HUPCL) & !libc::CRTSCTS;
            checked(libc::tcsetattr(self.port.as_raw_fd(), libc::TCSANOW, flags))
        }
    }
}

fn checked(status: c_int) -> io::Result<()> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
