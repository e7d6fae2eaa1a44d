//! A recording's packets on the disk. Part of the stored format.
//!
//! After [`PLAIN`], each packet has its encoding's number, when it arrived in milliseconds since 1970,
//! and its length, in 1, 8 and 2 octets with the most significant first. The RTP packet follows.
//!
//! Under a data secret the file begins with [`SEALED`]. It then has runs of such packets, each sealed,
//! and with its length in 4 octets before it.

use std::borrow::Cow;
use std::collections::HashSet;

use mcptt_cluster::store::Vault;
use mcptt_voice::Encoding;
use rtp_types::RtpPacket;

use crate::RecordingId;

/// It ends with the format's version.
pub(crate) const PLAIN: &[u8] = b"mcptt voice\x01";
const SEALED: &[u8] = b"mcptt voice\x02";
const PLACE: &str = "voice";

pub(crate) struct Stored<'a> {
    pub(crate) encoding: Encoding,
    pub(crate) arrived: i64,
    pub(crate) packet: RtpPacket<'a>,
}

pub(crate) fn add_packet(to: &mut Vec<u8>, encoding: Encoding, arrived: u64, packet: &[u8]) {
    to.push(encoding as u8);
    to.extend(arrived.to_be_bytes());
    to.extend((packet.len() as u16).to_be_bytes());
    to.extend(packet);
}

/// What a file begins with, and what to add to it for these `packets`.
pub(crate) fn stored_form<'a>(
    id: RecordingId,
    packets: &'a [u8],
    vault: Option<&Vault>,
) -> (&'static [u8], Cow<'a, [u8]>) {
    let Some(vault) = vault else { return (PLAIN, packets.into()) };
    let sealed = vault_of(id, vault).seal(PLACE, packets);
    (SEALED, [&(sealed.len() as u32).to_be_bytes()[..], &sealed].concat().into())
}

fn vault_of(id: RecordingId, vault: &Vault) -> Vault {
    vault.only_for(&format!("voice {id}"))
}

/// A file's packets, unless they are sealed with a secret that `vault` lacks. One of a later format has none.
pub(crate) fn open<'a>(
    id: RecordingId,
    file: &'a [u8],
    vault: Option<&Vault>,
) -> Option<Cow<'a, [u8]>> {
    let Some(mut rest) = file.strip_prefix(SEALED) else {
        return Some(file.strip_prefix(PLAIN).unwrap_or_default().into());
    };
    let (vault, mut packets, mut has_failed) = (vault_of(id, vault?), Vec::new(), false);
    while let Some((length, after)) = rest.split_first_chunk()
        && let Some((sealed, after)) = after.split_at_checked(u32::from_be_bytes(*length) as usize)
    {
        // One that is damaged spoils no other.
        match vault.open(PLACE, sealed) {
            Some(run) => packets.extend(run),
            None => has_failed = true,
        }
        rest = after;
    }
    (!has_failed || !packets.is_empty()).then_some(packets.into())
}

/// The packets of [opened](open) files in the order in which they came, and each only once, though
/// gateways that share a directory have each given it.
pub(crate) fn packets<'a>(files: &'a [Cow<'_, [u8]>]) -> Vec<Stored<'a>> {
    let mut files: Vec<_> = files.iter().map(|file| packets_of(file)).collect();
    files.sort_by_key(|packets| packets.first().map(|(stored, _)| stored.arrived));
    let mut seen = HashSet::new();
    let new =
        files.into_iter().flatten().filter(|(stored, bytes)| seen.insert((stored.arrived, *bytes)));
    new.map(|(stored, _)| stored).collect()
}

/// All packets, each with its bytes, up to any that is cut short.
fn packets_of(mut rest: &[u8]) -> Vec<(Stored<'_>, &[u8])> {
    let mut packets = Vec::new();
    while let Some(([encoding, arrived @ .., high, low], after)) = rest.split_first_chunk::<11>()
        && let Some((bytes, after)) =
            after.split_at_checked(u16::from_be_bytes([*high, *low]).into())
        && let Some(&encoding) = Encoding::ALL.get(usize::from(*encoding))
    {
        // It is cut to 48 bits, so that a damaged one cannot overflow a sum.
        let arrived = (u64::from_be_bytes(*arrived) << 16 >> 16) as i64;
        let packet = RtpPacket::parse(bytes).ok();
        packets.extend(packet.map(|packet| (Stored { encoding, arrived, packet }, bytes)));
        // In stored files, a gateway and its successor may both have written the beginning.
        rest = after.strip_prefix(PLAIN).unwrap_or(after);
    }
    packets
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(arrived: u64) -> Vec<u8> {
        let mut stored = Vec::new();
        add_packet(&mut stored, Encoding::Pcmu, arrived, b"\x80\0\0\0\0\0\0\0SSRC\xfe");
        stored
    }

    fn arrivals(files: &[Vec<u8>], vault: Option<&Vault>) -> Option<Vec<i64>> {
        let opened = files.iter().map(|file| open(RecordingId::first_at(0), file, vault));
        Some(packets(&opened.collect::<Option<Vec<_>>>()?).iter().map(|it| it.arrived).collect())
    }

    #[test]
    fn the_packets_of_several_writers_come_in_order_and_once() {
        let two_began = [PLAIN, &packet(1), PLAIN, &packet(2), b"\x04cut short"].concat();
        let files = [[PLAIN, &packet(3)].concat(), two_began, [PLAIN, &packet(1)].concat()];
        assert_eq!(arrivals(&files, None), Some(vec![1, 2, 3]));
    }

    #[test]
    fn a_sealed_file_opens_only_with_its_secret_and_outlasts_damage() {
        let vault = Vault::new("one");
        let mut file = SEALED.to_vec();
        for arrived in 1..=3 {
            file.extend(&*stored_form(RecordingId::first_at(0), &packet(arrived), Some(&vault)).1);
        }
        file[30] ^= 1;
        file.pop();
        let (files, other) = ([file], Vault::new("other"));
        assert_eq!(arrivals(&files, Some(&vault)), Some(vec![2]));
        assert_eq!((arrivals(&files, Some(&other)), arrivals(&files, None)), (None, None));
        assert_eq!(arrivals(&files, Some(&other.with_former(Some("one")))), Some(vec![2]));
    }
}
