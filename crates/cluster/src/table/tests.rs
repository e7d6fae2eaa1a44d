use std::sync::atomic::AtomicI64;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep};

use super::*;
use crate::store::{MemoryStore, Records, RedisOptions, RedisStore, Vault, Write};

const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Note(String, u8);

impl Record for Note {
    type Envelope = Dated;

    const TABLE: TableName = TableName::Alerts;
    const LIMIT: usize = 3;
    const IS_URGENT: bool = true;

    fn key(&self) -> String {
        self.0.clone()
    }
}

/// A store, and the virtual time of the gateways around it.
struct Cluster {
    store: Arc<MemoryStore>,
    started: Instant,
}

impl Cluster {
    fn new() -> Self {
        Self { store: Arc::default(), started: Instant::now() }
    }

    /// The tables of a gateway, and the seconds by which its clock is ahead.
    fn site(&self, secret: &str) -> (Tables, Arc<AtomicI64>) {
        let (started, ahead) = (self.started, Arc::<AtomicI64>::default());
        let step = Arc::clone(&ahead);
        let wall = Arc::new(move || {
            (1_800_000_000 + ahead.load(SeqCst)) as u64 * 1_000_000
                + started.elapsed().as_micros() as u64
        });
        (
            Tables::with_clock(
                Handle::current(),
                self.store.clone(),
                Some(Vault::new(secret)),
                wall,
            ),
            step,
        )
    }

    fn gateway(&self) -> Table<Note> {
        self.site("s").0.open()
    }

    async fn stored(&self, key: &str) -> Option<Bytes> {
        self.store.get(Note::TABLE, &[key.into()]).await.unwrap().remove(0)
    }

    /// Changes the store behind the gateways' backs.
    async fn set(&self, key: &str, value: Option<Bytes>) {
        let over = self.stored(key).await.as_deref().map(crate::store::Digest::of);
        let write = Write { table: Note::TABLE, key: key.into(), value, over };
        assert!(self.store.write_records(&[write], &[]).await.unwrap().is_empty());
    }
}

fn put(table: &Table<Note>, key: &str, value: u8) {
    table.put(Note(key.into(), value), HOUR).unwrap();
}

async fn settled(tables: &[&Table<Note>], key: &str) -> Vec<Option<u8>> {
    sleep(Duration::from_secs(2)).await;
    tables.iter().map(|table| table.get(key).map(|note| note.1)).collect()
}

async fn planned(table: &Table<Note>, notes: &[(&str, u8)]) -> Transaction {
    let mut transaction = Transaction::default();
    transaction.read(table).await.unwrap();
    notes.iter().for_each(|(key, it)| transaction.put(table, Note(key.to_string(), *it).into()));
    transaction
}

#[tokio::test(start_paused = true)]
async fn a_record_reaches_all_gateways_and_outlives_the_stores_loss() {
    let cluster = Cluster::new();
    let (one, two) = (cluster.gateway(), cluster.gateway());
    put(&one, "a", 1);
    one.until_stored().await;
    // Lost before either has seen the store change.
    assert!(cluster.stored("a").await.is_some());
    cluster.set("a", None).await;
    assert_eq!(settled(&[&one, &two], "a").await, [Some(1); 2]);
    cluster.set("a", None).await;
    let (later, stranger) = (cluster.gateway(), cluster.site("another secret").0.open());
    assert_eq!(settled(&[&later, &stranger], "a").await, [Some(1), None]);
    assert!(stranger.has("a") && stranger.check_readable(None).unwrap_err().ends_with(LOCKED));
}

#[tokio::test(start_paused = true)]
async fn an_old_copy_of_the_store_brings_nothing_back() {
    let cluster = Cluster::new();
    let (one, two) = (cluster.gateway(), cluster.gateway());
    put(&one, "a", 1);
    one.until_stored().await;
    let old = cluster.stored("a").await;
    assert_eq!(two.find("a").await.unwrap().unwrap(), two.remove("a").unwrap());
    assert_eq!(settled(&[&one, &two], "a").await, [None; 2]);
    cluster.set("a", old).await;
    assert_eq!(settled(&[&one, &two, &cluster.gateway()], "a").await, [None; 3]);
}

#[tokio::test(start_paused = true)]
async fn a_record_that_has_ended_stays_so_when_an_empty_store_is_restored() {
    let cluster = Cluster::new();
    let table = cluster.gateway();
    table.put(Note("a".into(), 1), MINUTE).unwrap();
    table.until_stored().await;
    let old = cluster.stored("a").await;
    sleep(2 * MINUTE).await;
    assert_eq!(cluster.stored("a").await, None);
    cluster.set("a", old).await;
    assert_eq!(settled(&[&table, &cluster.gateway()], "a").await, [None; 2]);
}

