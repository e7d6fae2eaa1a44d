//! [`Records`] in Redis. Part of the stored format.

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use redis::Script;

use super::RedisStore;
use super::connection::DEADLINE;
use crate::store::records::{
    COUNTER_TIME, EMPTY_STAMP, LOG_LENGTH, digest_of, first_index, new_stamp, trace,
};
use crate::store::{Changes, Digest, Guard, Index, Records, StoreError, TableName, Write};

/// The most records that one script reads. Redis serves nobody else meanwhile.
const BATCH_ROWS: usize = 500;
/// A large write is given more time, by this rate.
const SLOWEST_BYTES_PER_SECOND: usize = 2 << 20;
/// Where a scan starts, and what it returns when it is done.
const FIRST_CURSOR: &str = "0";

static GET: LazyLock<Script> = LazyLock::new(|| {
    Script::new(
        "local found = {} for i, key in ipairs(ARGV) do found[i] = redis.call('HGET', KEYS[1], key) end return found",
    )
});
static ROWS: LazyLock<Script> = script!("rows.lua");
static INDEX: LazyLock<Script> = script!("index.lua");
static CHANGES: LazyLock<Script> = script!("changes.lua");
static EXPIRING: LazyLock<Script> = script!("expiring.lua");
static RESERVE: LazyLock<Script> = script!("reserve.lua");

fn keys_of(table: TableName, parts: &[&str]) -> Vec<String> {
    parts.iter().map(|part| format!("mcptt:{}:{part}", table.name())).collect()
}

#[async_trait]
impl Records for RedisStore {
    async fn get(
        &self,
        table: TableName,
        keys: &[String],
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        // A group's document can be 8 MB.
        let is_large = matches!(table, TableName::Groups | TableName::GroupFiles);
        let (rows, time) = if is_large { (8, 8 * DEADLINE) } else { (BATCH_ROWS, DEADLINE) };
        let mut values = Vec::new();
        for batch in keys.chunks(rows) {
            let mut script = GET.key(keys_of(table, &["values"]));
            script.arg(batch);
            let found: Vec<Option<Vec<u8>>> = self.run_within(time, "read", script).await?;
            values.extend(found.into_iter().map(|value| value.map(Bytes::from)));
        }
        Ok(values)
    }

    async fn write_records(
        &self,
        writes: &[Write],
        guards: &[Guard],
    ) -> Result<Vec<usize>, StoreError> {
        let (mut script, mut bytes) = (ROWS.arg(new_stamp()), 0);
        script.arg(EMPTY_STAMP).arg(LOG_LENGTH).arg(guards.len());
        for (table, stamp) in guards {
            script.arg(table.name()).arg(stamp);
        }
        for Write { table, key, value, over } in writes {
            let digest = value.as_deref().map(digest_of).unwrap_or_default();
            let value = value.as_deref().unwrap_or_default();
            script.arg(table.name()).arg(key).arg(value).arg(digest);
            script.arg(over.map(|it| format!("{:016x}", it.0)).unwrap_or_default());
            bytes += key.len() + value.len();
        }
        let time = DEADLINE + Duration::from_secs((bytes / SLOWEST_BYTES_PER_SECOND) as u64);
        let refused: Option<_> = self.run_within(time, "write", script).await?;
        Ok(refused.unwrap_or_else(|| (0..writes.len()).collect()))
    }

    /// It is read in pages, so that a large one does not hold Redis up. It has the first page's stamp,
    /// so what changes meanwhile shows the next time.
    async fn index(
        &self,
        table: TableName,
        known_stamp: &str,
    ) -> Result<Option<Index>, StoreError> {
        let mut cursor = FIRST_CURSOR.to_owned();
        let mut index = None;
        loop {
            let mut script = INDEX.key(keys_of(table, &["digests", "stamp"]));
            script.arg(if index.is_none() { known_stamp } else { "" }).arg(EMPTY_STAMP).arg(cursor);
            let page: Option<(String, String, Vec<(String, String)>)> =
                self.run("read", script).await?;
            let Some((stamp, next, digests)) = page else { return Ok(None) };
            let short = |hex: String| {
                Digest(hex.get(..16).and_then(|it| u64::from_str_radix(it, 16).ok()).unwrap_or(0))
            };
            let digests = digests.into_iter().map(|(key, hex)| (key, short(hex)));
            index.get_or_insert(Index { stamp, digests: HashMap::new() }).digests.extend(digests);
            if next == FIRST_CURSOR {
                return Ok(index);
            }
            cursor = next;
        }
    }

    async fn changes(
        &self,
        table: TableName,
        known_stamp: &str,
    ) -> Result<Option<Changes>, StoreError> {
        let mut script = CHANGES.key(keys_of(table, &["stamp", "log"]));
        script.arg(known_stamp).arg(EMPTY_STAMP);
        let (stamp, log): (String, Vec<String>) = self.run("read", script).await?;
        let log = log.iter().map_while(|entry| {
            let mut parts = entry.splitn(3, ' ');
            Some((parts.next()?, parts.next()?, parts.next()?))
        });
        Ok(trace(log, &stamp, known_stamp))
    }

    async fn former_contacts(&self) -> Result<Vec<(String, Bytes)>, StoreError> {
        let (mut rows, mut cursor) = (BTreeMap::new(), FIRST_CURSOR.to_owned());
        loop {
            let mut script = EXPIRING.arg("mcptt:contacts:expiring:");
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
