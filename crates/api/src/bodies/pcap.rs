//! Floor datagrams as a pcap file, with made-up IP and UDP headers.

use std::net::IpAddr;
use std::time::UNIX_EPOCH;

use etherparse::PacketBuilder;
use mcptt_proto::control::Captured;

/// The magic number for microseconds, version 2.4, two unused words, the longest packet, and raw IP.
const HEADER: [u32; 6] = [0xa1b2_c3d4, 0x0002_0004, 0, 0, 65_535, 101];
const HOP_LIMIT: u8 = 64;

pub(crate) fn write(messages: &[Captured]) -> Vec<u8> {
    let mut file = HEADER.map(u32::to_be_bytes).concat();
    for Captured { time, from, to, datagram } in messages {
        let v6 = |ip| match ip {
            IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
            IpAddr::V6(ip) => ip.octets(),
        };
        let ip = match (from.ip(), to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT)
            }
            (from, to) => PacketBuilder::ipv6(v6(from), v6(to), HOP_LIMIT),
        };
        let packet = ip.udp(from.port(), to.port());
        let size = packet.size(datagram.len()) as u32;
        let time = time.duration_since(UNIX_EPOCH).unwrap_or_default();
        let header = [time.as_secs() as u32, time.subsec_micros(), size, size];
        file.extend(header.map(u32::to_be_bytes).concat());
        packet.write(&mut file, datagram).expect("a floor datagram is small");
    }
    file
}
