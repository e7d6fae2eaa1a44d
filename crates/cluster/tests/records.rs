//! One contract for records, which memory, the disk and Redis must all keep; and tables on the last two.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mcptt_cluster::membership::keep_lease;
use mcptt_cluster::store::TableName::{Devices, Groups, Keys, Rings, Tokens, Users};
use mcptt_cluster::store::*;
use mcptt_cluster::table::{Dated, Record, Table, Tables};
use mcptt_proto::{Instance, Process};
use mcptt_testkit::{Host, Redis};
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

const LONG: Duration = Duration::from_secs(600);

fn write(table: TableName, key: &str, value: Option<&[u8]>, over: Option<&[u8]>) -> Write {
    Write {
        table,
        key: key.into(),
        value: value.map(Bytes::copy_from_slice),
        over: over.map(Digest::of),
    }
}

async fn get(store: &dyn Records, table: TableName, key: &str) -> Option<Bytes> {
    store.get(table, &[key.into()]).await.unwrap().remove(0)
}

async fn set(store: &dyn Records, table: TableName, key: &str, value: Option<&[u8]>) {
    let write = write(table, key, value, get(store, table, key).await.as_deref());
    assert_eq!(store.write_records(&[write], &[]).await, Ok(vec![]));
}

async fn guard(store: &dyn Records, table: TableName) -> Guard {
    (table, store.index(table, "").await.unwrap().unwrap().stamp)
}

async fn a_table_tells_of_each_change_by_its_stamp(store: &dyn Records) {
    let (table, key) = (Groups, "a:*{ \"é");
    let since = async |index: &Index| store.index(table, &index.stamp).await.unwrap();
    let empty = store.index(table, "").await.unwrap().unwrap();
    assert_eq!((empty.digests.len(), since(&empty).await), (0, None));

    set(store, table, key, Some(b"\xff\0")).await;
    let first = since(&empty).await.unwrap();
    let if_absent = write(table, key, Some(b"other"), None);
    assert_eq!(store.write_records(&[if_absent], &[]).await, Ok(vec![0]));
    assert_eq!((since(&first).await, get(store, Keys, key).await), (None, None));
    assert_eq!(get(store, table, key).await.unwrap(), b"\xff\0"[..]);
    set(store, table, key, Some(b"")).await;
    assert_eq!(get(store, table, key).await.unwrap(), b""[..]);
    let second = since(&first).await.unwrap();
    assert_eq!(second.digests[key], Digest(0xe3b0_c442_98fc_1c14));

    set(store, table, "more", Some(b"")).await;
    let both = since(&second).await.unwrap();
    set(store, table, "more", None).await;
    assert_eq!(since(&both).await.unwrap().digests, second.digests);
    set(store, table, key, None).await;
    assert_eq!(since(&second).await.as_ref(), Some(&empty));
    set(store, table, key, Some(b"\xff\0")).await;
    assert_eq!(since(&first).await.unwrap().digests, first.digests);
}

async fn each_write_is_made_only_over_what_it_expects(store: &dyn Records) {
    let keys = ["values", "digests", "stamp", "", "absent"];
    for key in &keys[..4] {
        set(store, Devices, key, Some(b"old")).await;
    }
    let writes = [
        write(Devices, keys[0], Some(b"new"), Some(b"old")),
        write(Devices, keys[1], Some(b"new"), Some(b"other")),
        write(Devices, keys[2], None, Some(b"old")),
        write(Devices, keys[3], None, None),
        write(Devices, keys[4], Some(b"new"), Some(b"old")),
    ];
    assert_eq!(store.write_records(&writes, &[]).await, Ok(vec![1, 3, 4]));
    let expected =
        [Some("new"), Some("old"), None, Some("old"), None].map(|it| it.map(Bytes::from));
    assert_eq!(store.get(Devices, &keys.map(String::from)).await.unwrap(), expected);
}

async fn guarded_writes_are_all_made_or_none_is(store: &dyn Records) {
    let guards =
        async || [guard(store, Keys).await, guard(store, Tokens).await, guard(store, Rings).await];
    let values = async || [get(store, Keys, "k").await, get(store, Tokens, "t").await];
    let both =
        |value: Option<&[u8]>| [write(Keys, "k", value, None), write(Tokens, "t", value, None)];
    let first = guards().await;
    assert_eq!(store.write_records(&both(Some(b"1")), &first).await, Ok(vec![]));
    assert_eq!(store.write_records(&both(Some(b"2")), &first).await, Ok(vec![0, 1]));
    let second = guards().await;
    set(store, Rings, "only read", Some(b"")).await;
    assert_eq!(store.write_records(&both(None), &second).await, Ok(vec![0, 1]));
    assert_eq!(values().await, [Some("1".into()), Some("1".into())]);
    assert_eq!(store.write_records(&both(None), &guards().await).await, Ok(vec![]));
    assert_eq!(values().await, [None, None]);
}

