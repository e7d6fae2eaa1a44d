//! What a gateway promises to a load balancer.

use std::sync::Arc;

use mcptt_proto::control::Command;

use crate::cluster::Cluster;

/// Whenever the gateway says that it is ready, a call is made, and that takes one tick.
async fn create_calls(cluster: &mut Cluster, prefix: &str) {
    let (ready, mut made) = (cluster.gateway.as_ref().unwrap().control().readiness(), 0);
    for tick in 0..100 {
        let call = format!("{prefix}-{tick}").parse().unwrap();
        let answer = ready.borrow().then(|| cluster.submit(&call, Command::Create(Box::default())));
        cluster.tick().await;
        if let Some(answer) = answer {
            assert!(answer.is_finished(), "{call} had to wait");
            answer.await.unwrap().unwrap();
            made += 1;
        }
    }
    assert!(made > 40, "it was ready for only {made} ticks of 100");
}

#[tokio::test(start_paused = true)]
async fn a_gateway_that_is_ready_takes_a_call_at_once() {
    let mut cluster = Cluster::start(fastrand::Rng::with_seed(0), true);
    create_calls(&mut cluster, "after-the-start").await;

    {
        let mut store = cluster.store.lock();
        store.data = Arc::default();
        store.connection += 1;
    }
    // Until its next renewal, it cannot know.
    for _ in 0..15 {
        cluster.tick().await;
    }
    create_calls(&mut cluster, "after-the-store-was-emptied").await;
}
