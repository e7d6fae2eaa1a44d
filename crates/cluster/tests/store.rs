//! One contract for leases and calls, which every store must keep.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_cluster::store::*;
use mcptt_floor::{GeneralState, LegId};
use mcptt_proto::{CallId, Delta, FencingToken, Image, Instance, Process, Version};
use mcptt_testkit::{Host, Redis};

const LONG: Duration = Duration::from_secs(600);

fn node(number: u64) -> Process {
    Process { id: format!("node-{number}").parse().unwrap(), instance: Instance(u64::MAX - number) }
}

fn image(epoch: u64, revision: u64, legs: &[u32]) -> Image {
    Image {
        version: Version { epoch, revision },
        state: GeneralState::Taken,
        settings: b"\x01\0settings"[..].into(),
        floor: vec![1, revision as u8].into(),
        members: legs
            .iter()
            .map(|leg| (LegId(*leg), vec![0xff, *leg as u8].into()))
            .collect::<BTreeMap<_, _>>(),
    }
}

struct Case<'a> {
    store: &'a dyn Store,
    call: CallId,
    first: Header,
}

impl<'a> Case<'a> {
    async fn new(store: &'a dyn Store, name: &str) -> Self {
        let (call, gateway) = (name.parse().unwrap(), "g".parse().unwrap());
        let created = store.create(&call, &node(1), &gateway, &image(1, 0, &[])).await.unwrap();
        let Creation::New(token) = created else { panic!("{created:?}") };
        Self { store, call, first: Header { token, owner: node(1), gateway, known_to: None } }
    }

    async fn claim(
        &self,
        by: u64,
        after: FencingToken,
        gateway: &str,
        orphaned: bool,
    ) -> Option<(Header, Option<Image>)> {
        let claim = Claim { after, owner: node(by), gateway: gateway.parse().unwrap(), orphaned };
        match self.store.claim(&self.call, &claim).await.unwrap() {
            Claimed::Won(header, stored) => Some((header, stored.map(|(image, _)| image))),
            Claimed::Lost | Claimed::Ended => None,
        }
    }

    async fn write(&self, by: &Header, delta: Delta) -> Written {
        self.store.write(&self.call, by, &delta).await.unwrap()
    }
}

async fn only_one_creates_and_only_one_claim_wins(store: &dyn Store) {
    let case = Case::new(store, "a:*{ \"é").await;
    let Case { call, first, .. } = &case;
    let again = store.create(call, &node(2), &first.gateway, &image(1, 0, &[])).await;
    assert_eq!(again, Ok(Creation::Exists(first.clone())));

    let (second, stored) = case.claim(2, first.token, "g", false).await.unwrap();
    assert_eq!((second.token, stored), (first.token.next(), Some(image(1, 0, &[]))));
    assert_eq!(case.claim(3, first.token, "g", false).await, None);
    assert_eq!(case.claim(3, first.token, "other", true).await, None);
    assert_eq!(case.claim(3, second.token, "other", true).await, None);
    assert_eq!(case.write(first, Delta::Whole(image(1, 9, &[]))).await, Written::Fenced);
    assert_eq!(store.delete(call, first).await, Ok(Written::Fenced));
    let impostor = Header { owner: node(3), ..second };
    assert_eq!(case.write(&impostor, Delta::Whole(image(2, 9, &[]))).await, Written::Fenced);
    // The call's own gateway never saw the second owner, so its word counts.
    assert_eq!(case.claim(3, first.token, "g", true).await.unwrap().0.token.epoch, 3);
}

async fn changes_apply_only_to_their_base(store: &dyn Store) {
    let case = Case::new(store, "b").await;
    let by = &Header { known_to: Some(Instance(7)), ..case.first.clone() };
    let [v0, v1, v2] = [image(1, 0, &[]), image(1, 9, &[1, 2]), image(1, 10, &[2, 3])];
    let second = || v2.since(v1.version, [LegId(1), LegId(3)]);
    assert_eq!(case.write(by, second()).await, Written::NeedsWhole);
    assert_eq!(case.write(by, v1.since(v0.version, [LegId(1), LegId(2)])).await, Written::Done);
    assert_eq!(case.write(by, second()).await, Written::Done);
    assert_eq!(case.write(by, Delta::Whole(v1.clone())).await, Written::Done, "a late write");
    let (header, stored) = case.claim(2, by.token, "g", true).await.unwrap();
    assert_eq!((header.known_to, stored), (by.known_to, Some(v2)));
    assert_eq!(case.claim(2, header.token, "moved", false).await.unwrap().0.known_to, None);
}

async fn an_ended_call_stays_ended_and_a_lost_one_comes_back(store: &dyn Store) {
    let old = Case::new(store, "c").await;
    assert_eq!(store.delete(&old.call, &old.first).await, Ok(Written::Done));
    assert_eq!(old.write(&old.first, Delta::Whole(image(1, 1, &[]))).await, Written::Fenced);
    let Header { token: after, owner, gateway, .. } = old.first.clone();
    assert_eq!(
        store.claim(&old.call, &Claim { after, owner, gateway, orphaned: true }).await,
        Ok(Claimed::Ended)
    );
    assert_eq!(store.exists(&old.call).await, Ok(false));
    let new = Case::new(store, "c").await;
    assert!(new.first.token > old.first.token.next());
    assert_eq!(store.delete(&old.call, &old.first).await, Ok(Written::Fenced));

    let lost = Case { call: "d".parse().unwrap(), ..new };
    let (header, stored) = lost.claim(2, lost.first.token, "g", true).await.unwrap();
    assert_eq!((header.token.epoch, stored), (2, None));
    assert_eq!(lost.write(&header, Delta::Whole(image(2, 5, &[4]))).await, Written::Done);
    let (page, next) = store.list(Some(&"b".parse().unwrap()), 1).await.unwrap();
    assert_eq!((page.len(), next.as_ref()), (1, Some(&old.call)));
    let listing = Listing { call: lost.call, header, state: GeneralState::Taken, participants: 1 };
    assert_eq!(store.list(next.as_ref(), 1).await, Ok((vec![listing], None)));
}

async fn keeps_the_contract(store: &dyn Store) {
    let lease = |number| Lease { process: node(number), link: None };
    assert_eq!(store.renew(&lease(1), Duration::ZERO).await.unwrap().previous, None);
    assert_eq!(store.renew(&lease(2), LONG).await.unwrap().leases, [lease(2)]);
    assert_eq!(store.renew(&lease(2), LONG).await.unwrap().previous, Some(node(2).instance));
    only_one_creates_and_only_one_claim_wins(store).await;
    changes_apply_only_to_their_base(store).await;
    an_ended_call_stays_ended_and_a_lost_one_comes_back(store).await;
}

#[tokio::test]
async fn memory_keeps_the_contract() {
    keeps_the_contract(&MemoryStore::default()).await;
}

#[tokio::test]
async fn the_disk_keeps_the_contract() {
    let directory = tempfile::tempdir().unwrap();
    keeps_the_contract(&MemoryStore::on_disk(directory.path()).await.unwrap()).await;
}

#[tokio::test]
async fn redis_keeps_the_contract_and_survives_losing_its_scripts() {
    let host = Host::new("");
    let redis = Redis::start(&host, host.at(6379), "");
    let store =
        RedisStore::new(&redis.url(), RedisOptions::default(), &prometheus::Registry::new())
            .unwrap();
    keeps_the_contract(&store).await;
    redis.ask::<()>(&["SCRIPT", "FLUSH"]);
    Case::new(&store, "e").await;
}