#[tokio::test(start_paused = true)]
async fn a_put_outranks_an_extension_that_is_written_over_it() {
    let cluster = Cluster::new();
    let (one, two) = (cluster.gateway(), cluster.gateway());
    put(&one, "a", 1);
    assert_eq!(settled(&[&two], "a").await, [Some(1)]);
    put(&two, "a", 2);
    two.until_stored().await;
    one.extend("a", 100 * HOUR, |note| note.1 == 1);
    assert!(one.time_left("a") > 99 * HOUR);
    assert_eq!(settled(&[&one, &two, &cluster.gateway()], "a").await, [Some(2); 3]);
    assert!(one.time_left("a") < HOUR);
    one.extend("a", 100 * HOUR, |_| true);
    assert_eq!(settled(&[&two], "a").await, [Some(2)]);
    assert!(two.time_left("a") > 99 * HOUR);
}

#[tokio::test(start_paused = true)]
async fn a_table_has_a_limit_and_its_records_an_end() {
    let cluster = Cluster::new();
    let table = cluster.gateway();
    table.put(Note("over".into(), 1), Duration::ZERO).unwrap();
    assert_eq!(settled(&[&table], "over").await, [None]);
    assert_eq!(cluster.stored("over").await, None);
    ["a", "b", "c", "a"].into_iter().for_each(|key| put(&table, key, 1));
    let refusal = table.put(Note("d".into(), 1), HOUR).unwrap_err();
    assert_eq!(refusal.to_string(), "there may be at most 3 alerts");
    table.trim("", 1);
    assert_eq!(table.with_prefix(""), [Note("a".into(), 1).into()]);
}

