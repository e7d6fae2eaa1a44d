//! [`Records`] in Redis. Part of the stored format.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use async_trait::async_trait;
use bytes::Bytes;
use redis::{Script, ScriptInvocation};

use super::RedisStore;
use crate::store::records::{
    COUNTER_TIME, EMPTY_STAMP, LOG_LENGTH, digest_of, first_index, new_stamp, trace,
};
use crate::store::{Changes, Index, Put, Records, Row, StoreError, Table};

/// The most records, and about the most bytes, in one script. Redis serves nobody else meanwhile.
const BATCH_ROWS: usize = 500;
const BATCH_BYTES: usize = 1 << 20;
/// Where a scan starts, and what it returns when it is done.
const FIRST_CURSOR: &str = "0";

static GET: LazyLock<Script> = script!("get.lua");
static PUT: LazyLock<Script> = script!("row.lua", "put.lua");
static PUT_MANY: LazyLock<Script> = script!("put_many.lua");
static REMOVE: LazyLock<Script> = script!("row.lua", "remove.lua");
static INDEX: LazyLock<Script> = script!("index.lua");
static CHANGES: LazyLock<Script> = script!("changes.lua");
static EXPIRING: LazyLock<Script> = script!("expiring.lua");
static RESERVE: LazyLock<Script> = script!("reserve.lua");

fn redis_key(table: Table, part: &str) -> String {
    format!("mcptt:{}:{part}", table.name())
}

fn on_table(script: &'static Script, table: Table, parts: &[&str]) -> ScriptInvocation<'static> {
    let mut script = script.prepare_invoke();
    for part in parts {
        script.key(redis_key(table, part));
    }
    script
}

/// A record's key is a hash's field or follows a prefix of its own, so it can name no other key.
fn on_row(script: &'static Script, table: Table, key: &str) -> ScriptInvocation<'static> {
    let parts = ["values", "digests", "stamp", "log", &format!("expiring:{key}")];
    let mut script = on_table(script, table, &parts);
    script.arg(key).arg(new_stamp()).arg(EMPTY_STAMP).arg(LOG_LENGTH);
    script
}

#[async_trait]
impl Records for RedisStore {
    async fn get(&self, table: Table, key: &str) -> Result<Option<Bytes>, StoreError> {
        Ok(self.get_many(table, &[key.to_owned()]).await?.pop().flatten())
    }

    async fn get_many(
        &self,
        table: Table,
        keys: &[String],
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        // A group's document can be a megabyte.
        let at_once = if table == Table::Groups { 16 } else { BATCH_ROWS };
        let mut values = Vec::new();
        for batch in keys.chunks(at_once) {
            let mut script = on_table(&GET, table, &["values"]);
            script.arg(redis_key(table, "expiring:")).arg(batch);
            let found: Vec<Option<Vec<u8>>> = self.run("read", script).await?;
            values.extend(found.into_iter().map(|value| value.map(Bytes::from)));
        }
        Ok(values)
    }

    async fn put_many(&self, table: Table, mut rows: &[Row]) -> Result<(), StoreError> {
        while !rows.is_empty() {
            let mut script = on_table(&PUT_MANY, table, &["values", "digests", "stamp"]);
            script.arg(new_stamp());
            let (mut count, mut bytes) = (0, 0);
            while count < BATCH_ROWS
                && bytes < BATCH_BYTES
                && let Some((key, value)) = rows.split_off_first()
            {
                script.arg(key).arg(&**value).arg(digest_of(value));
                (count, bytes) = (count + 1, bytes + value.len());
            }
            self.run::<()>("write", script).await?;
        }
        Ok(())
    }

    async fn put(
        &self,
        table: Table,
        key: &str,
        value: &[u8],
        how: Put,
    ) -> Result<Option<Bytes>, StoreError> {
        let mut script = on_row(&PUT, table, key);
        script.arg(value).arg(digest_of(value)).arg(match how {
            Put::IfAbsent => "if_absent".to_owned(),
            Put::Always => "always".to_owned(),
            Put::For(time) => time.as_millis().to_string(),
        });
        let before: Option<Vec<u8>> = self.run("write", script).await?;
        Ok(before.map(Bytes::from))
    }

    async fn remove(&self, table: Table, key: &str) -> Result<bool, StoreError> {
        self.run("delete", on_row(&REMOVE, table, key)).await
    }

    /// It is read in pages, so that a large one does not hold Redis up. It has the first page's stamp,
    /// so what changes meanwhile shows the next time. The readers of files need theirs at one instant.
    async fn index(&self, table: Table, known_stamp: &str) -> Result<Option<Index>, StoreError> {
        let mut cursor = if table == Table::GroupFiles { "" } else { FIRST_CURSOR }.to_owned();
        let mut index = None;
        loop {
            let mut script = on_table(&INDEX, table, &["digests", "stamp"]);
            script.arg(if index.is_none() { known_stamp } else { "" }).arg(EMPTY_STAMP).arg(cursor);
            let page: Option<(String, String, BTreeMap<_, _>)> = self.run("read", script).await?;
            let Some((stamp, next, digests)) = page else { return Ok(None) };
            index.get_or_insert(Index { stamp, digests: BTreeMap::new() }).digests.extend(digests);
            if next == FIRST_CURSOR {
                return Ok(index);
            }
            cursor = next;
        }
    }

    async fn changes(
        &self,
        table: Table,
        known_stamp: &str,
    ) -> Result<Option<Changes>, StoreError> {
        let mut script = on_table(&CHANGES, table, &["stamp", "log"]);
        script.arg(known_stamp).arg(EMPTY_STAMP);
        let (stamp, log): (String, Vec<String>) = self.run("read", script).await?;
        let log = log.iter().map_while(|entry| {
            let mut parts = entry.splitn(3, ' ');
            Some((parts.next()?, parts.next()?, parts.next()?))
        });
        Ok(trace(log, &stamp, known_stamp))
    }

    async fn expiring(&self, table: Table) -> Result<Vec<Row>, StoreError> {
        let (mut rows, mut cursor) = (BTreeMap::new(), FIRST_CURSOR.to_owned());
        loop {
            let mut script = EXPIRING.arg(redis_key(table, "expiring:"));
            script.arg(cursor);
            let (next, page): (String, Vec<(String, Vec<u8>)>) = self.run("read", script).await?;
            rows.extend(page.into_iter().map(|(key, value)| (key, Bytes::from(value))));
            if next == FIRST_CURSOR {
                return Ok(rows.into_iter().collect());
            }
            cursor = next;
        }
    }

    fn volatility(&self) -> Option<&'static str> {
        let why = "Redis keeps it only in memory and in dumps: set `appendonly yes` there";
        self.connector.session().is_ok_and(|session| session.is_volatile).then_some(why)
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
