//! SRTCP from the master key on, and replay windows.

use mcptt_wire::Ssrc;
use mcptt_wire::srtcp::{Cipher, INDEXES, MasterKey, ReplayWindows};
use proptest::prelude::*;

const KEY: &str = "000102030405060708090a0b0c0d0e0f";
const SALT: &str = "A0A1A2A3A4A5A6A7A8A9AAAB";
const PLAIN: &[u8] = b"\x80\xcc\x00\x03\x11\x22\x33\x44MCPT\x00\x02\x05\x00";

fn key(mki: &str) -> MasterKey {
    MasterKey::from_hex(KEY, SALT, mki).unwrap()
}

/// The packet is the first that libsrtp, through pylibsrtp, makes of `PLAIN` under this key.
#[test]
fn seals_as_libsrtp_does_with_the_mki_last() {
    let packet = "80cc00031122334410722a83e75ae4f29df63baa9390d68074b7fd89ab2c085580000001";
    for mki in ["", "2000cafe"] {
        let sealed = Cipher::new(&key(mki)).seal(PLAIN, 1).unwrap();
        assert_eq!(hex::encode(sealed), format!("{packet}{mki}"));
    }
}

#[test]
fn nothing_is_sealed_past_the_last_index_or_without_a_header() {
    let cipher = Cipher::new(&key(""));
    assert_eq!(cipher.open(&cipher.seal(PLAIN, INDEXES - 1).unwrap()).unwrap().index, INDEXES - 1);
    assert_eq!((cipher.seal(PLAIN, INDEXES), cipher.seal(&PLAIN[..7], 0)), (None, None));
}

#[test]
fn a_bad_key_is_named_and_no_key_is_shown() {
    let errors = [(&KEY[2..], SALT, ""), (KEY, KEY, ""), (KEY, SALT, &KEY[..18]), (KEY, SALT, "é")]
        .map(|(key, salt, mki)| MasterKey::from_hex(key, salt, mki).unwrap_err());
    assert_eq!(errors.map(|error| error.field()), ["key", "salt", "mki", "mki"]);
    assert_eq!(errors[0].to_string(), "must be 32 hexadecimal digits");
    assert_eq!(format!("{:?}", key("01")), "MasterKey { .. }");
}

#[test]
fn the_fingerprint_follows_the_session_keys() {
    assert_eq!(key("01").fingerprint(), key("02").fingerprint());
    assert_ne!(
        key("").fingerprint(),
        MasterKey::from_hex(KEY, &KEY[8..], "").unwrap().fingerprint()
    );
}

#[test]
fn a_window_takes_each_of_its_64_indexes_once_for_each_of_8_senders() {
    let mut windows = ReplayWindows::default();
    let taken = [0, 0, 100, 37, 36, 37, 101, 100, 99].map(|index| windows.accept(Ssrc(0), index));
    assert_eq!(taken, [true, false, true, true, false, false, true, false, true]);
    assert_eq!((1..20).filter(|ssrc| windows.accept(Ssrc(*ssrc), 0)).count(), 7);
    assert!(!windows.accept(Ssrc(0), 101) && windows.accept(Ssrc(0), 102));
}

#[test]
fn a_restored_window_refuses_all_up_to_its_highest_and_never_goes_back() {
    let mut windows = ReplayWindows::default();
    windows.restore(Ssrc(1), 50);
    assert_eq!([49, 50, 52].map(|index| windows.accept(Ssrc(1), index)), [false, false, true]);
    windows.restore(Ssrc(1), 50);
    assert_eq!([51, 52].map(|index| windows.accept(Ssrc(1), index)), [true, false]);
}

proptest! {
    #[test]
    fn a_packet_opens_only_whole_and_unchanged(
        plain in prop::collection::vec(any::<u8>(), 8..100),
        index in 0..INDEXES,
        at: prop::sample::Index,
        flip in 1..=u8::MAX,
    ) {
        let cipher = Cipher::new(&key("2000cafe"));
        let mut sealed = cipher.seal(&plain, index).unwrap();
        prop_assert_eq!(cipher.open(&sealed).map(|it| (it.index, it.plain)), Some((index, plain)));
        let at = at.index(sealed.len());
        prop_assert_eq!(cipher.open(&sealed[at + 1..]), None);
        sealed[at] ^= flip;
        prop_assert_eq!(cipher.open(&sealed), None);
    }
}
