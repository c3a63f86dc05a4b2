//! Hosts and ports from the configuration.

use std::fmt;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, ToSocketAddrs, UdpSocket};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A `host:port` that is looked up when it is used, so that a station can start before its network. The port may be
/// left out where there is a `USUAL_PORT`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Address<const USUAL_PORT: u16 = 0> {
    pub host: String,
    pub port: u16,
}

impl<const USUAL_PORT: u16> Address<USUAL_PORT> {
    pub fn new(host: &str, port: u16) -> Self {
        Self { host: host.to_owned(), port }
    }

    /// Prefers IPv4, which more of the servers and more home networks have.
    pub fn resolve(&self) -> io::Result<SocketAddr> {
        self.look_up()?.min_by_key(SocketAddr::is_ipv6).ok_or_else(nowhere)
    }

    /// Tries each of the host's addresses in turn, for up to `timeout`.
    pub fn connect(&self, timeout: Duration) -> io::Result<TcpStream> {
        let mut attempts = self.look_up()?.map(|place| TcpStream::connect_timeout(&place, timeout));
        attempts.next().ok_or_else(nowhere)?.or_else(|error| attempts.flatten().next().ok_or(error))
    }

    fn look_up(&self) -> io::Result<impl Iterator<Item = SocketAddr>> {
        (self.host.as_str(), self.port).to_socket_addrs()
    }
}

fn nowhere() -> io::Error {
    io::Error::other("the name has no address")
}

impl<const USUAL_PORT: u16> TryFrom<String> for Address<USUAL_PORT> {
    type Error = String;

    /// The error does not quote the text, which may be a URL with a password.
    fn try_from(text: String) -> Result<Self, String> {
        let is_ipv6 = |host: &str| host.trim_matches(['[', ']']).parse::<Ipv6Addr>().is_ok();
        let is_name = |host: &str| {
            host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
                && !host.chars().all(|c| c.is_ascii_digit())
        };
        let text = text.trim();
        let (host, port) = match text.rsplit_once(':').filter(|_| !is_ipv6(text)) {
            Some((host, port)) => (host, port.parse().unwrap_or(0)),
            None => (text, USUAL_PORT),
        };
        if port == 0 || !(is_name(host) || is_ipv6(host)) {
            let port = if USUAL_PORT == 0 { 4739 } else { USUAL_PORT };
            return Err(format!(
                "write a host and a port and nothing else, like \"example.org:{port}\" or \"127.0.0.1:{port}\""
            ));
        }
        Ok(Self::new(host.trim_matches(['[', ']']), port))
    }
}

impl<const USUAL_PORT: u16> From<Address<USUAL_PORT>> for String {
    fn from(address: Address<USUAL_PORT>) -> Self {
        address.to_string()
    }
}

impl<const USUAL_PORT: u16> fmt::Display for Address<USUAL_PORT> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

/// Whether a host is this machine for certain. Any other may be a public service, or a proxy for one.
pub(crate) fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|ip| ip.to_canonical().is_loopback())
}

/// A socket that can send to `peer`, and that only this machine can reach if the peer is on it.
pub(crate) fn udp_socket_for(peer: SocketAddr) -> io::Result<UdpSocket> {
    let local: IpAddr = match (peer.is_ipv4(), peer.ip().is_loopback()) {
        (true, true) => Ipv4Addr::LOCALHOST.into(),
        (true, false) => Ipv4Addr::UNSPECIFIED.into(),
        (false, true) => Ipv6Addr::LOCALHOST.into(),
        (false, false) => Ipv6Addr::UNSPECIFIED.into(),
    };
    UdpSocket::bind((local, 0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_this_machine_counts_as_loopback() {
        for host in ["localhost", "127.0.0.1", "127.8.9.1", "[::1]"] {
            assert!(is_loopback(host), "{host}");
        }
        for host in ["wsprnet.org", "localhost.example.org", "127.0.0.1.example.org", "192.168.1.2", "0.0.0.0", ""] {
            assert!(!is_loopback(host), "{host}");
        }
    }

    #[test]
    fn an_address_is_a_host_and_a_port() {
        for good in ["example.org:4739", "127.0.0.1:1", "[::1]:1883"] {
            assert_eq!(<Address>::try_from(good.to_owned()).unwrap().to_string(), good);
        }
        for bad in ["example.org", ":80", "example.org:0", "example.org:99999", "mqtt://me:secret@example.org:1883"] {
            assert!(<Address>::try_from(bad.to_owned()).is_err(), "{bad}");
        }
    }

    #[test]
    fn an_address_may_leave_out_a_usual_port() {
        let read = |text: &str| Address::<4532>::try_from(text.to_owned()).map(String::from).ok();
        assert_eq!(read(" localhost ").unwrap(), "localhost:4532");
        assert_eq!(read("127.0.0.1:4600").unwrap(), "127.0.0.1:4600");
        assert_eq!([read("::1").unwrap(), read("[::1]").unwrap()], ["[::1]:4532"; 2]);
        assert_eq!(["", "4532", "/dev/ttyUSB0", "host:port", "tcp://host:4532"].map(read), [const { None }; 5]);
    }
}
