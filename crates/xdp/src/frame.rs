//! The Ethernet, IP and UDP headers of one datagram.

use std::net::{IpAddr, SocketAddr};

pub(crate) type Mac = [u8; 6];

pub(crate) const ETHERNET_HEADER: usize = 14;
const IPV4_HEADER: usize = 20;
const IPV6_HEADER: usize = 40;
const UDP_HEADER: usize = 8;
pub(crate) const MAX_HEADERS: usize = ETHERNET_HEADER + IPV6_HEADER + UDP_HEADER;
const UDP: u8 = 17;
/// Linux's default.
const HOP_LIMIT: u8 = 64;
/// As on the sockets. Such a packet needs no ID (RFC 6864).
const DONT_FRAGMENT: u8 = 0x40;

/// Where a frame comes from, or where it goes.
#[derive(Clone, Copy)]
pub(crate) struct End {
    pub(crate) mac: Mac,
    pub(crate) address: SocketAddr,
}

/// The length of the IP packet that carries a `payload` of this length.
pub(crate) fn packet_length(to: IpAddr, payload: usize) -> usize {
    (if to.is_ipv4() { IPV4_HEADER } else { IPV6_HEADER }) + UDP_HEADER + payload
}

/// A datagram's bytes, with their share of the checksum, which is the same for every listener.
#[derive(Clone, Copy, Default)]
pub(crate) struct Payload<'a> {
    pub(crate) bytes: &'a [u8],
    sum: u32,
}

impl<'a> Payload<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, sum: sum(bytes) }
    }
}

/// Writes the headers for `payload` to the start of `room`. Both ends have the same IP version.
pub(crate) fn write_headers<'a>(
    room: &'a mut [u8; MAX_HEADERS],
    from: End,
    to: End,
    dscp: u8,
    payload: Payload,
) -> &'a [u8] {
    let (class, udp_length) = (dscp << 2, (UDP_HEADER + payload.bytes.len()) as u16);
    let mut length = 0;
    let mut put = |bytes: &[u8]| {
        room[length..length + bytes.len()].copy_from_slice(bytes);
        length += bytes.len();
    };
    put(&to.mac);
    put(&from.mac);
    let addresses = match (from.address.ip(), to.address.ip()) {
        (IpAddr::V4(source), IpAddr::V4(destination)) => {
            let [high, low] = (IPV4_HEADER as u16 + udp_length).to_be_bytes();
            let start = [0x45, class, high, low, 0, 0, DONT_FRAGMENT, 0, HOP_LIMIT, UDP];
            let addresses = sum(&source.octets()) + sum(&destination.octets());
            put(&[0x08, 0x00]);
            put(&start);
            put(&fold(sum(&start) + addresses).to_be_bytes());
            put(&source.octets());
            put(&destination.octets());
            addresses
        }
        (IpAddr::V6(source), IpAddr::V6(destination)) => {
            put(&[0x86, 0xdd, 0x60 | class >> 4, class << 4, 0, 0]);
            put(&udp_length.to_be_bytes());
            put(&[UDP, HOP_LIMIT]);
            put(&source.octets());
            put(&destination.octets());
            sum(&source.octets()) + sum(&destination.octets())
        }
        _ => unreachable!("a path's source has its destination's IP version"),
    };
    let udp = [from.address.port(), to.address.port(), udp_length];
    udp.iter().for_each(|word| put(&word.to_be_bytes()));
    let pseudo_header = addresses + u32::from(UDP) + u32::from(udp_length);
    let checksum = fold(pseudo_header + udp.map(u32::from).iter().sum::<u32>() + payload.sum);
    // A zero would mean that there is none (RFC 768).
    put(&if checksum == 0 { u16::MAX } else { checksum }.to_be_bytes());
    &room[..length]
}

/// The sum of 16-bit words (RFC 1071).
fn sum(bytes: &[u8]) -> u32 {
    let (words, odd) = bytes.as_chunks();
    let last = odd.first().map_or(0, |byte| u32::from(*byte) << 8);
    words.iter().map(|word| u32::from(u16::from_be_bytes(*word))).sum::<u32>() + last
}

fn fold(sum: u32) -> u16 {
    let once = (sum & 0xffff) + (sum >> 16);
    !((once & 0xffff) + (once >> 16)) as u16
}

#[cfg(test)]
mod tests {
    use etherparse::{IpDscp, IpHeaders, Ipv4Header, Ipv6Header, PacketBuilder};

    use super::*;

    fn by_etherparse(from: End, to: End, dscp: u8, payload: &[u8]) -> Vec<u8> {
        let ip = match (from.address.ip(), to.address.ip()) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                let mut header =
                    Ipv4Header::new(0, 64, UDP.into(), source.octets(), destination.octets())
                        .unwrap();
                header.dscp = IpDscp::try_new(dscp).unwrap();
                IpHeaders::Ipv4(header, Default::default())
            }
            (IpAddr::V6(source), IpAddr::V6(destination)) => {
                let header = Ipv6Header {
                    traffic_class: dscp << 2,
                    hop_limit: 64,
                    source: source.octets(),
                    destination: destination.octets(),
                    ..Default::default()
                };
                IpHeaders::Ipv6(header, Default::default())
            }
            _ => unreachable!(),
        };
        let mut frame = Vec::new();
        let builder = PacketBuilder::ethernet2(from.mac, to.mac).ip(ip);
        builder.udp(from.address.port(), to.address.port()).write(&mut frame, payload).unwrap();
        frame
    }

    #[test]
    fn frames_are_those_of_an_independent_writer() {
        let (mut random, mut room) = (fastrand::Rng::with_seed(1), [0; MAX_HEADERS]);
        for round in 0..2000 {
            let mut end = || {
                let ip = match round % 2 {
                    0 => IpAddr::from(random.u32(..).to_be_bytes()),
                    _ => IpAddr::from(random.u128(..).to_be_bytes()),
                };
                End { mac: [random.u8(..); 6], address: (ip, random.u16(..)).into() }
            };
            let (from, to, dscp) = (end(), end(), random.u8(..64));
            let payload: Vec<_> = (0..random.usize(..1500)).map(|_| random.u8(..)).collect();
            let headers = write_headers(&mut room, from, to, dscp, Payload::new(&payload));
            let ours = [headers, &payload].concat();
            assert_eq!(ours, by_etherparse(from, to, dscp, &payload));
            assert_eq!(ours.len(), ETHERNET_HEADER + packet_length(to.address.ip(), payload.len()));
        }
    }

    #[test]
    fn a_checksum_is_never_zero() {
        let end = End { mac: [2; 6], address: "[fd00::1]:2".parse().unwrap() };
        let mut room = [0; MAX_HEADERS];
        for word in 0..=u16::MAX {
            let headers = write_headers(&mut room, end, end, 0, Payload::new(&word.to_be_bytes()));
            assert!(!headers.ends_with(&[0, 0]));
        }
    }
}
