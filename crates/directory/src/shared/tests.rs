//! Gateways that share one store, each stepped by hand. A new store stands for an emptied one.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use mcptt_cluster::store::{MemoryStore, Put, Records};
use mcptt_documents::Group;
use mcptt_proto::codec;
use prometheus::Registry;

use crate::Source;
use crate::files::OwnGroups;
use crate::state::State;
use super::*;
use super::exchange::{Exchange, LONG_GONE};
use super::format::Value;
use super::replica::{MAX_DELETIONS, Replica};

fn id() -> Identity {
    "sip:g@x".parse().unwrap()
}

fn xml(name: &str) -> String {
    format!(
        "<group><list-service uri='sip:g@x'><display-name>{name}</display-name></list-service></group>"
    )
}

struct Gateway {
    state: Arc<State>,
    groups: Replica<Arc<Group>>,
    exchange: Exchange,
    own: Arc<OwnGroups>,
}

impl Gateway {
    fn new(name: &str) -> Self {
        let state = Arc::new(State::new(&Registry::new()));
        let exchange = Exchange::new(name.parse().unwrap(), state.clone());
        Self { groups: Replica::new(state.clone(), None), exchange, state, own: Arc::default() }
    }

    fn file(&mut self, name: Option<&str>) {
        let file = |name| {
            (id(), ("g.xml".into(), Document::of_file(xml(name).as_bytes()).unwrap().into()))
        };
        self.own = Arc::new(name.map(file).into_iter().collect());
    }

    async fn put(&mut self, store: &dyn Records, name: &str) {
        let xml = xml(name);
        let group = Group::parse(xml.as_bytes()).unwrap().into();
        self.groups.put(store, (id().to_string(), group, xml.into()), true).await.unwrap();
    }

    /// The name of the group after a pass at `now`, while the gateways `live` hold a lease.
    async fn sees_at(
        &mut self,
        store: &dyn Records,
        live: &[&str],
        now: Instant,
    ) -> Option<String> {
        let live: BTreeSet<_> = live.iter().map(|it| it.parse().unwrap()).collect();
        self.groups.sync(store).await.unwrap();
        self.exchange.sync(store, self.own.clone(), live, now).await.unwrap();
        self.state.catalogue.read().get(&id())?.group.name.clone()
    }

    async fn sees(&mut self, store: &dyn Records) -> Option<String> {
        self.sees_at(store, &["a", "b", "c"], Instant::now()).await
    }
}

fn gateways() -> [Gateway; 3] {
    ["a", "b", "c"].map(Gateway::new)
}

fn store() -> &'static dyn Records {
    Box::leak(Box::<MemoryStore>::default()).records().unwrap()
}

#[tokio::test]
async fn a_gateway_that_missed_a_deletion_cannot_bring_the_group_back() {
    let ([mut a, mut stale, mut c], first, emptied) = (gateways(), store(), store());
    a.put(first, "one").await;
    assert_eq!(stale.sees(first).await.unwrap(), "one");
    assert!(a.groups.delete(first, "sip:g@x").await.unwrap());
    assert_eq!(stale.sees(emptied).await.unwrap(), "one");
    assert_eq!(
        [a.sees(emptied).await, stale.sees(emptied).await, c.sees(emptied).await],
        [None, None, None]
    );
}

#[tokio::test]
async fn a_write_is_restored_to_a_store_that_went_back_or_was_emptied_at_once() {
    let ([mut a, mut b, mut c], master, replica) = (gateways(), store(), store());
    assert_eq!(a.sees(master).await, None);
    a.put(master, "one").await;
    a.sees(replica).await;
    assert_eq!(b.sees(replica).await.unwrap(), "one");
    a.put(master, "two").await;
    a.sees(replica).await;
    assert_eq!([b.sees(replica).await.unwrap(), c.sees(replica).await.unwrap()], ["two", "two"]);
}

#[tokio::test]
async fn a_record_of_a_later_release_is_kept_and_the_last_readable_one_stays_in_force() {
    let ([mut a, ..], store) = (gateways(), store());
    a.put(store, "one").await;
    store.put(Table::Groups, "sip:g@x", b"\x09later", Put::Always).await.unwrap();
    assert_eq!(a.sees(store).await.unwrap(), "one");
    assert_eq!(store.get(Table::Groups, "sip:g@x").await.unwrap().unwrap(), b"\x09later"[..]);
}

