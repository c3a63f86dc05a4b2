//! The lasting TCP connection to PSK Reporter.
//!
//! The server never says a word, so the evidence is TCP's own. An acknowledgement shows that a message has reached the
//! server's machine. Only the server's closing, after ours, shows that it has read all. That costs the connection, so it
//! is asked for once early in a run, and after that only when there is cause for doubt.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use socket2::{SockRef, TcpKeepalive};

use crate::plumbing::address::Address;

const TIMEOUT: Duration = Duration::from_secs(10);
/// Shorter than a home router remembers a silent connection.
const KEEP_ALIVE: Duration = Duration::from_secs(60);
/// How long a server that has never been seen to read is taken on trust.
const MAX_TRUST: Duration = Duration::from_secs(60);
/// TCP gives its window in steps, of up to this size as a rule.
const WINDOW_STEP_BYTES: usize = 2048;
const ACK_POLL: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(super) struct ReportStream {
    connection: Option<TcpLink>,
    /// Whether the server was last seen to read, or to fail.
    is_reading: Option<bool>,
}

struct TcpLink {
    socket: TcpStream,
    opened: Instant,
    max_window_bytes: usize,
}

impl ReportStream {
    pub fn send(&mut self, address: &Address, message: &[u8]) -> io::Result<()> {
        let mut connection = match self.connection.take().map(|kept| (kept.is_open(), kept)) {
            Some((Ok(true), kept)) => kept,
            closed => {
                // A server that closes without reading resets the connection.
                if matches!(closed, Some((Err(_), _))) {
                    self.is_reading = Some(false);
                }
                TcpLink::open(address)?
            }
        };
        let outcome = connection.deliver(message).and_then(|is_piling_up| {
            let is_trusted = self.is_reading.unwrap_or(connection.opened.elapsed() < MAX_TRUST);
            if is_trusted && !is_piling_up {
                self.connection = Some(connection);
            } else {
                connection.close()?;
                self.is_reading = Some(true);
            }
            Ok(())
        });
        outcome.inspect_err(|_| self.is_reading = Some(false))
    }
}

impl TcpLink {
    fn open(address: &Address) -> io::Result<Self> {
        let socket = TcpStream::connect_timeout(&address.resolve()?, TIMEOUT)?;
        socket.set_nodelay(true)?;
        socket.set_write_timeout(Some(TIMEOUT))?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        SockRef::from(&socket).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEP_ALIVE))?;
        Ok(Self { socket, opened: Instant::now(), max_window_bytes: 0 })
    }

    /// Whether the server has left it open. It is an error if it broke.
    fn is_open(&self) -> io::Result<bool> {
        self.socket.take_error()?.map_or(Ok(()), Err)?;
        self.socket.set_nonblocking(true)?;
        let outcome = self.read_to_end();
        self.socket.set_nonblocking(false)?;
        outcome.map(|has_ended| !has_ended)
    }

    /// Returns once the server's machine has acknowledged all of it, with whether its window has shrunk by more than
    /// this message explains, as it does when messages pile up unread.
    fn deliver(&mut self, message: &[u8]) -> io::Result<bool> {
        let is_full = |error: &io::Error| error.kind() == ErrorKind::WouldBlock;
        self.socket.write_all(message).map_err(|error| if is_full(&error) { unread() } else { error })?;
        let began = Instant::now();
        while began.elapsed() < TIMEOUT {
            thread::sleep(ACK_POLL);
            self.socket.take_error()?.map_or(Ok(()), Err)?;
            if let Some(window_bytes) = window_once_acknowledged(&self.socket)? {
                self.max_window_bytes = self.max_window_bytes.max(window_bytes);
                return Ok(self.max_window_bytes - window_bytes > 2 * message.len() + WINDOW_STEP_BYTES);
            }
        }
        // The message will be sent again, so the kernel must not go on trying.
        SockRef::from(&self.socket).set_linger(Some(Duration::ZERO))?;
        Err(unread())
    }

    fn close(self) -> io::Result<()> {
        self.socket.shutdown(Shutdown::Write)?;
        self.read_to_end()?.then_some(()).ok_or_else(unread)
    }

    /// Returns whether the end came. The server has nothing to say, so a little is enough to read.
    fn read_to_end(&self) -> io::Result<bool> {
        const MAX_BYTES: u64 = 64;
        match io::copy(&mut (&self.socket).take(MAX_BYTES), &mut io::sink()) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(false),
            outcome => outcome.map(|bytes| bytes < MAX_BYTES),
        }
    }
}

