//! The users file. No error quotes a value, since any of them may be a misplaced secret.

mod fields;

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

use mcptt_documents::{Identity, decode_text};
use mcptt_wire::srtcp::MasterKey;
use toml::de::DeTable;

use self::fields::{Fields, Mistake};
use crate::files::Fault;

pub(crate) const MAX_BYTES: usize = 32 << 20;
const MAX_USERS: usize = 100_000;
const USER_KEYS: [&str; 11] = [
    "id",
    "login",
    "password",
    "public",
    "private_calls",
    "emergency",
    "ambient_listening",
    "function",
    "functional_aliases",
    "compat",
    "floor_key",
];

/// An entry of the users file.
#[derive(Clone)]
#[non_exhaustive]
pub struct User {
    /// Its MCPTT ID.
    pub id: Identity,
    /// Its name in digest authentication.
    pub login: String,
    /// Without one, it cannot log in.
    pub password: Option<String>,
    /// The identity that an IMS core asserts for it, and at which it is invited.
    pub public: Option<Identity>,
    /// It may make private calls.
    pub private_calls: bool,
    /// It may make emergency private calls.
    pub emergency: bool,
    /// It may make ambient listening calls.
    pub ambient_listening: bool,
    /// It is a participating function, which may name its caller.
    pub function: bool,
    /// The roles that it may act in, if the file says.
    pub functional_aliases: Option<Vec<Identity>>,
    /// Floor messages to it keep to what a Release 13 client can read.
    pub release_13: bool,
    /// The SRTCP key of its floor messages.
    pub floor_key: Option<MasterKey>,
}

impl fmt::Debug for User {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("User").field("id", &self.id).finish_non_exhaustive()
    }
}

#[derive(Default)]
pub(crate) struct Users {
    /// By MCPTT ID and by public identity.
    pub(crate) by_identity: HashMap<Identity, Arc<User>>,
    pub(crate) by_login: HashMap<String, Arc<User>>,
    /// The functional aliases that anyone has.
    pub(crate) aliases: HashSet<Identity>,
    pub(crate) has_passwords: bool,
}

impl Users {
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self, Fault> {
        let text = decode_text(bytes)?;
        Self::read(&text).map_err(|Mistake { offset, why }| {
            let line = 1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
            Fault { line: Some(line), reason: why }
        })
    }

    fn read(text: &str) -> Result<Self, Mistake> {
        let root = DeTable::parse(text).map_err(|error| Mistake {
            offset: error.span().unwrap_or_default().start,
            why: error.message().to_owned(),
        })?;
        let mut users = Self::default();
        for fields in Fields::new(root.get_ref(), 0, &["user"])?.tables("user", &USER_KEYS)? {
            users.add(&fields)?;
        }
        Ok(users)
    }

    fn add(&mut self, fields: &Fields<'_>) -> Result<(), Mistake> {
        if self.by_login.len() >= MAX_USERS {
            return Err(fields.mistake("id", format!("there may be at most {MAX_USERS} users")));
        }
        let user = Arc::new(user(fields)?);
        let public = user.public.as_ref().filter(|public| **public != user.id);
        for (key, id) in [("id", &user.id)].into_iter().chain(public.map(|it| ("public", it))) {
            if self.by_identity.insert(id.clone(), user.clone()).is_some() {
                return Err(fields.mistake(key, "an earlier user has this identity"));
            }
        }
        if let Some(other) = self.by_login.insert(user.login.clone(), user.clone()) {
            let why = format!("{} has the same; give one of them another", other.id);
            return Err(fields.mistake("login", why));
        }
        self.aliases.extend(user.functional_aliases.iter().flatten().cloned());
        self.has_passwords |= user.password.is_some();
        Ok(())
    }
}

fn user(fields: &Fields<'_>) -> Result<User, Mistake> {
    let id = fields.identity("id")?.ok_or_else(|| fields.mistake("id", "is required"))?;
    let login = fields.text("login")?.map_or(id.user(), str::trim).to_owned();
    if login.is_empty() {
        return Err(fields.mistake("login", "is required, since the id has no user part"));
    }
    let release_13 = match fields.text("compat")?.map(str::trim) {
        None | Some("current") => false,
        Some("rel13") => true,
        Some(_) => return Err(fields.mistake("compat", r#"must be "current" or "rel13""#)),
    };
    Ok(User {
        id,
        login,
        password: fields.text("password")?.map(str::to_owned),
        public: fields.identity("public")?,
        private_calls: fields.switch("private_calls")?.unwrap_or(true),
        emergency: fields.switch("emergency")?.unwrap_or(false),
        ambient_listening: fields.switch("ambient_listening")?.unwrap_or(false),
        function: fields.switch("function")?.unwrap_or(false),
        functional_aliases: fields.identities("functional_aliases")?,
        release_13,
        floor_key: fields.table("floor_key", &["key", "salt", "mki"])?.map(key).transpose()?,
    })
}

fn key(fields: Fields<'_>) -> Result<MasterKey, Mistake> {
    let part = |name| Ok(fields.string(name)?.unwrap_or_default().trim());
    MasterKey::from_hex(part("key")?, part("salt")?, part("mki")?)
        .map_err(|error| fields.mistake(error.field(), error))
}
