//! A floor control datagram, in clear and as SRTCP.

#![no_main]

use std::sync::LazyLock;

use mcptt_wire::srtcp::{Cipher, MasterKey};
use mcptt_wire::{Packet, decode};

static CIPHERS: LazyLock<[Cipher; 2]> = LazyLock::new(|| {
    [&b""[..], b"name"].map(|mki| Cipher::new(&MasterKey::new([1; 16], [2; 12], mki).unwrap()))
});

libfuzzer_sys::fuzz_target!(|datagram: &[u8]| {
    for Packet { ssrc, message } in decode(datagram).flatten() {
        if let Some(old) = message.for_release_13() {
            assert!(decode(&old.encode(ssrc).unwrap()).all(|packet| packet.is_ok()));
        }
        let again = message.encode(ssrc).unwrap();
        assert_eq!(decode(&again).collect::<Vec<_>>(), [Ok(Packet { ssrc, message })]);
    }

    let cipher = &CIPHERS[datagram.len() / 4 % 2];
    assert_eq!(cipher.open(datagram), None);
    if let Some(mut sealed) = cipher.seal(datagram, 7) {
        assert_eq!(cipher.open(&sealed).unwrap().plain, datagram);
        let at = usize::from(datagram[4]) % sealed.len();
        sealed[at] ^= 1 << (datagram[5] % 8);
        assert_eq!(cipher.open(&sealed), None);
    }
});
