//! Handovers to a node that will not take the calls, as when it is too old to read them.

use mcptt_cluster::link::{Dialer, Role, Security, Sender};
use mcptt_proto::control::{Command, Reply};
use mcptt_proto::frames::{ToGateway, ToNode};
use mcptt_proto::placement::Condition;
use tokio::task::spawn_local;

use crate::bench::{Bench, pass, process};
use crate::network::Port;

const CALLS: usize = 20;

async fn link_idle_node(bench: &Bench, instance: u64) {
    let stream = Port(bench.network.clone(), 9).dial("").await.unwrap();
    let (stream, gateway) = Security::within_process()
        .connect(Role::Node, stream, &process("idle", instance))
        .await
        .unwrap();
    let sender = Sender::default();
    sender.send(&ToGateway::Status(Condition::Ready, [(gateway.process.id, None)].into()));
    spawn_local(async move { sender.run(stream, |_: ToNode| {}).await });
}

/// Creates the calls if they are not there.
async fn highest_epoch(bench: &Bench) -> u64 {
    let mut highest = 0;
    for call in (0..CALLS).map(|number| number.to_string().parse().unwrap()) {
        let created = bench.gateway.control().execute(&call, Command::Create(Box::default())).await;
        let Ok(Reply::Call(view, _)) = created else { panic!("{created:?}") };
        highest = highest.max(view.epoch);
    }
    highest
}

#[test]
fn a_call_that_comes_straight_back_stays_until_the_nodes_change() {
    Bench::run(async |bench| {
        assert_eq!(highest_epoch(bench).await, 1);
        for epoch in [2, 3] {
            link_idle_node(bench, 10 + epoch).await;
            pass(30_000).await;
            assert_eq!(highest_epoch(bench).await, epoch);
        }
    });
}
