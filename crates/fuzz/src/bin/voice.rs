//! A talker's packets, decoded and converted to every encoding.
//!
//! The input is an octet for the encoding, two for the listeners' AMR modes, and then the packets.
//! Each is its sequence number and timestamp, and a payload. Separators part them.

#![no_main]

use mcptt_voice::{Converter, Decoder, Encoding, Modes, NARROWBAND, WIDEBAND};

const SEPARATOR: &[u8] = b"<|>";

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [encoding, high, low, packets @ ..] = input else { return };
    let encoding = Encoding::ALL[usize::from(*encoding) % Encoding::ALL.len()];
    let wanted = Encoding::ALL.map(|to| (to, Modes::from_be_bytes([*high, *low])));
    let mut decoders = [NARROWBAND, WIDEBAND].map(|rate| Decoder::new(encoding, rate));
    let (mut converter, mut start) = (Converter::new(encoding), 0);
    for end in memchr::memmem::find_iter(packets, SEPARATOR).chain([packets.len()]) {
        let part = &packets[std::mem::replace(&mut start, end + SEPARATOR.len())..end];
        let Some((numbers, payload)) = part.split_at_checked(6) else { continue };
        let _ = encoding.length_of(payload);
        decoders.iter_mut().for_each(|decoder| drop(decoder.decode(payload)));
        let _ = converter.convert(&[b"\x80\x60", numbers, b"ssrc", payload].concat(), &wanted);
    }
});
