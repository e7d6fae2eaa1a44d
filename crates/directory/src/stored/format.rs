//! The directory's tables. Part of the stored format.
//!
//! A value is a version byte, a revision (8 bytes, big-endian), and then the content, or nothing if it
//! was deleted. In version 2 the content is sealed, together with its table, key and revision.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use mcptt_cluster::store::{TableName, Vault};
use mcptt_cluster::table::{Entry, Envelope, LOCKED, NO_SECRET, Record};
use mcptt_documents::{Group, Identity};
use mcptt_proto::codec;
use mcptt_wire::srtcp::MasterKey;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{FiledUser, Leavers};
use crate::users::MAX_USERS;
use crate::{MAX_GROUPS, Token, User};

const PLAIN: u8 = 1;
const SEALED: u8 = 2;
/// The version byte of a user's or a token's content that has its scope.
const SCOPED: u8 = 2;

/// A record that stays until it is deleted.
pub(crate) trait Content: Record {
    const NOUN: &str;
    /// It is sealed, if there is a secret to seal it with.
    const IS_SECRET: bool = false;

    fn to_bytes(&self) -> Bytes;

    fn from_bytes(key: &str, content: &[u8]) -> Result<Self, String>;
}

/// The envelope of those.
pub struct Revised;

impl<T: Content> Envelope<T> for Revised {
    const MAX_REMOVALS: usize = 10_000;

    fn close(key: &str, Entry { version, record, .. }: &Entry<T>, vault: Option<&Vault>) -> Bytes {
        let content = record.as_deref().map(T::to_bytes).unwrap_or_default();
        let revision = version.to_be_bytes();
        match vault.filter(|_| T::IS_SECRET && record.is_some()) {
            Some(vault) => {
                [&[SEALED][..], &revision, &vault.seal(&place::<T>(key, *version), &content)]
                    .concat()
                    .into()
            }
            None => [&[PLAIN][..], &revision, &content].concat().into(),
        }
    }

    fn open(key: &str, stored: &[u8], vault: Option<&Vault>) -> Result<Entry<T>, String> {
        let (form, version, content) = parts(stored)?;
        let open =
            || vault.ok_or(NO_SECRET)?.open(&place::<T>(key, version), content).ok_or(LOCKED);
        let opened = (form == SEALED).then(open).transpose()?;
        let content = opened.as_deref().unwrap_or(content);
        let record = (!content.is_empty()).then(|| read(key, content)).transpose()?;
        Ok(Entry::lasting(version, record))
    }

    fn needs_sealing(key: &str, stored: &[u8], vault: &Vault) -> bool {
        T::IS_SECRET
            && parts(stored).is_ok_and(|(form, version, content)| {
                form == PLAIN || vault.is_of_former(&place::<T>(key, version), content)
            })
    }
}

pub(super) fn read<T: Content>(key: &str, content: &[u8]) -> Result<Arc<T>, String> {
    let record = T::from_bytes(key, content)?;
    (record.key() == key)
        .then(|| record.into())
        .ok_or_else(|| format!("it is another {}'s", T::NOUN))
}

fn parts(stored: &[u8]) -> Result<(u8, u64, &[u8]), String> {
    let [form @ (PLAIN | SEALED), rest @ ..] = stored else {
        return Err(format!(
            "its format is unknown to this release, which reads up to version {SEALED}"
        ));
    };
    let (revision, content) = rest.split_first_chunk().ok_or("it is cut short")?;
    Ok((*form, u64::from_be_bytes(*revision), content))
}

fn place<T: Record>(key: &str, revision: u64) -> String {
    format!("{} {revision} {key}", T::TABLE.name())
}

fn encode(version: u8, value: &impl Serialize) -> Bytes {
    codec::encode_as(version, value).expect("its parts are bounded, far below the size limit")
}

fn decode<T: DeserializeOwned>(version: u8, content: &[u8]) -> Result<T, String> {
    codec::decode_as(version, content).map_err(|error| error.to_string())
}

fn identity(key: &str) -> Result<Identity, String> {
    key.parse().map_err(|why| format!("its ID {why}"))
}

/// A group, and its document as it was given.
pub(crate) struct Document {
    pub(crate) group: Arc<Group>,
    pub(crate) text: Bytes,
}