fn unread() -> io::Error {
    io::Error::other("the server does not read what it is sent")
}

/// The room that the peer offers, or `None` while some of what was written is on its way.
#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "neither socket2 nor rustix gives TCP_INFO")]
fn window_once_acknowledged(socket: &TcpStream) -> io::Result<Option<usize>> {
    use std::os::fd::AsRawFd;
    let mut size = size_of::<libc::tcp_info>() as libc::socklen_t;
    // SAFETY: a tcp_info is made of integers, and the kernel writes at most `size` bytes of it.
    let (status, info) = unsafe {
        let mut info: libc::tcp_info = std::mem::zeroed();
        let place = (&raw mut info).cast();
        (libc::getsockopt(socket.as_raw_fd(), libc::IPPROTO_TCP, libc::TCP_INFO, place, &raw mut size), info)
    };
    if status < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok((info.tcpi_unacked == 0 && info.tcpi_notsent_bytes == 0).then_some(info.tcpi_snd_wnd as usize))
}

#[cfg(not(target_os = "linux"))]
fn window_once_acknowledged(_: &TcpStream) -> io::Result<Option<usize>> {
    Ok(Some(0))
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    /// A stream that has sent one short message a minute ago, and the server's end of it.
    fn a_minute_old() -> (ReportStream, Address, TcpListener, TcpStream) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (mut stream, address) =
            (ReportStream::default(), Address::new("127.0.0.1", listener.local_addr().unwrap().port()));
        stream.send(&address, b"one").unwrap();
        stream.connection.as_mut().unwrap().opened -= MAX_TRUST;
        let server = listener.accept().unwrap().0;
        (stream, address, listener, server)
    }

    #[test]
    fn a_server_is_asked_once_to_prove_that_it_reads() {
        let (mut stream, address, _listener, server) = a_minute_old();
        let reader = thread::spawn(move || io::read_to_string(server).unwrap());
        stream.send(&address, b"two").unwrap();
        assert_eq!(reader.join().unwrap(), "onetwo");
        stream.send(&address, b"three").unwrap();
        stream.connection.as_mut().unwrap().opened -= MAX_TRUST;
        stream.send(&address, b"four").unwrap();
        assert!(stream.connection.is_some());
    }

    #[test]
    fn messages_of_any_size_that_are_read_raise_no_doubt() {
        let (mut stream, address, _listener, mut server) = a_minute_old();
        server.read_exact(&mut [0; 3]).unwrap();
        stream.is_reading = Some(true);
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50 {
            let mut message = vec![0; 200 << random.u8(..8)];
            stream.send(&address, &message).unwrap();
            server.read_exact(&mut message).unwrap();
        }
        assert!(stream.connection.is_some());
    }

    #[test]
    fn a_quiet_station_notices_a_server_that_never_reads() {
        let (mut stream, address, _listener, _server) = a_minute_old();
        stream.connection.as_ref().unwrap().socket.set_read_timeout(Some(ACK_POLL)).unwrap();
        assert_eq!(stream.send(&address, b"two").unwrap_err().to_string(), unread().to_string());
    }

    #[test]
    fn a_connection_that_the_server_has_closed_is_replaced_before_anything_is_lost() {
        let (mut stream, address, listener, mut server) = a_minute_old();
        let mut received = [0; 3];
        server.read_exact(&mut received).unwrap();
        drop(server);
        while stream.connection.as_ref().unwrap().is_open().unwrap() {}
        stream.send(&address, b"two").unwrap();
        listener.accept().unwrap().0.read_exact(&mut received).unwrap();
        assert_eq!(&received, b"two");
    }
}