#[tokio::test(start_paused = true)]
async fn a_record_ends_on_time_everywhere_however_a_clock_steps() {
    for seconds in [-86_400, -30, 0, 30, 86_400] {
        let cluster = Cluster::new();
        let (stepping, ahead) = cluster.site("s");
        let (one, two) = (stepping.open::<Note>(), cluster.gateway());
        one.put(Note("old".into(), 1), MINUTE).unwrap();
        assert_eq!(settled(&[&two], "old").await, [Some(1)]);
        ahead.store(seconds, SeqCst);
        one.put(Note("one's".into(), 1), MINUTE).unwrap();
        two.put(Note("two's".into(), 1), MINUTE).unwrap();
        sleep(Duration::from_secs(2)).await;
        cluster.set("old", None).await;
        sleep(Duration::from_secs(2)).await;
        for (key, left) in [("old", 54.0), ("one's", 56.0), ("two's", 56.0)] {
            for table in [&one, &two] {
                let error = table.time_left(key).as_secs_f64() - left;
                assert!(error.abs() < 0.3, "{key} is {error} s out after a step of {seconds} s");
            }
        }
        let mut changes = two.changes();
        sleep(MINUTE).await;
        assert!(one.all().is_empty() && two.all().is_empty());
        assert!((0..3).all(|_| changes.try_recv().unwrap().after.is_none()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_gateway_that_starts_with_a_wrong_clock_takes_nothing_from_the_others() {
    let cluster = Cluster::new();
    let right = cluster.gateway();
    put(&right, "a", 1);
    right.until_stored().await;
    let (site, ahead) = cluster.site("s");
    ahead.store(86_400, SeqCst);
    let wrong = site.open::<Note>();
    assert_eq!(settled(&[&right, &wrong], "a").await, [Some(1), None]);
    cluster.set("a", None).await;
    wrong.catch_up().await.unwrap();
    assert_eq!(settled(&[&right, &cluster.gateway()], "a").await, [Some(1); 2]);
}

#[tokio::test(start_paused = true)]
async fn a_change_outranks_what_it_has_seen_even_with_a_clock_that_is_behind() {
    let cluster = Cluster::new();
    let (site, ahead) = cluster.site("s");
    let (one, behind) = (cluster.gateway(), site.open::<Note>());
    put(&one, "a", 1);
    assert_eq!(settled(&[&behind], "a").await, [Some(1)]);
    ahead.store(-86_400, SeqCst);
    put(&behind, "a", 2);
    assert_eq!(settled(&[&one, &behind], "a").await, [Some(2); 2]);
    behind.remove("a");
    assert_eq!(settled(&[&one, &behind], "a").await, [None; 2]);
}

#[tokio::test(start_paused = true)]
async fn a_transaction_is_made_whole_or_not_at_all_and_is_put_back_if_lost() {
    let cluster = Cluster::new();
    let (one, two) = (cluster.gateway(), cluster.gateway());
    let first = planned(&one, &[("a", 1)]).await;
    let second = planned(&two, &[("b", 2), ("c", 2)]).await;
    assert_eq!(one.get("a"), None);
    assert_eq!(first.commit(&*cluster.store).await, Ok(true));
    assert_eq!(second.commit(&*cluster.store).await, Ok(false));
    assert!(one.has("a") && two.all().is_empty() && cluster.stored("b").await.is_none());

    let mut again = planned(&two, &[("b", 2), ("c", 2)]).await;
    assert!(again.remove(&two, "a") && !again.remove(&two, "d"));
    assert_eq!(again.commit(&*cluster.store).await, Ok(true));
    for key in ["a", "b", "c"] {
        cluster.set(key, None).await;
    }
    let later = cluster.gateway();
    for (key, value) in [("a", None), ("b", Some(2)), ("c", Some(2))] {
        assert_eq!(settled(&[&one, &two, &later], key).await, [value; 3]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_table_that_has_never_been_read_is_not_ready_but_takes_records() {
    // Only renewing a lease connects, and nothing here renews one.
    let store =
        RedisStore::new("redis://127.0.0.1:1", RedisOptions::default(), &Default::default());
    let table = Tables::new(Handle::current(), Arc::new(store.unwrap()), None).open::<Note>();
    assert_eq!(table.find("a").await, Err(NotReady));
    put(&table, "a", 1);
    let asked = Instant::now();
    table.until_stored().await;
    assert!(asked.elapsed() <= PATIENCE);
    assert_eq!(table.find("a").await, Ok(Some(Note("a".into(), 1).into())));
    assert!(Transaction::default().read(&table).await.is_err());
}

#[tokio::test(start_paused = true)]
async fn a_standby_has_what_the_store_lacks_and_writes_it_only_when_it_takes_over() {
    let (lost, cluster) = (Cluster::new(), Cluster::new());
    let (active, standby) = (lost.site("s").0, cluster.site("s").0);
    standby.set_standby(true);
    let (one, copy) = (active.open::<Note>(), standby.open::<Note>());
    put(&one, "before", 1);
    let taker = standby.clone();
    let mirror = active.mirror(move |row| taker.take(row));
    put(&one, "after", 1);
    assert_eq!(copy.all(), one.all());
    assert!(timeout(PATIENCE / 2, one.until_stored()).await.is_err());
    (0..2).for_each(|_| mirror.note_taken());
    assert!(timeout(PATIENCE / 2, one.until_stored()).await.is_ok());
    let other = cluster.gateway();
    assert_eq!(settled(&[&other], "after").await, [None]);
    standby.set_standby(false);
    assert_eq!(settled(&[&other], "after").await, [Some(1)]);
}

#[tokio::test(start_paused = true)]
async fn an_urgent_row_needs_neither_the_store_nor_clocks_that_agree() {
    let ((from, _), (to, ahead)) = (Cluster::new().site("s"), Cluster::new().site("s"));
    ahead.store(86_400, SeqCst);
    let (one, two, mut rows) = (from.open::<Note>(), to.open::<Note>(), from.urgent_rows());
    put(&one, "a", 1);
    put(&one, "a", 2);
    let [earlier, later] = [(); 2].map(|()| rows.try_recv().unwrap());
    to.take(later);
    to.take(earlier);
    assert_eq!((two.get("a").unwrap().1, two.time_left("a")), (2, HOUR));
}

#[test]
fn stored_entries_keep_their_bytes() {
    const PLAIN: &str = "01020301016104";
    const SEALED: &str = "81ec7e8fb7e796b508cbf03ec587b22089e73225a1068a66b89f150c41391cf8a7f72b64";
    const TIMED: &str = "82000000000000000501020301016104";
    let entry = |left| Entry { version: 2, end: 3, record: Some(Note("a".into(), 4).into()), left };
    assert_eq!(hex::encode(Dated::close("a", &entry(None), None)), PLAIN);
    assert_eq!(hex::encode(Dated::close("a", &entry(Some(5)), None)), TIMED);
    for (stored, left) in [(PLAIN, None), (SEALED, None), (TIMED, Some(5))] {
        let open = |key| Dated::open(key, &hex::decode(stored).unwrap(), Some(&Vault::new("s")));
        let opened: Entry<Note> = open("a").unwrap();
        assert_eq!((opened.version, opened.end, opened.left), (2, 3, left));
        assert_eq!(opened.record, entry(left).record);
        assert!(open("b").is_err());
    }
}
