//! Encrypting what is stored, under a secret that only the servers have.

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::hkdf::{HKDF_SHA256, Salt};

use super::records::random;

/// Seals and opens stored secrets. Part of the stored format: a random nonce, then AES-256-GCM.
#[doc(hidden)]
#[derive(Clone)]
pub struct Vault(LessSafeKey);

impl Vault {
    /// The `secret` should be random, since it is not stretched.
    pub fn new(secret: &str) -> Self {
        let material = Salt::new(HKDF_SHA256, b"mcptt stored secrets").extract(secret.as_bytes());
        let key = material.expand(&[], &AES_256_GCM).expect("a key is short enough");
        Self(LessSafeKey::new(UnboundKey::from(key)))
    }

    /// `plain`, sealed so that it opens only in this `place`.
    pub fn seal(&self, place: &str, plain: &[u8]) -> Vec<u8> {
        let (nonce, mut sealed) = (random::<NONCE_LEN>(), plain.to_vec());
        self.0
            .seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(place),
                &mut sealed,
            )
            .expect("it is far below the cipher's limit");
        [&nonce[..], &sealed].concat()
    }

    /// What was sealed, unless it is damaged or is of another secret or place.
    pub fn open(&self, place: &str, sealed: &[u8]) -> Option<Vec<u8>> {
        let (nonce, rest) = sealed.split_first_chunk()?;
        let (nonce, mut rest) = (Nonce::assume_unique_for_key(*nonce), rest.to_vec());
        Some(self.0.open_in_place(nonce, Aad::from(place), &mut rest).ok()?.to_vec())
    }
}
