//! Encrypting what is stored, under a secret that only the servers have.

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::hkdf::{HKDF_SHA256, Prk, Salt};

use super::records::random;

/// Seals and opens stored secrets. Part of the stored format: a random nonce, then AES-256-GCM.
#[derive(Clone)]
pub struct Vault {
    current: Key,
    /// It only opens.
    former: Option<Key>,
}

#[derive(Clone)]
struct Key {
    material: Prk,
    cipher: LessSafeKey,
}

impl Key {
    fn open(&self, place: &str, sealed: &[u8]) -> Option<Vec<u8>> {
        let (nonce, rest) = sealed.split_first_chunk()?;
        let (nonce, mut rest) = (Nonce::assume_unique_for_key(*nonce), rest.to_vec());
        let length = self.cipher.open_in_place(nonce, Aad::from(place), &mut rest).ok()?.len();
        rest.truncate(length);
        Some(rest)
    }

    fn of(secret: &str) -> Self {
        let salt = Salt::new(HKDF_SHA256, b"mcptt stored secrets");
        Self::derive(&salt.extract(secret.as_bytes()), "")
    }

    fn derive(material: &Prk, purpose: &str) -> Self {
        let purpose = [purpose.as_bytes()];
        let key = material.expand(&purpose, &AES_256_GCM).expect("a key is short enough");
        Self { material: material.clone(), cipher: LessSafeKey::new(UnboundKey::from(key)) }
    }
}

impl Vault {
    /// The `secret` should be random, since it is not stretched.
    pub fn new(secret: &str) -> Self {
        Self { current: Key::of(secret), former: None }
    }

    /// The same, which also opens what a `former` secret has sealed.
    pub fn with_former(self, former: Option<&str>) -> Self {
        Self { former: former.map(Key::of), ..self }
    }

    /// One whose keys serve only this `purpose`. Random nonces are safe for 2^32 uses of a key, which
    /// recordings would reach in weeks.
    pub fn only_for(&self, purpose: &str) -> Self {
        let derive = |key: &Key| Key::derive(&key.material, purpose);
        Self { current: derive(&self.current), former: self.former.as_ref().map(derive) }
    }

    /// `plain`, sealed so that it opens only in this `place`.
    pub fn seal(&self, place: &str, plain: &[u8]) -> Vec<u8> {
        let (nonce, mut sealed) = (random::<NONCE_LEN>(), plain.to_vec());
        let (unique, aad) = (Nonce::assume_unique_for_key(nonce), Aad::from(place));
        let outcome = self.current.cipher.seal_in_place_append_tag(unique, aad, &mut sealed);
        outcome.expect("it is far below the cipher's limit");
        [&nonce[..], &sealed].concat()
    }

    /// What was sealed, unless it is damaged or is of another secret or place.
    pub fn open(&self, place: &str, sealed: &[u8]) -> Option<Vec<u8>> {
        [&self.current].into_iter().chain(&self.former).find_map(|key| key.open(place, sealed))
    }

    /// Whether it is of the former secret, and so should be sealed again.
    pub fn is_of_former(&self, place: &str, sealed: &[u8]) -> bool {
        let opens = |key: &Key| key.open(place, sealed).is_some();
        self.former.as_ref().is_some_and(opens) && !opens(&self.current)
    }
}
