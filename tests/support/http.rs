//! A plain HTTP client, which never goes through a proxy.

use std::io::{self, Read, Write};
use std::net::TcpStream;

use super::PATIENCE;

/// Sends a request as it is, and returns the status and the body of the answer.
pub fn request(port: u16, text: &str) -> io::Result<(u16, String)> {
    let mut stream = TcpStream::connect(("127.0.0.1", port))?;
    stream.set_read_timeout(Some(PATIENCE))?;
    // A server that refuses may close before it has read everything. What it said still counts.
    stream.write_all(text.as_bytes()).ok();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).ok();
    let answer = String::from_utf8_lossy(&answer);
    let parts =
        answer.split_once("\r\n\r\n").and_then(|(head, body)| Some((head.get(9..12)?.parse().ok()?, body.into())));
    parts.ok_or_else(|| io::Error::other(format!("not an HTTP answer: {answer:?}")))
}

pub fn get(port: u16, path: &str) -> io::Result<(u16, String)> {
    request(port, &format!("GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n"))
}

/// The JSON at a path, or `Null` while the server is not up.
pub fn get_json(port: u16, path: &str) -> serde_json::Value {
    get(port, path).map(|(_, body)| serde_json::from_str(&body).expect("the answer is JSON")).unwrap_or_default()
}
