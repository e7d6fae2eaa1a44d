//! [`Records`] in Redis. Part of the stored format.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use async_trait::async_trait;
use bytes::Bytes;
use redis::{Script, ScriptInvocation};

use super::RedisStore;
use crate::store::records::{COUNTER_TIME, EMPTY_STAMP, digest_of, first_index, new_stamp};
use crate::store::{Index, Put, Records, StoreError, Table};

static GET: LazyLock<Script> = script!("row.lua", "get.lua");
static PUT: LazyLock<Script> = script!("row.lua", "put.lua");
static REMOVE: LazyLock<Script> = script!("row.lua", "remove.lua");
static INDEX: LazyLock<Script> = script!("index.lua");
static RESERVE: LazyLock<Script> = script!("reserve.lua");

fn redis_key(table: Table, part: &str) -> String {
    let name = match table {
        Table::Groups => "groups",
        Table::GroupFiles => "group-files",
        Table::Keys => "keys",
        Table::Contacts => "contacts",
    };
    format!("mcptt:{name}:{part}")
}

/// A record's key is a hash's field or follows a prefix of its own, so it can name no other key.
fn on_row(script: &'static Script, table: Table, key: &str) -> ScriptInvocation<'static> {
    let mut script = script.prepare_invoke();
    for part in ["values", "digests", "stamp", &format!("expiring:{key}")] {
        script.key(redis_key(table, part));
    }
    script.arg(key);
    script
}

#[async_trait]
impl Records for RedisStore {
    async fn get(&self, table: Table, key: &str) -> Result<Option<Bytes>, StoreError> {
        let value: Option<Vec<u8>> = self.run("read", on_row(&GET, table, key)).await?;
        Ok(value.map(Bytes::from))
    }

    async fn put(
        &self,
        table: Table,
        key: &str,
        value: &[u8],
        how: Put,
    ) -> Result<Option<Bytes>, StoreError> {
        let mut script = on_row(&PUT, table, key);
        script.arg(new_stamp()).arg(value).arg(digest_of(value)).arg(match how {
            Put::IfAbsent => "if_absent".to_owned(),
            Put::Always => "always".to_owned(),
            Put::For(time) => time.as_millis().to_string(),
        });
        let before: Option<Vec<u8>> = self.run("write", script).await?;
        Ok(before.map(Bytes::from))
    }

    async fn remove(&self, table: Table, key: &str) -> Result<bool, StoreError> {
        let mut script = on_row(&REMOVE, table, key);
        script.arg(new_stamp());
        self.run("delete", script).await
    }

    async fn index(&self, table: Table, known_stamp: &str) -> Result<Option<Index>, StoreError> {
        let mut script = INDEX.key(redis_key(table, "digests"));
        script.key(redis_key(table, "stamp")).arg(known_stamp).arg(EMPTY_STAMP);
        let index: Option<(String, BTreeMap<String, String>)> = self.run("read", script).await?;
        Ok(index.map(|(stamp, digests)| Index { stamp, digests }))
    }

    async fn reserve(
        &self,
        fingerprint: &[u8; 32],
        at_least: u64,
        count: u32,
    ) -> Result<u64, StoreError> {
        let mut script = RESERVE.key(format!("mcptt:srtcp:{}", hex::encode(fingerprint)));
        script.arg(at_least).arg(first_index(at_least)).arg(count).arg(COUNTER_TIME.as_secs());
        self.run("write", script).await
    }
}
