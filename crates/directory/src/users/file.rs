//! The users file. No error quotes a value, since any of them may be a misplaced secret.

use mcptt_documents::decode_text;
use mcptt_wire::srtcp::MasterKey;
use toml::de::DeTable;

use super::fields::{Fields, Mistake};
use super::{Password, User, UserSet};
use crate::files::Fault;
use crate::{Role, Scope};

pub(crate) const MAX_BYTES: usize = 32 << 20;
const USER_KEYS: [&str; 14] = [
    "id",
    "name",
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
    "role",
    "domains",
];

pub(crate) fn parse(bytes: &[u8]) -> Result<UserSet, Fault> {
    let text = decode_text(bytes)?;
    read(&text).map_err(|Mistake { offset, why }| {
        let line = 1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
        Fault { line: Some(line), reason: why }
    })
}

fn read(text: &str) -> Result<UserSet, Mistake> {
    let root = DeTable::parse(text).map_err(|error| Mistake {
        offset: error.span().unwrap_or_default().start,
        why: error.message().to_owned(),
    })?;
    let mut users = UserSet::default();
    for fields in Fields::new(root.get_ref(), 0, &["user"])?.tables("user", &USER_KEYS)? {
        let user = user(&fields)?;
        if users.get(&user.id).is_some() {
            return Err(fields.mistake("id", "an earlier user has this identity"));
        }
        users.check(&user).map_err(|(key, why)| fields.mistake(key, why))?;
        users.insert(user.into());
    }
    Ok(users)
}

fn user(fields: &Fields<'_>) -> Result<User, Mistake> {
    let id = fields.identity("id")?.ok_or_else(|| fields.mistake("id", "is required"))?;
    let usual = User::new(id);
    let release_13 = match fields.text("compat")?.map(str::trim) {
        None | Some("current") => false,
        Some("rel13") => true,
        Some(_) => return Err(fields.mistake("compat", r#"must be "current" or "rel13""#)),
    };
    let role = |text: &str| {
        let role = Role::ALL.into_iter().find(|role| role.name() == text.trim());
        role.ok_or_else(|| fields.mistake("role", r#"must be "viewer", "dispatcher" or "admin""#))
    };
    let scope = |it: Vec<_>| Scope::of(&it).map_err(|why| fields.mistake("domains", why));
    let mut user = User {
        role: fields.text("role")?.map(role).transpose()?,
        scope: fields.strings("domains")?.map(scope).transpose()?.unwrap_or_default(),
        name: fields.text("name")?.map(str::to_owned),
        login: fields.text("login")?.map_or(usual.login.as_str(), str::trim).to_owned(),
        public: fields.identity("public")?,
        private_calls: fields.switch("private_calls")?.unwrap_or(usual.private_calls),
        emergency: fields.switch("emergency")?.unwrap_or(usual.emergency),
        ambient_listening: fields.switch("ambient_listening")?.unwrap_or(usual.ambient_listening),
        function: fields.switch("function")?.unwrap_or(usual.function),
        functional_aliases: fields.identities("functional_aliases")?,
        release_13,
        floor_key: fields.table("floor_key", &["key", "salt", "mki"])?.map(key).transpose()?,
        ..usual
    };
    if let Some(text) = fields.text("password")? {
        user.password = Some(Password::plain(text, &user));
        user.past.note_password(&user.id, text);
    }
    Ok(user)
}

fn key(fields: Fields<'_>) -> Result<MasterKey, Mistake> {
    let part = |name| Ok(fields.string(name)?.unwrap_or_default().trim());
    MasterKey::from_hex(part("key")?, part("salt")?, part("mki")?)
        .map_err(|error| fields.mistake(error.field(), error))
}
