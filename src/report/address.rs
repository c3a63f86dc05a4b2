//! Hosts and ports from the configuration.

use std::fmt;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};

use serde::Deserialize;

/// A `host:port` that is looked up when it is used, so that a station can start before its network.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Address {
    pub(super) host: String,
    pub(super) port: u16,
}

impl Address {
    pub(super) fn new(host: &str, port: u16) -> Self {
        Self { host: host.to_owned(), port }
    }

    /// Prefers IPv4, which more of the servers and more home networks have.
    pub(super) fn resolve(&self) -> io::Result<SocketAddr> {
        let found = (self.host.as_str(), self.port).to_socket_addrs()?;
        found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| io::Error::other("the name has no address"))
    }
}

impl TryFrom<String> for Address {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let is_host = |host: &str| {
            let is_name = host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
            !host.is_empty() && is_name || host.parse::<Ipv6Addr>().is_ok()
        };
        (text.trim().rsplit_once(':'))
            .and_then(|(host, port)| Some(Self::new(host.trim_matches(['[', ']']), port.parse().ok()?)))
            .filter(|address| is_host(&address.host) && address.port != 0)
            .ok_or("write a host and a port and nothing else, like \"example.org:4739\" or \"127.0.0.1:2237\"")
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

/// Whether a host is this machine for certain. Any other may be a public service, or a proxy for one.
pub(super) fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|ip| ip.to_canonical().is_loopback())
}

/// A socket that can send to `peer`, and that only this machine can reach if the peer is on it.
pub(super) fn udp_socket_for(peer: SocketAddr) -> io::Result<UdpSocket> {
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
            assert_eq!(Address::try_from(good.to_owned()).unwrap().to_string(), good);
        }
        for bad in ["example.org", ":80", "example.org:0", "example.org:99999", "mqtt://me:secret@example.org:1883"] {
            assert!(Address::try_from(bad.to_owned()).is_err(), "{bad}");
        }
    }
}
