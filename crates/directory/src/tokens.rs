//! The API's named tokens. Only a hash of each is kept.

use mcptt_cluster::store::digest_of;
use ring::rand::{SecureRandom, SystemRandom};
use serde::{Deserialize, Serialize};

use crate::{Role, Scope};

/// Begins every named token, which tells it from other secrets.
pub const TOKEN_PREFIX: &str = "mcptt_";
const MAX_NAME_BYTES: usize = 64;

/// What is known of a token. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Token {
    /// Whose it is.
    pub name: String,
    /// What it allows.
    pub role: Role,
    /// When it was made, in Unix seconds.
    pub created: u64,
    pub(crate) digest: String,
    /// The agencies that its role holds for. It is stored beside the rest.
    #[serde(skip)]
    pub scope: Scope,
}

impl Token {
    /// A new one, and its secret; or why it cannot have this name.
    pub(crate) fn new(name: String, role: Role, scope: Scope) -> Result<(Self, String), String> {
        let is_plain = |it: char| it.is_alphanumeric() || "-_.@".contains(it);
        if name.len() > MAX_NAME_BYTES
            || !name.starts_with(char::is_alphanumeric)
            || !name.chars().all(is_plain)
        {
            return Err(format!(
                "must be 1 to {MAX_NAME_BYTES} bytes: a letter or digit, and then those and - _ . @"
            ));
        }
        let mut random = [0; 24];
        SystemRandom::new().fill(&mut random).expect("the system has random numbers");
        let secret = format!("{TOKEN_PREFIX}{}", hex::encode(random));
        let created = mcptt_host::now() / 1000;
        Ok((Self { name, role, created, digest: digest_of(secret.as_bytes()), scope }, secret))
    }
}