impl PartialEq for Document {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Document {
    pub(crate) fn of_file(text: &[u8]) -> Result<Self, mcptt_documents::Error> {
        Ok(Self { group: Group::parse(text)?.into(), text: Bytes::copy_from_slice(text) })
    }

    pub(crate) fn of_group(id: &Identity, text: Bytes) -> Result<Self, mcptt_documents::Error> {
        Ok(Self { group: Group::parse_as(id, &text)?.into(), text })
    }

    pub(crate) fn without(
        &self,
        members: &BTreeSet<Identity>,
    ) -> Result<Self, mcptt_documents::Error> {
        Self::of_group(&self.group.id, Group::without_members(&self.text, members)?.into())
    }

    /// The same with its misspelt settings put right, if it can then be read.
    pub(crate) fn respelt(self) -> Self {
        self.group.respelt().and_then(|text| Self::of_file(text.as_bytes()).ok()).unwrap_or(self)
    }
}

/// A floor key that was set apart from any user's entry.
#[derive(PartialEq)]
pub(crate) struct FloorKey(pub(crate) Identity, pub(crate) MasterKey);

macro_rules! records {
    ($($kind:ty: $table:ident, $limit:expr, |$it:ident| $key:expr;)+) => {$(
        impl Record for $kind {
            type Envelope = Revised;

            const TABLE: TableName = TableName::$table;
            const LIMIT: usize = $limit;

            fn key(&self) -> String {
                let $it = self;
                $key.to_string()
            }
        }
    )+};
}

records! {
    Document: Groups, MAX_GROUPS, |it| it.group.id;
    FloorKey: Keys, 50_000, |it| it.0;
    User: Users, MAX_USERS, |it| it.id;
    Token: Tokens, 1000, |it| it.name;
    Leavers: Leavers, MAX_USERS, |it| Leavers::key_of(&it.id);
    FiledUser: FiledUsers, MAX_USERS, |it| it.id;
}

impl Content for Document {
    const NOUN: &str = "group";

    fn to_bytes(&self) -> Bytes {
        self.text.clone()
    }

    fn from_bytes(key: &str, content: &[u8]) -> Result<Self, String> {
        Self::of_group(&identity(key)?, Bytes::copy_from_slice(content))
            .map_err(|it| it.to_string())
    }
}

impl Content for FloorKey {
    const NOUN: &str = "floor key";
    const IS_SECRET: bool = true;

    fn to_bytes(&self) -> Bytes {
        encode(1, &self.1)
    }

    fn from_bytes(key: &str, content: &[u8]) -> Result<Self, String> {
        Ok(Self(identity(key)?, decode(1, content)?))
    }
}

impl Content for User {
    const NOUN: &str = "user";
    const IS_SECRET: bool = true;

    fn to_bytes(&self) -> Bytes {
        encode(SCOPED, &(self, self.role, &self.scope, &self.past))
    }

    fn from_bytes(_: &str, content: &[u8]) -> Result<Self, String> {
        if content.first() == Some(&1) {
            let mut user: Self = decode(1, content)?;
            user.past.has_unknown_passwords = user.password.is_some();
            return Ok(user);
        }
        let (user, role, scope, past) = decode(SCOPED, content)?;
        Ok(Self { role, scope, past, ..user })
    }
}

impl Content for Token {
    const NOUN: &str = "token";

    fn to_bytes(&self) -> Bytes {
        encode(SCOPED, &(self, &self.scope))
    }

    fn from_bytes(_: &str, content: &[u8]) -> Result<Self, String> {
        match content.first() {
            Some(1) => decode(1, content),
            _ => decode(SCOPED, content).map(|(token, scope)| Self { scope, ..token }),
        }
    }
}

/// Records that have passwords' marks, and only one form.
macro_rules! marked {
    ($($kind:ty: $noun:literal),+) => {$(
        impl Content for $kind {
            const NOUN: &str = $noun;
            const IS_SECRET: bool = true;

            fn to_bytes(&self) -> Bytes {
                encode(1, self)
            }

            fn from_bytes(_: &str, content: &[u8]) -> Result<Self, String> {
                decode(1, content)
            }
        }
    )+};
}

marked!(Leavers: "leaver", FiledUser: "user of a file");
