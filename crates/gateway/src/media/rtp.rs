//! Telling voice from keep-alives. Only the RTP header is read (RFC 3550 clause 5.1): what follows
//! may be encrypted, which a full parser would take for bad padding.

const FIXED_HEADER: usize = 12;
const PADDING_BIT: u8 = 0x20;
const EXTENSION_BIT: u8 = 0x10;
pub(super) const PAYLOAD_TYPE_BITS: u8 = 0x7f;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    Voice,
    /// An empty datagram, RTCP, or RTP without a payload.
    KeepAlive,
}

/// What a datagram on a voice port is, unless it is malformed.
pub(super) fn classify(datagram: &[u8]) -> Option<Content> {
    let first = match *datagram {
        [] | [0x80..=0xbf, 192..=223, _, _, ..] => return Some(Content::KeepAlive),
        [first @ 0x80..=0xbf, ..] if datagram.len() <= crate::MAX_DATAGRAM => first,
        _ => return None,
    };
    let mut rest = datagram.get(FIXED_HEADER + 4 * usize::from(first & 0x0f)..)?;
    if first & EXTENSION_BIT != 0 {
        let ([_, _, high, low], extension) = rest.split_first_chunk()?;
        rest = extension.get(4 * usize::from(u16::from_be_bytes([*high, *low]))..)?;
    }
    let padding = rest.last().filter(|_| first & PADDING_BIT != 0).copied().unwrap_or(0);
    Some(if rest.len() == padding.into() { Content::KeepAlive } else { Content::Voice })
}

#[cfg(test)]
mod tests {
    use super::Content::*;
    use super::*;

    #[test]
    fn only_rtp_with_a_payload_is_voice() {
        let rtp = |first, rest: &[u8]| classify(&[&[first, 96][..], &[0; 10], rest].concat());
        assert_eq!(rtp(0x80, &[1]), Some(Voice));
        assert_eq!(rtp(0x90, &[0, 0, 0, 1, 9, 9, 9, 9, 1]), Some(Voice));
        assert_eq!(rtp(0xa0, &[1, 2, 200]), Some(Voice), "an SRTP tag is not a padding count");
        assert_eq!(rtp(0x80, &[]), Some(KeepAlive));
        assert_eq!(rtp(0x81, &[9, 9, 9, 9]), Some(KeepAlive));
        assert_eq!(rtp(0xa0, &[0, 0, 0, 4]), Some(KeepAlive));
        assert_eq!(classify(&[0x80, 201, 0, 1, 1, 2, 3, 4]), Some(KeepAlive));
        for bad in
            [rtp(0x40, &[1]), rtp(0x82, &[1]), rtp(0x90, &[0, 0, 0, 9]), rtp(0x80, &[0; 3000])]
        {
            assert_eq!(bad, None);
        }
    }
}
