//! Gateways that share one store, in virtual time.

use std::time::Duration;

use bytes::Bytes;
use mcptt_cluster::membership::View;
use mcptt_cluster::store::{Lease, MemoryStore, Records, TableName, Vault, Write};
use mcptt_cluster::table::{Entry, Envelope};
use mcptt_documents::Identity;
use mcptt_proto::{Instance, Process};
use mcptt_wire::srtcp::MasterKey;
use prometheus::Registry;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::time::sleep;

use super::exchange::LONG_GONE;
use super::format::Revised;
use super::*;
use crate::Directory;
use crate::files::OwnGroups;

const KEY: &str = "sip:g@x";

fn id() -> Identity {
    KEY.parse().unwrap()
}

fn xml(name: &str) -> String {
    format!(
        "<group><list-service uri='sip:g@x'><display-name>{name}</display-name></list-service></group>"
    )
}

fn process(name: &str) -> Process {
    Process { id: name.parse().unwrap(), instance: Instance(0) }
}

struct Gateway {
    directory: Directory,
    own: watch::Sender<Arc<OwnGroups>>,
}

impl Gateway {
    fn file(&self, name: Option<&str>) {
        let file = |name| {
            (id(), ("g.xml".into(), Document::of_file(xml(name).as_bytes()).unwrap().into()))
        };
        self.own.send_replace(Arc::new(name.map(file).into_iter().collect()));
    }

    async fn put(&self, name: &str) {
        self.directory
            .put_group(id(), xml(name).into(), true, Default::default(), Default::default())
            .await
            .unwrap();
    }

    /// The name of the group, once the gateways have had time to agree.
    async fn sees(&self) -> Option<String> {
        sleep(Duration::from_secs(2)).await;
        self.directory.known_group(&id())?.name.clone()
    }

    fn file_defining(&self) -> Option<Source> {
        self.directory.state.catalogue.read().file_defining(&id())
    }
}

struct Cluster {
    store: Arc<MemoryStore>,
    view: watch::Sender<View>,
}

impl Cluster {
    fn new() -> Self {
        let cluster = Self { store: Arc::default(), view: watch::Sender::default() };
        cluster.set_live(&["a", "b", "c"]);
        cluster
    }

    fn set_live(&self, names: &[&str]) {
        let leases =
            names.iter().map(|it| Lease { process: process(it), link: Some(String::new()) });
        self.view.send_replace(View { reachable: true, leases: leases.collect(), generation: 1 });
    }

    fn gateway(&self, name: &str) -> Gateway {
        self.gateway_with(process(name), None)
    }

    /// Its files are given by hand, since the thread that reads them keeps real time.
    fn gateway_with(&self, me: Process, vault: Option<Vault>) -> Gateway {
        let tables = Tables::new(Handle::current(), self.store.clone(), vault);
        let state = Arc::new(State::new(&Default::default(), &Registry::new()));
        let (stored, own) = (StoredTables::open(&tables, &state), watch::Sender::default());
        let exchange = Exchange {
            me: me.clone(),
            state: state.clone(),
            table: stored.files.clone(),
            own: own.subscribe(),
            membership: self.view.subscribe(),
        };
        exchange.observe();
        tokio::spawn(exchange.run());
        Gateway {
            directory: Directory { me, state, tables, stored, membership: self.view.subscribe() },
            own,
        }
    }

    fn gateways(&self) -> [Gateway; 3] {
        ["a", "b", "c"].map(|name| self.gateway(name))
    }

    async fn get(&self, table: TableName) -> Option<Bytes> {
        self.store.get(table, &[KEY.into()]).await.unwrap().remove(0)
    }

