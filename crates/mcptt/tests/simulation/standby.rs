//! What a standby has of the tables while the store is away.

use std::time::Duration;

use mcptt_cluster::store::TableName;
use mcptt_cluster::table::{Dated, Record};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::cluster::{Cluster, GATEWAY};

#[derive(PartialEq, Serialize, Deserialize)]
struct Note(String);

impl Record for Note {
    type Envelope = Dated;
    const TABLE: TableName = TableName::Alerts;
    const LIMIT: usize = 10;

    fn key(&self) -> String {
        self.0.clone()
    }
}

#[tokio::test(start_paused = true)]
async fn a_standby_is_ready_once_it_has_read_the_tables_and_gets_what_the_store_has_not() {
    let mut cluster = Cluster::start(fastrand::Rng::with_seed(0), true);
    let active = cluster.tables.open::<Note>();
    let put = |key: &str| active.put(Note(key.into()), Duration::from_secs(3600)).unwrap();
    put("stored");
    cluster.pass(1000).await;

    cluster.store.lock().cut.insert(GATEWAY);
    put("before");
    let standby = cluster.start_standby().open::<Note>();
    cluster.pass(3000).await;
    assert!(standby.has("before") && !standby.has("stored"));
    assert_eq!(ready_standbys(&mut cluster).await, 0);

    cluster.store.lock().cut.clear();
    cluster.pass(3000).await;
    assert_eq!(ready_standbys(&mut cluster).await, 1);

    cluster.store.lock().cut.insert(GATEWAY);
    put("after");
    active.remove("before");
    let deadline = Instant::now() + Duration::from_millis(100);
    cluster.hand_over();
    while cluster.gateway.is_none() {
        assert!(Instant::now() < deadline, "the standby does not take over");
        cluster.tick().await;
    }
    assert_eq!(["stored", "before", "after"].map(|key| standby.has(key)), [true, false, true]);
}

async fn ready_standbys(cluster: &mut Cluster) -> usize {
    let control = cluster.gateway.as_ref().unwrap().control();
    let counts = cluster.finish(tokio::spawn(async move { control.count_calls().await })).await;
    counts.unwrap().statuses.values().map(|status| status.standbys).sum()
}