async fn a_reader_is_told_what_has_changed_or_else_that_it_needs_the_index(store: &dyn Records) {
    let stamp = async || guard(store, Users).await.1;
    let changed =
        async |since: &str| Some(Vec::from_iter(store.changes(Users, since).await.unwrap()?.keys));
    let put_many = async |numbers: std::ops::Range<u32>| {
        let keys = numbers.map(|number| number.to_string());
        let writes: Vec<_> = keys.map(|it| write(Users, &it, Some(it.as_bytes()), None)).collect();
        assert_eq!(store.write_records(&writes, &[]).await, Ok(vec![]));
    };
    let empty = stamp().await;
    for key in ["a b", "c", "a b"] {
        set(store, Users, key, Some(b"")).await;
    }
    let known = stamp().await;
    assert_eq!(changed(&empty).await.unwrap(), ["a b", "c"]);
    assert_eq!((changed(&known).await, changed("unknown").await), (Some(vec![]), None));
    set(store, Users, "c", None).await;
    put_many(0..2).await;
    assert_eq!(changed(&known).await.unwrap(), ["0", "1", "c"]);

    // The log then has only the end of the first of these.
    let known = stamp().await;
    put_many(2..200).await;
    let between = stamp().await;
    put_many(200..400).await;
    assert_eq!((changed(&known).await, changed(&between).await.unwrap().len()), (None, 200));

    let known = stamp().await;
    put_many(400..2500).await;
    set(store, Users, "a b", Some(b"after the gap")).await;
    assert_eq!(changed(&known).await, None);
    assert_eq!(store.index(Users, "").await.unwrap().unwrap().digests.len(), 2501);
    assert_eq!(
        store.get(Users, &["c".into(), "7".into()]).await.unwrap(),
        [None, Some("7".into())]
    );
}

async fn reserved_indexes_only_rise(store: &dyn Records) {
    let reserve = async |key, at_least| store.reserve(&[key; 32], at_least, 10).await.unwrap();
    let starts = [reserve(1, 0).await, reserve(2, 0).await, reserve(3, 0).await];
    assert!(starts.iter().all(|start| *start < 1 << 30) && starts != [starts[0]; 3]);
    assert_eq!(reserve(1, 1).await, starts[0] + 10);
    assert_eq!([reserve(1, 1 << 32).await, reserve(1, 0).await], [1 << 32, (1 << 32) + 10]);
    assert_eq!(reserve(4, 7).await, 7 + (1 << 20), "a counter that the store has lost");
}

async fn keeps_the_contract(store: &dyn Records) {
    a_table_tells_of_each_change_by_its_stamp(store).await;
    each_write_is_made_only_over_what_it_expects(store).await;
    guarded_writes_are_all_made_or_none_is(store).await;
    a_reader_is_told_what_has_changed_or_else_that_it_needs_the_index(store).await;
    reserved_indexes_only_rise(store).await;
    assert_eq!(store.former_contacts().await, Ok(vec![]));
}

async fn eventually<T>(mut attempt: impl AsyncFnMut() -> Option<T>) -> T {
    let attempts = async {
        loop {
            match attempt().await {
                Some(outcome) => return outcome,
                None => sleep(Duration::from_millis(10)).await,
            }
        }
    };
    timeout(Duration::from_secs(30), attempts).await.expect("it has not come about")
}

/// A store that has connected, and does so again whenever it must.
async fn connect(redis: &Redis) -> Arc<RedisStore> {
    let store = RedisStore::new(&redis.url(), RedisOptions::default(), &Default::default());
    let (store, (publish, mut view)) =
        (Arc::new(store.unwrap()), watch::channel(Default::default()));
    let process = Process { id: "node".parse().unwrap(), instance: Instance(1) };
    let (lease, watcher) =
        (keep_lease(store.clone(), Lease { process, link: None }, publish), view.clone());
    tokio::spawn(async move { (lease.await, watcher) });
    view.wait_for(|view| view.reachable).await.unwrap();
    store
}

/// The thread of a store that has been dropped holds the file for a moment longer.
async fn reopen(directory: &tempfile::TempDir) -> MemoryStore {
    eventually(async || MemoryStore::on_disk(directory.path()).await.ok()).await
}

#[tokio::test]
async fn memory_keeps_the_contract() {
    keeps_the_contract(&MemoryStore::default()).await;
}

#[tokio::test]
async fn the_disk_keeps_the_contract_and_only_what_it_has_acknowledged() {
    let directory = tempfile::tempdir().unwrap();
    let store = MemoryStore::on_disk(directory.path()).await.unwrap();
    keeps_the_contract(&store).await;
    let all =
        async |store: &MemoryStore, table| store.index(table, "").await.unwrap().unwrap().digests;
    let mut before = Vec::new();
    for table in [Groups, Devices, Keys, Tokens, Users] {
        before.push((table, all(&store, table).await));
    }
    drop(store);
    let store = reopen(&directory).await;
    for (table, digests) in before {
        assert_eq!(all(&store, table).await, digests, "{table:?}");
    }
    assert!(all(&store, Rings).await.is_empty());
    assert!(store.reserve(&[1; 32], 0, 1).await.unwrap() >= (1 << 32) + 20);
}