    /// Leaves a table with only these `rows`, behind the gateways' backs.
    async fn set(&self, table: TableName, rows: impl IntoIterator<Item = (String, Bytes)>) {
        let index = self.store.index(table, "").await.unwrap().unwrap();
        let removals = index.digests.into_keys().map(|key| (key, None));
        let all = removals.chain(rows.into_iter().map(|(key, value)| (key, Some(value))));
        let writes: Vec<_> =
            all.map(|(key, value)| Write { table, key, value, over: None }).collect();
        assert!(
            self.store.write_records(&writes, &[(table, index.stamp)]).await.unwrap().is_empty()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_gateway_that_missed_a_deletion_cannot_bring_the_group_back() {
    let cluster = Cluster::new();
    let [a, stale, c] = cluster.gateways();
    a.put("one").await;
    assert_eq!(stale.sees().await.unwrap(), "one");
    a.directory.delete_group(id()).await.unwrap();
    cluster.set(TableName::Groups, []).await;
    assert!(stale.directory.group(&id()).await.unwrap().is_some());
    stale.directory.stored.groups.catch_up().await.unwrap();
    assert_eq!([a.sees().await, stale.sees().await, c.sees().await], [None, None, None]);
    assert!(stale.directory.is_group_removed(&id()));
}

#[tokio::test(start_paused = true)]
async fn a_write_is_restored_to_a_store_that_went_back_or_was_emptied_at_once() {
    let cluster = Cluster::new();
    let [a, b, c] = cluster.gateways();
    assert_eq!(a.sees().await, None);
    a.put("one").await;
    cluster.set(TableName::Groups, []).await;
    assert_eq!(b.sees().await.unwrap(), "one");
    let old = cluster.get(TableName::Groups).await.unwrap();
    a.put("two").await;
    cluster.set(TableName::Groups, [(KEY.into(), old)]).await;
    assert_eq!([b.sees().await.unwrap(), c.sees().await.unwrap()], ["two", "two"]);
}

#[tokio::test(start_paused = true)]
async fn a_record_of_a_later_release_is_kept_and_the_last_readable_one_stays_in_force() {
    let cluster = Cluster::new();
    let a = cluster.gateway("a");
    a.put("one").await;
    cluster.set(TableName::Groups, [(KEY.into(), "\x09later".into())]).await;
    assert_eq!(a.sees().await.unwrap(), "one");
    assert_eq!(cluster.get(TableName::Groups).await.unwrap(), "\x09later");
    assert!(matches!(a.directory.backup().await, Err(ChangeError::Unreadable(_))));
    assert_eq!(a.directory.unreadable(), 1);
    a.put("one").await;
    assert_eq!(
        (cluster.gateway("b").sees().await.unwrap(), a.directory.unreadable()),
        ("one".into(), 0)
    );
}

#[tokio::test(start_paused = true)]
async fn only_the_latest_deletions_are_remembered() {
    let (cluster, most) = (Cluster::new(), <Revised as Envelope<Document>>::MAX_REMOVALS);
    let deletion = |number| Revised::close("", &Entry::<Document>::lasting(number, None), None);
    cluster
        .set(TableName::Groups, (0..=most as u64).map(|it| (format!("tel:{it}"), deletion(it))))
        .await;
    let [a, ..] = cluster.gateways();
    a.sees().await;
    let left = cluster.store.index(TableName::Groups, "").await.unwrap().unwrap().digests;
    assert_eq!((left.len(), left.contains_key("tel:0")), (most, false));
}

#[tokio::test(start_paused = true)]
async fn a_shared_file_outlasts_an_emptied_store_but_not_its_removal() {
    let cluster = Cluster::new();
    let [a, b, _] = cluster.gateways();
    a.file(Some("one"));
    assert_eq!(b.sees().await.unwrap(), "one");
    cluster.set(TableName::GroupFiles, []).await;
    assert_eq!(
        [b.sees().await.unwrap(), cluster.gateway("d").sees().await.unwrap()],
        ["one", "one"]
    );
    a.file(None);
    cluster.set(TableName::GroupFiles, []).await;
    assert_eq!(b.sees().await, None);
}

#[tokio::test(start_paused = true)]
async fn a_standby_shares_no_file() {
    let cluster = Cluster::new();
    let [a, b, _] = cluster.gateways();
    let standby = cluster.gateway_with(Process { instance: Instance(1), ..process("a") }, None);
    a.file(Some("the active one's"));
    standby.file(Some("the standby's"));
    for _ in 0..3 {
        assert_eq!(b.sees().await.unwrap(), "the active one's");
    }
}

#[tokio::test(start_paused = true)]
async fn the_api_outranks_a_live_gateway_and_that_a_gone_one_until_it_is_forgotten() {
    let cluster = Cluster::new();
    let [a, b, c] = cluster.gateways();
    c.put("api").await;
    a.file(Some("a's"));
    b.file(Some("b's"));
    assert_eq!(c.sees().await.unwrap(), "api");
    c.directory.delete_group(id()).await.unwrap();
    assert_eq!(c.sees().await.unwrap(), "a's");
    cluster.set_live(&["b", "c"]);
    assert_eq!(c.sees().await.unwrap(), "b's");
    assert_eq!(c.file_defining(), Some(Source::Gateway("b".parse().unwrap())));
    sleep(LONG_GONE).await;
    cluster.set_live(&["c"]);
    assert_eq!((c.sees().await.unwrap(), c.file_defining()), ("b's".into(), None));
    sleep(LONG_GONE).await;
    assert_eq!([c.sees().await, cluster.gateway("d").sees().await], [None, None]);
    cluster.set_live(&["a", "c"]);
    assert_eq!(c.sees().await.unwrap(), "a's");
}

#[tokio::test(start_paused = true)]
async fn a_key_is_sealed_once_with_each_new_secret() {
    let (key, mut stored) = (MasterKey::new([1; 16], [2; 12], b"").unwrap(), None);
    for (secret, former) in [(None, None), (Some("old"), None), (Some("new"), Some("old"))] {
        let cluster = Cluster::new();
        cluster.set(TableName::Keys, stored.clone().map(|it| (KEY.into(), it))).await;
        let vault = secret.map(|it| Vault::new(it).with_former(former));
        let gateway = cluster.gateway_with(process("a"), vault);
        let outcome = gateway.directory.put_floor_key(id(), key.clone(), false).await.unwrap();
        assert_eq!(outcome == Stored::Same, stored.is_some());
        gateway.sees().await;
        let sealed = cluster.get(TableName::Keys).await;
        assert_ne!(sealed, stored);
        // A former secret that is the same as the present one changes nothing.
        let other =
            cluster.gateway_with(process("b"), secret.map(|it| Vault::new(it).with_former(secret)));
        other.sees().await;
        assert_eq!(other.directory.floor_key(&id()).await, Ok(Some(key.clone())));
        stored = cluster.get(TableName::Keys).await;
        assert_eq!(stored, sealed);
    }
}

/// These bytes are in users' stores. Never change them: add those of the next version.
#[tokio::test(start_paused = true)]
async fn stored_values_are_written_and_read_as_they_always_were() {
    let document = b"<group><list-service uri='sip:g@x'><display-name>one</display-name></list-service></group>";
    let (header, file) = (b"\x01\0\0\0\0\0\0\x01\x02", [b"\x01", &document[..]].concat());
    let api = [header, &document[..]].concat();
    let entry = Entry::lasting(258, Some(Document::of_file(document).unwrap().into()));
    assert_eq!(Revised::close(KEY, &entry, None), api);
    let revised_file = [b"\x03", &api[..]].concat();
    let entry = SharedFile::open("sip:g@x b", &revised_file, None).unwrap();
    assert_eq!(SharedFile::close("sip:g@x b", &entry, None), revised_file);
    for (table, rows) in [
        (TableName::Groups, vec![(KEY, api)]),
        (TableName::GroupFiles, vec![("sip:g@x b", file), ("sealed b", vec![1])]),
        (TableName::GroupFiles, vec![("sip:g@x b", revised_file)]),
    ] {
        let cluster = Cluster::new();
        cluster.set(table, rows.into_iter().map(|(key, value)| (key.into(), value.into()))).await;
        let a = cluster.gateway("a");
        assert_eq!(
            (a.sees().await.unwrap(), a.directory.stored.files.unreadable()),
            ("one".into(), 0)
        );
    }
    let key = MasterKey::new(*b"kkkkkkkkkkkkkkkk", *b"ssssssssssss", b"mk").unwrap();
    let stored = [header, &b"\x01kkkkkkkkkkkkkkkkssssssssssss\x02mk"[..]].concat();
    let entry = Entry::lasting(258, Some(FloorKey(id(), key.clone()).into()));
    assert_eq!(Revised::close(KEY, &entry, None), stored);
    let read = |stored| {
        Revised::open(KEY, stored, None).map(|it: Entry<FloorKey>| it.record.map(|it| it.1.clone()))
    };
    assert_eq!([read(&stored[..]), read(&header[..])], [Ok(Some(key)), Ok(None)]);
}