#[tokio::test]
async fn only_the_latest_deletions_are_remembered() {
    let ([mut a, ..], store) = (gateways(), store());
    for number in 0..=MAX_DELETIONS as u64 {
        let deletion = Value::revised(number, &[]).bytes;
        store.put(Table::Groups, &format!("tel:{number}"), &deletion, Put::Always).await.unwrap();
    }
    a.sees(store).await;
    let left = store.index(Table::Groups, "").await.unwrap().unwrap().digests;
    assert_eq!((left.len(), left.contains_key("tel:0")), (MAX_DELETIONS, false));
}

#[tokio::test]
async fn a_shared_file_outlasts_an_emptied_store_but_not_its_removal() {
    let ([mut a, mut b, _], first, emptied) = (gateways(), store(), store());
    a.file(Some("one"));
    a.sees(first).await;
    assert_eq!([b.sees(first).await.unwrap(), b.sees(emptied).await.unwrap()], ["one", "one"]);
    a.file(None);
    a.sees(emptied).await;
    assert_eq!(b.sees(emptied).await, None);
}

#[tokio::test]
async fn the_api_outranks_a_live_gateway_and_that_a_gone_one_until_it_is_forgotten() {
    let ([mut a, mut b, mut c], store, now) = (gateways(), store(), Instant::now());
    for (gateway, name) in [(&mut a, "a's"), (&mut b, "b's")] {
        gateway.file(Some(name));
        gateway.sees(store).await;
    }
    assert_eq!(c.sees(store).await.unwrap(), "a's");
    c.put(store, "api").await;
    assert_eq!(c.sees(store).await.unwrap(), "api");
    c.groups.delete(store, "sip:g@x").await.unwrap();
    assert_eq!(c.sees_at(store, &["b", "c"], now).await.unwrap(), "b's");
    assert_eq!(
        c.state.catalogue.read().file_defining(&id()),
        Some(Source::Gateway("b".parse().unwrap()))
    );
    assert_eq!(c.sees_at(store, &["c"], now + LONG_GONE).await.unwrap(), "b's");
    assert_eq!(c.state.catalogue.read().file_defining(&id()), None);
    assert_eq!(c.sees_at(store, &["c"], now + LONG_GONE * 2).await, None);
    let left = store.index(Table::GroupFiles, "").await.unwrap().unwrap().digests;
    assert_eq!(left.into_keys().collect::<Vec<_>>(), ["sealed c"]);
    a.sees(store).await;
    assert_eq!(c.sees(store).await.unwrap(), "a's");
}

/// These bytes are in users' stores. Never change them: add those of the next version.
#[tokio::test]
async fn version_1_is_written_and_read_as_it_always_was() {
    let document = b"<group><list-service uri='sip:g@x'><display-name>one</display-name></list-service></group>";
    let (header, file) = (b"\x01\0\0\0\0\0\0\x01\x02", [b"\x01", &document[..]].concat());
    let api = [header, &document[..]].concat();
    assert_eq!(Value::revised(258, document).bytes, api);
    assert_eq!(Document::of_file(document).unwrap().value.bytes, file);
    for (table, key, value) in
        [(Table::Groups, "sip:g@x", api), (Table::GroupFiles, "sip:g@x b", file)]
    {
        let store = store();
        store.put(table, key, &value, Put::Always).await.unwrap();
        assert_eq!(Gateway::new("a").sees(store).await.unwrap(), "one");
    }
    let key = MasterKey::new(*b"kkkkkkkkkkkkkkkk", *b"ssssssssssss", b"mk").unwrap();
    let stored = [header, &b"\x01kkkkkkkkkkkkkkkkssssssssssss\x02mk"[..]].concat();
    assert_eq!(Value::revised(258, &codec::encode(&key).unwrap()).bytes, stored);
    assert_eq!(replica::read("sip:g@x", &stored, None), Ok(Some(key)));
    assert_eq!(replica::read::<MasterKey>("sip:g@x", header, None), Ok(None));
}
