//! Session keys, and sealing and opening with them.

use std::fmt;

use aes::Aes128;
use aes::cipher::{Array, BlockCipherEncrypt, KeyInit};
use ring::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};

use super::MasterKey;
use crate::Ssrc;

/// How many indexes a key has. The bit above them is the E flag.
pub const INDEXES: u32 = 1 << 31;
const ENCRYPTED: u32 = INDEXES;
const HEADER: usize = 8;
const TAG: usize = 16;
/// RFC 3711 clause 4.3.2.
const KEY_LABEL: u8 = 3;
const SALT_LABEL: u8 = 5;

/// The session keys of one master key, which serve both directions.
pub struct Cipher {
    key: LessSafeKey,
    salt: [u8; 12],
    mki: Vec<u8>,
}

/// An authentic packet, which may yet be a replay.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Opened {
    /// The SSRC in its header.
    pub ssrc: Ssrc,
    /// Its SRTCP index.
    pub index: u32,
    /// The RTCP datagram.
    pub plain: Vec<u8>,
}

impl Cipher {
    /// Derives the session keys, once: the key derivation rate is 0.
    pub fn new(master: &MasterKey) -> Self {
        // RFC 3711 takes 14 octets. libsrtp pads on the right, so deployed clients do.
        let mut salt = [0; 14];
        salt[..12].copy_from_slice(&master.salt);
        let [key, salt] = [KEY_LABEL, SALT_LABEL].map(|label| derive(master.key, salt, label));
        Self::with(&key, *salt.first_chunk().expect("a block is longer"), &master.mki)
    }

    fn with(key: &[u8; 16], salt: [u8; 12], mki: &[u8]) -> Self {
        let key = UnboundKey::new(&AES_128_GCM, key).expect("it is of the right length");
        Self { key: LessSafeKey::new(key), salt, mki: mki.to_vec() }
    }

    /// Encrypts an RTCP datagram, unless it has no header or `index` is not below [`INDEXES`].
    ///
    /// Whoever sees two packets with the same key, SSRC and index can forge others.
    pub fn seal(&self, plain: &[u8], index: u32) -> Option<Vec<u8>> {
        let (header, body) = plain.split_first_chunk::<HEADER>().filter(|_| index < INDEXES)?;
        let word = (ENCRYPTED | index).to_be_bytes();
        let (aad, mut body) = (Aad::from([&header[..], &word].concat()), body.to_vec());
        let nonce = self.nonce(sender(header), index);
        let tag = self.key.seal_in_place_separate_tag(nonce, aad, &mut body).ok()?;
        Some([&header[..], &body, tag.as_ref(), &word, &self.mki].concat())
    }

    /// What a datagram holds, if it has this key's MKI and is authentic. It need not be encrypted.
    pub fn open(&self, datagram: &[u8]) -> Option<Opened> {
        let (packet, word) = datagram.strip_suffix(&self.mki[..])?.split_last_chunk::<4>()?;
        let tag_at = packet.len().checked_sub(TAG)?;
        let ssrc = sender(packet[..tag_at].first_chunk()?);
        let flagged = u32::from_be_bytes(*word);
        let index = flagged & !ENCRYPTED;
        let (clear, sealed) = packet.split_at(if flagged == index { tag_at } else { HEADER });
        let (aad, mut sealed) = (Aad::from([clear, word].concat()), sealed.to_vec());
        let body = self.key.open_in_place(self.nonce(ssrc, index), aad, &mut sealed).ok()?;
        Some(Opened { ssrc, index, plain: [clear, body].concat() })
    }

    /// RFC 7714 clause 9.1.
    fn nonce(&self, ssrc: Ssrc, index: u32) -> Nonce {
        let mut nonce = [0; 12];
        nonce[2..6].copy_from_slice(&ssrc.0.to_be_bytes());
        nonce[8..].copy_from_slice(&index.to_be_bytes());
        Nonce::assume_unique_for_key(std::array::from_fn(|at| nonce[at] ^ self.salt[at]))
    }
}

impl fmt::Debug for Cipher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cipher").finish_non_exhaustive()
    }
}

fn sender(&[.., a, b, c, d]: &[u8; HEADER]) -> Ssrc {
    Ssrc(u32::from_be_bytes([a, b, c, d]))
}

/// The first block of the AES-CM PRF (RFC 3711 clause 4.3), which is as much as any key here needs.
fn derive(key: [u8; 16], salt: [u8; 14], label: u8) -> [u8; 16] {
    let mut block = Array::from([0; 16]);
    block[..14].copy_from_slice(&salt);
    block[7] ^= label;
    Aes128::new(&Array::from(key)).encrypt_block(&mut block);
    block.into()
}

/// The RFCs' vectors start from values that the public interface does not take.
#[cfg(test)]
mod tests {
    use super::*;

    const PLAIN: &str = "81c8000d 4d617273 4e545031 4e545032 52545020 0000042a 0000e930 4c756e61 \
                         deadbeef deadbeef deadbeef deadbeef deadbeef";

    fn octets(text: &str) -> Vec<u8> {
        hex::decode(text.replace(' ', "")).unwrap()
    }

    fn rfc_7714() -> (Cipher, Option<Opened>) {
        let cipher = Cipher::with(&std::array::from_fn(|n| n as u8), *b"Quid pro quo", &[]);
        (cipher, Some(Opened { ssrc: Ssrc(0x4d61_7273), index: 0x5d4, plain: octets(PLAIN) }))
    }

    #[test]
    fn encrypts_and_decrypts_as_in_rfc_7714_17_1() {
        let (cipher, opened) = rfc_7714();
        let sealed = octets(
            "81c8000d 4d617273 63e94885 dcdab67c a727d766 2f6b7e99 7ff5c0f7 6c06f32d c676a5f1 \
             730d6fda 4ce09b46 86303ded 0bb9275b c84aa458 96cf4d2f c5abf872 45d9eade 800005d4",
        );
        assert_eq!(cipher.open(&sealed), opened);
        assert_eq!(cipher.seal(&octets(PLAIN), 0x5d4), Some(sealed));
    }

    #[test]
    fn takes_a_packet_in_clear_only_with_the_tag_of_rfc_7714_17_3() {
        let (cipher, opened) = rfc_7714();
        let mut tagged = octets(&format!("{PLAIN} 841dd968 3dd78ec9 2ae58790 125f62b3 000005d4"));
        assert_eq!(cipher.open(&tagged), opened);
        tagged[20] ^= 1;
        assert_eq!(cipher.open(&tagged), None);
    }

    #[test]
    fn derives_keys_as_in_rfc_3711_b_3() {
        let key = octets("e1f97a0d 3e018be0 d64fa32c 06de4139").try_into().unwrap();
        let salt = octets("0ec675ad 498afeeb b6960b3a abe6").try_into().unwrap();
        assert_eq!(derive(key, salt, 0)[..], octets("c61e7a93 744f39ee 10734afe 3ff7a087"));
        assert_eq!(derive(key, salt, 2)[..14], octets("30cbbc08 863d8c85 d49db34a 9ae1"));
    }
}
