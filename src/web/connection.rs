//! Limits on what a client can make the server hold: connections, bytes and time.

use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, Sleep, sleep};

/// A browser opens up to six.
const MAX_CONNECTIONS: usize = 128;
const MAX_REQUEST_BYTES: usize = 16 * 1024;

/// A connection is closed when no byte has gone out on it for this long. That one rule covers idle clients, requests
/// that trickle in, and clients that have stopped reading.
pub(super) const PATIENCE: Duration = Duration::from_secs(20);

const TOO_MANY: &[u8] =
    b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 5\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";
const TOO_LARGE: &[u8] =
    b"HTTP/1.1 431 Request Header Fields Too Large\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";

pub(super) struct LimitedListener {
    socket: TcpListener,
    places: Arc<Semaphore>,
    patience: Duration,
}

impl LimitedListener {
    pub fn new(socket: std::net::TcpListener) -> io::Result<Self> {
        Ok(Self {
            socket: TcpListener::from_std(socket)?,
            places: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
            patience: PATIENCE,
        })
    }
}

impl axum::serve::Listener for LimitedListener {
    type Io = LimitedConnection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (LimitedConnection, SocketAddr) {
        loop {
            let (stream, peer) = axum::serve::Listener::accept(&mut self.socket).await;
            match self.places.clone().try_acquire_owned() {
                Ok(place) => return (LimitedConnection::new(stream, self.patience, place), peer),
                Err(_) => _ = stream.into_std().and_then(|mut stream| stream.write(TOO_MANY)),
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }
}

pub(super) struct LimitedConnection {
    stream: TcpStream,
    patience: Duration,
    deadline: Pin<Box<Sleep>>,
    unanswered_bytes: usize,
    _place: OwnedSemaphorePermit,
}

impl LimitedConnection {
    fn new(stream: TcpStream, patience: Duration, place: OwnedSemaphorePermit) -> Self {
        stream.set_nodelay(true).ok();
        Self { stream, patience, deadline: Box::pin(sleep(patience)), unanswered_bytes: 0, _place: place }
    }

    fn check_deadline(&mut self, context: &mut Context) -> io::Result<()> {
        if self.deadline.as_mut().poll(context).is_ready() { Err(ErrorKind::TimedOut.into()) } else { Ok(()) }
    }
}

impl AsyncRead for LimitedConnection {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        self.check_deadline(context)?;
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        self.unanswered_bytes += buffer.filled().len() - before;
        if self.unanswered_bytes > MAX_REQUEST_BYTES {
            self.stream.try_write(TOO_LARGE).ok();
            buffer.set_filled(before);
            return Poll::Ready(Err(ErrorKind::InvalidData.into()));
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for LimitedConnection {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.check_deadline(context)?;
        let written = ready!(Pin::new(&mut self.stream).poll_write(context, bytes))?;
        self.unanswered_bytes = 0;
        let deadline = Instant::now() + self.patience;
        self.deadline.as_mut().reset(deadline);
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use axum::serve::Listener as _;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn a_client_that_is_silent_or_stops_reading_is_dropped() {
        let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = socket.local_addr().unwrap();
        let mut listener =
            LimitedListener { socket, places: Arc::new(Semaphore::new(2)), patience: Duration::from_millis(50) };
        let _clients = [TcpStream::connect(address).await.unwrap(), TcpStream::connect(address).await.unwrap()];

        let (mut silent, _) = listener.accept().await;
        assert_eq!(silent.read_u8().await.unwrap_err().kind(), ErrorKind::TimedOut);
        let (mut stalled, _) = listener.accept().await;
        assert_eq!(stalled.write_all(&vec![0; 64 << 20]).await.unwrap_err().kind(), ErrorKind::TimedOut);
    }
}
