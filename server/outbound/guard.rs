//! Decides which addresses Procura may call, so that a URL from a form cannot reach the network behind it.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::IpNet;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Blocked {
    #[error("{0} is a private or reserved address, and outbound.allow does not list it")]
    NotPublic(IpAddr),
    #[error("plain http is only for addresses that outbound.allow lists")]
    PlainHttp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Tls,
    Plain,
}

#[derive(Debug)]
pub struct Guard {
    allowed: Vec<IpNet>,
}

impl Guard {
    pub fn new(allowed: Vec<IpNet>) -> Self {
        Self { allowed }
    }

    pub fn check(&self, address: IpAddr, transport: Transport) -> Result<(), Blocked> {
        let address = address.to_canonical();
        match transport {
            _ if self.allowed.iter().any(|network| network.contains(&address)) => Ok(()),
            _ if !is_public(address) => Err(Blocked::NotPublic(address)),
            Transport::Plain => Err(Blocked::PlainHttp),
            Transport::Tls => Ok(()),
        }
    }

    /// The addresses of `host` that may be called. The caller connects to these, and never resolves again.
    pub async fn resolve(&self, host: &str, port: u16, transport: Transport) -> io::Result<Vec<SocketAddr>> {
        let found: Vec<_> = tokio::net::lookup_host((host.trim_matches(['[', ']']), port)).await?.collect();
        let allowed: Vec<_> =
            found.iter().copied().filter(|address| self.check(address.ip(), transport).is_ok()).collect();
        match found.first() {
            Some(first) if allowed.is_empty() => {
                self.check(first.ip(), transport).map(|()| allowed).map_err(io::Error::other)
            }
            _ => Ok(allowed),
        }
    }
}

/// By the IANA registries of special-purpose addresses.
fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => is_public_v4(address),
        IpAddr::V6(address) => is_public_v6(address),
    }
}

fn is_public_v4(address: Ipv4Addr) -> bool {
    let is_reserved = matches!(
        address.octets(),
        [0 | 224..=255, ..] | [100, 64..=127, ..] | [192, 0, 0, _] | [192, 88, 99, _] | [198, 18 | 19, ..]
    );
    !(is_reserved
        || address.is_loopback()
        || address.is_private()
        || address.is_link_local()
        || address.is_documentation())
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    match (address.segments(), address.octets()) {
        // NAT64 leads to the IPv4 address inside.
        ([0x64, 0xff9b, 0, 0, 0, 0, ..], [.., a, b, c, d]) => is_public_v4(Ipv4Addr::new(a, b, c, d)),
        ([0x2001, 0..0x200 | 0xdb8, ..] | [0x2002 | 0x3fff, ..], _) => false,
        ([first, ..], _) => (0x2000..0x4000).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(allowed: &[&str], address: &str, transport: Transport) -> Result<(), Blocked> {
        Guard::new(allowed.iter().map(|network| network.parse().unwrap()).collect())
            .check(address.parse().unwrap(), transport)
    }

    #[test]
    fn private_and_reserved_addresses_are_refused_in_every_spelling() {
        let addresses = "0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.1 169.254.169.254 172.16.0.1 192.168.1.1 198.18.0.1 \
            224.0.0.1 255.255.255.255 \
            :: ::1 ::ffff:127.0.0.1 ::10.0.0.1 64:ff9b::a00:1 2002:7f00:1:: 2001::1 fc00::1 fe80::1 ff02::1";
        for address in addresses.split_whitespace() {
            assert!(matches!(check(&[], address, Transport::Tls), Err(Blocked::NotPublic(_))), "{address}");
        }
    }

    #[test]
    fn public_addresses_need_tls() {
        for address in ["8.8.8.8", "172.32.0.1", "2606:4700::1", "64:ff9b::808:808"] {
            assert_eq!(check(&[], address, Transport::Tls), Ok(()), "{address}");
            assert_eq!(check(&[], address, Transport::Plain), Err(Blocked::PlainHttp), "{address}");
        }
    }

    #[test]
    fn a_listed_range_opens_only_itself() {
        assert_eq!(check(&["10.1.0.0/16"], "10.1.2.3", Transport::Plain), Ok(()));
        assert_eq!(check(&["10.1.0.0/16"], "::ffff:10.1.2.3", Transport::Plain), Ok(()));
        assert!(check(&["10.1.0.0/16"], "10.2.0.1", Transport::Tls).is_err());
    }
}
