//! One address that the datagrams go to, and whether they get there.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::str::FromStr;
use std::time::{Duration, Instant};

use socket2::SockRef;

use crate::plumbing::address::{Address, udp_socket_for};
use crate::plumbing::text::deserialize_from_text;

/// Longer than the gap between heartbeats, so that a lasting failure shows without a break.
const FAILURE_SHOWN: Duration = Duration::from_secs(20);

/// The network interface for multicast.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Interface {
    Loopback,
    WithAddress(Ipv4Addr),
    Named(String),
}

impl FromStr for Interface {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_name = (1..16).contains(&text.len())
            && text.contains(|c: char| c.is_ascii_alphabetic())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
        match text.parse() {
            Ok(address) => Ok(Self::WithAddress(address)),
            _ if ["lo", "loopback", "localhost"].contains(&&*text.to_lowercase()) => Ok(Self::Loopback),
            _ if is_name => Ok(Self::Named(text.to_owned())),
            _ => Err(format!("{text:?} is no network interface; give its name, like \"eth0\", or its IPv4 address")),
        }
    }
}

/// How far multicast travels: 0 is this machine, 1 the local network, and each more passes a router.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ttl(pub u8);

impl FromStr for Ttl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse().map(Self).map_err(|_| format!("{text:?} is not a TTL from 0 to 255; 1 is the local network"))
    }
}

deserialize_from_text!(Interface, Ttl);

pub(super) struct Target {
    address: Address,
    interface: Interface,
    ttl: Ttl,
    /// It is connected, since only then does the kernel tell that nothing listens.
    socket: Option<UdpSocket>,
    failure: Option<(Instant, io::Error)>,
}

impl Target {
    pub fn new(address: &Address, interface: &Interface, ttl: Ttl) -> Self {
        Self { address: address.clone(), interface: interface.clone(), ttl, socket: None, failure: None }
    }

    /// Looks the address up at first, and again after a failure that a new address at either end would explain.
    pub fn open(&mut self) {
        if self.socket.is_none()
            || self.recent_failure().is_some_and(|error| error.kind() != ErrorKind::ConnectionRefused)
        {
            match self.address.resolve().and_then(|peer| self.connect(peer)) {
                Ok(socket) => self.socket = Some(socket),
                Err(error) => self.failure = Some((Instant::now(), error)),
            }
        }
    }

    fn connect(&self, peer: SocketAddr) -> io::Result<UdpSocket> {
        let socket = udp_socket_for(peer)?;
        if peer.ip().is_multicast() {
            let advice = |error| io::Error::other(format!("{error}; check wsjtx_udp.interface"));
            self.aim_multicast(&socket, peer.ip()).map_err(advice)?;
        }
        socket.set_broadcast(peer.is_ipv4())?;
        socket.connect(peer)?;
        Ok(socket)
    }

    fn aim_multicast(&self, socket: &UdpSocket, group: IpAddr) -> io::Result<()> {
        let (options, hops) = (SockRef::from(socket), self.ttl.0.into());
        match (group, &self.interface) {
            (IpAddr::V4(_), Interface::Loopback) => options.set_multicast_if_v4(&Ipv4Addr::LOCALHOST)?,
            (IpAddr::V4(_), Interface::WithAddress(address)) => options.set_multicast_if_v4(address)?,
            (_, Interface::Loopback) => bind_to_interface(socket, "lo")?,
            (_, Interface::Named(name)) => bind_to_interface(socket, name)?,
            (IpAddr::V6(_), Interface::WithAddress(_)) => {
                return Err(io::Error::other("IPv6 needs an interface's name"));
            }
        }
        if group.is_ipv4() { options.set_multicast_ttl_v4(hops) } else { options.set_multicast_hops_v6(hops) }
    }

    /// Returns whether it left without a complaint.
    pub fn send(&mut self, datagram: &[u8]) -> bool {
        let Some(socket) = &self.socket else { return false };
        let complaint = || socket.take_error().unwrap_or_else(Some);
        // One about an earlier datagram would stop this one.
        let late_complaint = complaint();
        let error = socket.send(datagram).err().or_else(complaint);
        let is_sent = error.is_none();
        if let Some(error) = error.or(late_complaint) {
            self.failure = Some((Instant::now(), error));
        }
        is_sent
    }

    pub fn trouble(&self) -> Option<String> {
        self.recent_failure().map(|error| match error.kind() {
            ErrorKind::ConnectionRefused => format!("nothing listens at {}", self.address),
            _ => format!("cannot send to {}: {error}", self.address),
        })
    }

    fn recent_failure(&self) -> Option<&io::Error> {
        self.failure.as_ref().filter(|(time, _)| time.elapsed() < FAILURE_SHOWN).map(|(_, error)| error)
    }
}

#[cfg(target_os = "linux")]
fn bind_to_interface(socket: &UdpSocket, name: &str) -> io::Result<()> {
    SockRef::from(socket).bind_device(Some(name.as_bytes()))
}

#[cfg(not(target_os = "linux"))]
fn bind_to_interface(_: &UdpSocket, _: &str) -> io::Result<()> {
    Err(io::Error::other("this system needs the interface's IPv4 address"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_interface_is_a_name_or_an_address() {
        let read = |text: &str| text.parse::<Interface>().ok();
        assert_eq!(read("Loopback"), Some(Interface::Loopback));
        assert_eq!(read("192.168.1.7"), Some(Interface::WithAddress([192, 168, 1, 7].into())));
        assert_eq!(read("eth0.20"), Some(Interface::Named("eth0.20".to_owned())));
        assert_eq!(["", "192.168.1", "eth0, wlan0", "1", "a-name-that-is-too-long"].map(read), [const { None }; 5]);
    }

    #[test]
    fn a_listener_that_comes_late_misses_nothing_more_and_the_trouble_passes() {
        let listener = UdpSocket::bind("127.0.0.1:0").unwrap();
        let place = listener.local_addr().unwrap();
        // While it is connected elsewhere, the port refuses all others.
        listener.connect(place).unwrap();
        let mut target = Target::new(&Address::new("127.0.0.1", place.port()), &Interface::Loopback, Ttl(1));
        target.open();
        while target.send(b"lost") {}
        assert_eq!(target.trouble(), Some(format!("nothing listens at {place}")));

        listener.connect(target.socket.as_ref().unwrap().local_addr().unwrap()).unwrap();
        assert!(target.send(b"heard"));
        assert_eq!(listener.recv(&mut [0; 8]).unwrap(), 5);
        target.failure.as_mut().unwrap().0 -= FAILURE_SHOWN;
        assert_eq!(target.trouble(), None);
    }
}
