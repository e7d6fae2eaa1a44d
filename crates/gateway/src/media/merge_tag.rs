//! Telling the other call of a merge which encoding a packet has.
//!
//! The leg between two merged calls carries every talker's packets unconverted, and a payload type
//! means nothing there. So each packet gets an RTP header extension (RFC 3550 clause 5.3.1), which
//! the other call takes off again. A gateway that does not know it passes on a valid packet.

use mcptt_voice::Encoding;

use crate::datagram::{EXTENSION_BIT, RTP_HEADER};

/// The extension's identifier, and its length of one word.
const START: [u8; 4] = *b"mc\0\x01";
const LENGTH: usize = 8;

/// Where an RTP packet's extension begins.
fn place(packet: &[u8]) -> usize {
    RTP_HEADER + 4 * usize::from(packet[0] & 0x0f)
}

/// Its word has the encoding's number, and the packet's own first octet.
pub(super) fn add(packet: &[u8], encoding: Encoding) -> Vec<u8> {
    let (header, rest) = packet.split_at(place(packet));
    let mut tagged = [header, &START, &[encoding as u8, packet[0], 0, 0], rest].concat();
    tagged[0] |= EXTENSION_BIT;
    tagged
}

/// What [`add`] was given, if it made this packet.
pub(super) fn remove(tagged: &[u8]) -> Option<(Vec<u8>, Encoding)> {
    let (header, rest) = tagged.split_at_checked(place(tagged))?;
    let (tag, rest) = rest.split_at_checked(LENGTH).filter(|_| tagged[0] & EXTENSION_BIT != 0)?;
    let word = tag.strip_prefix(&START).filter(|word| word[1] | EXTENSION_BIT == tagged[0])?;
    let mut packet = [header, rest].concat();
    packet[0] = word[1];
    Some((packet, *Encoding::ALL.get(usize::from(word[0]))?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::datagram::rtp_payload;

    #[test]
    fn a_tag_keeps_its_bytes_and_comes_off_whole() {
        let plain = b"\x81\x60ssttttSSRCCSRCvoice";
        let tagged = add(plain, Encoding::Amr);
        assert_eq!(tagged, b"\x91\x60ssttttSSRCCSRCmc\0\x01\x02\x81\0\0voice");
        assert_eq!(rtp_payload(&tagged), rtp_payload(plain));
        let extended = b"\x90\x60ssttttSSRC\xbe\xde\0\x01wordvoice";
        for packet in [&plain[..], extended] {
            assert_eq!(remove(packet), None);
            for encoding in Encoding::ALL {
                assert_eq!(remove(&add(packet, encoding)), Some((packet.to_vec(), encoding)));
            }
        }
    }
}
