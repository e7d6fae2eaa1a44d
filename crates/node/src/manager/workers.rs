//! The threads that run calls, and whether they still do.
//!
//! Heartbeats come from the manager's thread, so by themselves they would vouch for a node whose
//! calls have all stopped.

use std::sync::Arc;
use std::time::Duration;

use actix::{Arbiter, ArbiterHandle};
use tokio::sync::watch;
use tokio::task::spawn_local;
use tokio::time::sleep;
use tracing::{error, info};

const CHECK_EVERY: Duration = Duration::from_millis(250);
/// A worker is stuck after this many checks without running a task. That is far longer than it takes
/// to adopt thousands of calls. Counting checks means that a stall of the whole process is not one.
const STUCK_AFTER: u32 = 12;

pub(super) struct Workers {
    threads: Vec<Arbiter>,
    stuck: watch::Receiver<bool>,
}

impl Workers {
    pub(super) fn start(count: usize) -> Self {
        let threads: Vec<_> = (0..count).map(|_| Arbiter::new()).collect();
        let (publish, stuck) = watch::channel(false);
        if count > 0 {
            spawn_local(keep_checking(threads.iter().map(Arbiter::handle).collect(), publish));
        }
        Self { threads, stuck }
    }

    /// The worker for the `nth` call, unless calls run on the manager's thread.
    pub(super) fn for_call(&self, nth: usize) -> Option<ArbiterHandle> {
        Some(self.threads[nth.checked_rem(self.threads.len())?].handle())
    }

    pub(super) async fn until_stuck(&self) {
        if self.stuck.clone().wait_for(|stuck| *stuck).await.is_err() {
            std::future::pending().await
        }
    }

    pub(super) async fn until_working(&self) {
        let _ = self.stuck.clone().wait_for(|stuck| !*stuck).await;
    }
}

async fn keep_checking(workers: Vec<ArbiterHandle>, stuck: watch::Sender<bool>) {
    while !stuck.is_closed() {
        // Each worker drops its copy when it gets round to it.
        let token = Arc::new(());
        for worker in &workers {
            let copy = Arc::clone(&token);
            worker.spawn_fn(move || drop(copy));
        }
        for check in 1_u32.. {
            sleep(CHECK_EVERY).await;
            if Arc::strong_count(&token) == 1 {
                break;
            } else if check == STUCK_AFTER {
                error!("a worker thread is stuck: this node gives up its calls");
                stuck.send_replace(true);
            }
        }
        if stuck.send_if_modified(std::mem::take) {
            info!("all worker threads run again");
        }
    }
}
