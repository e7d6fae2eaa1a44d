//! Framing (8.1.2): each message is one RTCP APP packet named `MCPT`.

use crate::field::Fields;
use crate::{Kind, Message, Ssrc};

const VERSION_2: u8 = 0x80;
const PADDING_BIT: u8 = 0x20;
const ACK_BIT: u8 = 0x10;
const RTCP_APP: u8 = 204;
const NAME: [u8; 4] = *b"MCPT";

/// A message and the SSRC in its header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// Chosen by either end, so it does not identify the sender.
    pub ssrc: Ssrc,
    /// The message.
    pub message: Message,
}

/// Why a message was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// The rest of the datagram is not RTCP.
    #[error("not an RTCP packet")]
    NotRtcp,
    /// The packet's length runs past the datagram.
    #[error("the packet is longer than its datagram")]
    Truncated,
    /// The subtype is unassigned, or has an ack bit that it may not have.
    #[error("unknown subtype {0}")]
    UnknownSubtype(u8),
    /// A field's length runs past the message.
    #[error("a field is longer than its message")]
    FieldOverrun,
    /// A field that the message needs is absent or malformed.
    #[error("the {0} field is missing or malformed")]
    MissingField(&'static str),
}

/// Why a message cannot be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EncodeError {
    /// The value of the field with this ID does not fit its length octet.
    #[error("field {0} is longer than 255 octets")]
    FieldTooLong(u8),
}

impl Message {
    /// The message as one datagram, with `ssrc` in its header.
    pub fn encode(&self, ssrc: Ssrc) -> Result<Vec<u8>, EncodeError> {
        let kind = self.body.kind();
        let ack = if self.ack_required && kind.may_require_ack() { ACK_BIT } else { 0 };
        let mut out = Vec::with_capacity(96);
        out.extend([VERSION_2 | ack | kind as u8, RTCP_APP, 0, 0]);
        out.extend(ssrc.0.to_be_bytes());
        out.extend(NAME);
        for field in self.fields() {
            field.encode(&mut out)?;
        }
        let words = u16::try_from(out.len() / 4 - 1).expect("a dozen short fields at most");
        out[2..4].copy_from_slice(&words.to_be_bytes());
        Ok(out)
    }
}

/// The floor control messages of a datagram. RTCP packets of other protocols are skipped.
pub fn decode(datagram: &[u8]) -> Packets<'_> {
    Packets { rest: datagram }
}

/// See [`decode`]. A bad message yields an error, and the ones after it still count.
#[derive(Clone, Debug)]
pub struct Packets<'a> {
    rest: &'a [u8],
}

impl Iterator for Packets<'_> {
    type Item = Result<Packet, DecodeError>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.rest.is_empty() {
            // After a framing error the next packet cannot be found, so nothing is left.
            let rest = std::mem::take(&mut self.rest);
            let &[first @ 0x80..=0xbf, kind @ 192..=223, high, low, ..] = rest else {
                return Some(Err(DecodeError::NotRtcp));
            };
            let size = 4 * (usize::from(u16::from_be_bytes([high, low])) + 1);
            let Some((packet, rest)) = rest.split_at_checked(size) else {
                return Some(Err(DecodeError::Truncated));
            };
            self.rest = rest;
            if kind != RTCP_APP {
                continue;
            }
            let ([_, ssrc, name, fields @ ..], _) = packet.as_chunks::<4>() else {
                return Some(Err(DecodeError::Truncated));
            };
            if *name == NAME {
                let ssrc = Ssrc(u32::from_be_bytes(*ssrc));
                let message = decode_message(first, fields.as_flattened());
                return Some(message.map(|message| Packet { ssrc, message }));
            }
        }
        None
    }
}

fn decode_message(first: u8, mut fields: &[u8]) -> Result<Message, DecodeError> {
    let ack_required = first & ACK_BIT != 0;
    let kind = Kind::ALL
        .iter()
        .find(|kind| **kind as u8 == first & 0x0f && (kind.may_require_ack() || !ack_required))
        .ok_or(DecodeError::UnknownSubtype(first & 0x1f))?;
    if first & PADDING_BIT != 0 {
        // RFC 3550 6.4.1: the last octet counts the padding.
        let padding = usize::from(fields.last().copied().unwrap_or(0));
        fields = &fields[..fields.len().checked_sub(padding).ok_or(DecodeError::FieldOverrun)?];
    }
    Message::from_fields(*kind, ack_required, &Fields::decode(fields)?)
}
