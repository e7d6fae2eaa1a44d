use serde::Deserialize;
use tokio::time::sleep;

use crate::store::{MemoryStore, Put, Records};
use super::*;
use super::format::Entry;

const HOUR: Duration = Duration::from_secs(3600);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Note(String, u8);

impl Record for Note {
    const TABLE: Table = Table::Alerts;
    const LIMIT: usize = 3;

    fn key(&self) -> String {
        self.0.clone()
    }
}

fn gateway(store: &Arc<MemoryStore>, secret: &str) -> SharedTable<Note> {
    let (store, vault) = (Arc::clone(store), Some(Vault::new(secret)));
    Tables { runtime: Handle::current(), store, vault }.open()
}

fn put(table: &SharedTable<Note>, key: &str, value: u8) {
    table.put(Note(key.into(), value), HOUR).unwrap();
}

async fn settled(tables: &[&SharedTable<Note>], key: &str) -> Vec<Option<u8>> {
    sleep(Duration::from_secs(2)).await;
    tables.iter().map(|table| table.get(key).map(|note| note.1)).collect()
}

#[tokio::test(start_paused = true)]
async fn a_record_reaches_all_gateways_and_outlives_the_stores_loss() {
    let store = Arc::default();
    let (one, two) = (gateway(&store, "s"), gateway(&store, "s"));
    put(&one, "a", 1);
    one.until_stored().await;
    // Lost before either has seen the store change.
    assert!(store.remove(Note::TABLE, "a").await.unwrap());
    assert_eq!(settled(&[&one, &two], "a").await, [Some(1); 2]);
    assert!(store.remove(Note::TABLE, "a").await.unwrap());
    let (later, stranger) = (gateway(&store, "s"), gateway(&store, "another secret"));
    assert_eq!(settled(&[&later, &stranger], "a").await, [Some(1), None]);
}

#[tokio::test(start_paused = true)]
async fn an_old_copy_of_the_store_brings_nothing_back() {
    let store = Arc::default();
    let (one, two) = (gateway(&store, "s"), gateway(&store, "s"));
    put(&one, "a", 1);
    one.until_stored().await;
    let old = store.get(Note::TABLE, "a").await.unwrap().unwrap();
    assert_eq!(two.find("a").await, two.remove("a"));
    assert_eq!(settled(&[&one, &two], "a").await, [None; 2]);
    store.put(Note::TABLE, "a", &old, Put::Always).await.unwrap();
    assert_eq!(settled(&[&one, &two, &gateway(&store, "s")], "a").await, [None; 3]);
}

#[tokio::test(start_paused = true)]
async fn a_put_outranks_an_amendment_that_is_written_over_it() {
    let store = Arc::default();
    let (one, two) = (gateway(&store, "s"), gateway(&store, "s"));
    put(&one, "a", 1);
    assert_eq!(settled(&[&two], "a").await, [Some(1)]);
    put(&two, "a", 2);
    two.until_stored().await;
    one.amend("a", |note| (note.1 == 1).then(|| Note("a".into(), 9)));
    assert_eq!(one.get("a").unwrap().1, 9);
    assert_eq!(settled(&[&one, &two, &gateway(&store, "s")], "a").await, [Some(2); 3]);
}

#[tokio::test(start_paused = true)]
async fn a_table_has_a_limit_and_its_records_an_end() {
    let store = Arc::default();
    let table = gateway(&store, "s");
    table.put(Note("over".into(), 1), Duration::ZERO).unwrap();
    assert_eq!(settled(&[&table], "over").await, [None]);
    assert_eq!(store.get(Note::TABLE, "over").await.unwrap(), None);
    ["a", "b", "c", "a"].into_iter().for_each(|key| put(&table, key, 1));
    let refusal = table.put(Note("d".into(), 1), HOUR).unwrap_err();
    assert_eq!(refusal.to_string(), "there may be at most 3 alerts");
    table.trim("", 1);
    assert_eq!(table.with_prefix(""), [Note("a".into(), 1).into()]);
}

#[test]
fn stored_entries_keep_their_bytes() {
    const PLAIN: &str = "01020301016104";
    const SEALED: &str = "81ec7e8fb7e796b508cbf03ec587b22089e73225a1068a66b89f150c41391cf8a7f72b64";
    let entry = Entry { version: 2, end: 3, record: Some(Note("a".into(), 4).into()) };
    assert_eq!(hex::encode(entry.encode("a", None)), PLAIN);
    for stored in [PLAIN, SEALED].map(|it| hex::decode(it).unwrap()) {
        let open = |key| Entry::<Note>::decode(key, &stored, Some(&Vault::new("s")));
        assert_eq!(open("a").unwrap().record, entry.record);
        assert!(open("b").is_none());
    }
}
