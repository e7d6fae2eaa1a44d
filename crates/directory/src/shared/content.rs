//! What each of the API's tables holds.

use std::sync::Arc;

use bytes::Bytes;
use mcptt_cluster::store::Table;
use mcptt_documents::{Group, Identity};
use mcptt_proto::codec;
use mcptt_wire::srtcp::MasterKey;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{MAX_GROUPS, Source, Token, User};
use crate::state::State;
use crate::users::MAX_USERS;

pub(super) trait Content: Clone + PartialEq {
    const TABLE: Table;
    const NOUN: &str;
    const LIMIT: usize;
    /// It is sealed, if there is a secret to seal it with.
    const IS_SECRET: bool = false;

    fn read(key: &str, content: &[u8]) -> Result<Self, String>;
    /// Makes it what lookups find. `None` is a deletion.
    fn show(state: &State, key: &str, content: Option<Self>);
    /// Its deletion is no longer remembered.
    fn forget(_: &State, _key: &str) {}
}

pub(super) fn encode(value: &impl Serialize) -> Bytes {
    codec::encode(value).expect("its parts are bounded, far below the size limit")
}

fn decode<T: DeserializeOwned>(content: &[u8]) -> Result<T, String> {
    codec::decode(content).map_err(|error| error.to_string())
}

fn identity(key: &str) -> Result<Identity, String> {
    key.parse().map_err(|why| format!("its ID {why}"))
}

impl Content for Arc<Group> {
    const TABLE: Table = Table::Groups;
    const NOUN: &str = "group";
    const LIMIT: usize = MAX_GROUPS;

    fn read(key: &str, content: &[u8]) -> Result<Self, String> {
        Group::parse_as(&identity(key)?, content).map(Arc::new).map_err(|error| error.to_string())
    }

    fn show(state: &State, key: &str, content: Option<Self>) {
        match (content, identity(key)) {
            (Some(group), _) => state.catalogue.write().insert(Source::Api, group),
            (None, Ok(id)) => state.catalogue.write().remove(&Source::Api, &id),
            (None, Err(_)) => {}
        }
    }
}

impl Content for MasterKey {
    const TABLE: Table = Table::Keys;
    const NOUN: &str = "floor key";
    const LIMIT: usize = 50_000;
    const IS_SECRET: bool = true;

    fn read(key: &str, content: &[u8]) -> Result<Self, String> {
        identity(key).and(decode(content))
    }

    fn show(state: &State, key: &str, content: Option<Self>) {
        let Ok(id) = identity(key) else { return };
        match content {
            Some(key) => state.keys.write().insert(id, key),
            None => state.keys.write().remove(&id),
        };
    }
}

impl Content for Arc<User> {
    const TABLE: Table = Table::Users;
    const NOUN: &str = "user";
    const LIMIT: usize = MAX_USERS;
    const IS_SECRET: bool = true;

    fn read(key: &str, content: &[u8]) -> Result<Self, String> {
        let user: User = decode(content)?;
        (user.id.as_str() == key).then(|| user.into()).ok_or_else(|| "it is another user's".into())
    }

    fn show(state: &State, key: &str, content: Option<Self>) {
        let (mut users, Ok(id)) = (state.users.write(), identity(key)) else { return };
        match content {
            Some(user) => {
                users.deleted.remove(&id);
                users.stored.insert(user);
            }
            None => {
                users.stored.remove(&id);
                users.deleted.insert(id);
            }
        }
    }

    fn forget(state: &State, key: &str) {
        if let Ok(id) = identity(key) {
            state.users.write().deleted.remove(&id);
        }
    }
}

impl Content for Token {
    const TABLE: Table = Table::Tokens;
    const NOUN: &str = "token";
    const LIMIT: usize = 1000;

    fn read(key: &str, content: &[u8]) -> Result<Self, String> {
        decode(content)
            .ok()
            .filter(|it: &Self| it.name == key)
            .ok_or_else(|| "it is damaged, or of a later release".into())
    }

    fn show(state: &State, key: &str, content: Option<Self>) {
        match content {
            Some(token) => state.tokens.write().insert(key.to_owned(), token),
            None => state.tokens.write().remove(key),
        };
    }
}