#[tokio::test]
async fn the_disk_gives_the_contacts_of_earlier_releases_that_have_not_ended() {
    let directory = tempfile::tempdir().unwrap();
    drop(MemoryStore::on_disk(directory.path()).await.unwrap());
    let file =
        eventually(async || redb::Database::open(directory.path().join("mcptt.redb")).ok()).await;
    let transaction = file.begin_write().unwrap();
    for (key, end) in [("ended", 1), ("sip:a@x", u32::MAX.into())] {
        let records = redb::TableDefinition::<(&str, &str), (u64, &[u8])>::new("records");
        transaction
            .open_table(records)
            .unwrap()
            .insert(("contacts", key), (end, &b"here"[..]))
            .unwrap();
    }
    transaction.commit().unwrap();
    drop(file);
    let contacts = reopen(&directory).await.former_contacts().await;
    assert_eq!(contacts, Ok(vec![("sip:a@x".into(), "here".into())]));
}

#[tokio::test]
async fn redis_keeps_the_contract_and_gives_the_contacts_of_earlier_releases() {
    let host = Host::new("");
    let redis = Redis::start(&host, host.at(6379), "");
    let store = connect(&redis).await;
    keeps_the_contract(&*store).await;
    let fill = "for n = 1, 2500 do redis.call('SET', 'mcptt:contacts:expiring:sip:' .. n .. '@x', '\\255' .. n, 'EX', 600) end";
    redis.ask::<()>(&["EVAL", fill, "0"]);
    let contacts = store.former_contacts().await.unwrap();
    assert_eq!(
        (contacts.len(), &contacts[0]),
        (2500, &("sip:1000@x".into(), b"\xff1000"[..].into()))
    );
}

#[tokio::test]
async fn a_full_redis_refuses_an_import_whole_but_takes_an_alert_and_a_removal() {
    let host = Host::new("");
    let redis = Redis::start(&host, host.at(6379), "");
    let store = connect(&redis).await;
    redis.ask::<()>(&["CONFIG", "SET", "maxmemory", "1"]);
    let (users, guards) = (
        ["a", "b", "c"].map(|key| write(Users, key, Some(b""), None)),
        [guard(&*store, Users).await],
    );
    assert_eq!(store.write_records(&users, &guards).await, Err(StoreError::Full));
    assert_eq!(get(&*store, Users, "a").await, None);
    assert_eq!(store.write_records(&users[..2], &guards).await, Ok(vec![]));
    set(&*store, TableName::Alerts, "help", Some(b"")).await;
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Number(u32);

impl Record for Number {
    type Envelope = Dated;

    const TABLE: TableName = Devices;
    const LIMIT: usize = 10_000;

    fn key(&self) -> String {
        self.0.to_string()
    }
}

fn table(store: Arc<dyn Store>) -> Table<Number> {
    Tables::new(Handle::current(), store, Some(Vault::new("s"))).open()
}

async fn until_it_has(table: &Table<Number>, numbers: std::ops::Range<u32>) {
    let has = || {
        table.all().len() == numbers.len() && numbers.clone().all(|it| table.has(&it.to_string()))
    };
    eventually(async || has().then_some(())).await;
}

#[tokio::test]
async fn tables_refill_a_redis_that_was_emptied_or_was_away() {
    let host = Host::new("");
    let mut redis = Redis::start(&host, host.at(6379), "");
    let (one, two) = (table(connect(&redis).await), table(connect(&redis).await));
    (0..600).for_each(|number| one.put(Number(number), LONG).unwrap());
    until_it_has(&two, 0..600).await;
    redis.ask::<()>(&["FLUSHALL"]);
    until_it_has(&table(connect(&redis).await), 0..600).await;

    redis.process.kill();
    one.put(Number(600), LONG).unwrap();
    two.remove("0").unwrap();
    one.until_stored().await;
    assert_eq!((one.catch_up().await, one.all().len()), (Ok(()), 601));
    redis.restart("");
    for table in [one, two, table(connect(&redis).await)] {
        until_it_has(&table, 1..601).await;
    }
}

#[test]
fn a_table_on_the_disk_outlasts_its_process_and_keeps_its_ends() {
    let directory = tempfile::tempdir().unwrap();
    let process = || tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    process().block_on(async {
        let store = Arc::new(reopen(&directory).await);
        let table = table(store.clone());
        table.put(Number(1), LONG).unwrap();
        eventually(async || get(&*store, Devices, "1").await).await;
    });
    process().block_on(async {
        let table = table(Arc::new(reopen(&directory).await));
        until_it_has(&table, 1..2).await;
        assert!((LONG / 2..=LONG).contains(&table.time_left("1")));
    });
}
