//! What the core needs of the store: whether it is there, and SRTCP indexes.

use std::rc::Rc;
use std::time::Duration;

use mcptt_proto::frames::RowCopy;
use tokio::sync::broadcast;
use tokio::time::{Instant, sleep};
use tracing::debug;

use super::Driver;
use super::commands::count_calls;
use crate::core::Reservation;

const RETRY_AFTER: Duration = Duration::from_millis(250);
/// How long the nodes take to find an emptied store, each other's leases and this gateway.
const REFILL_TIME: Duration = Duration::from_millis(700);
/// How long it can then take for them to attach thousands of calls.
const LONGEST_REFILL: Duration = Duration::from_secs(5);

/// By then, the calls of a gateway that died along with the store have moved to another.
const STRANDED_TIME: Duration = Duration::from_secs(15);

pub(super) async fn follow_membership(driver: Rc<Driver>) {
    let (mut view, mut known) = (driver.view.clone(), 0);
    while view.changed().await.is_ok() {
        let (reachable, generation) = {
            let view = view.borrow_and_update();
            (view.reachable, view.generation)
        };
        let is_new = std::mem::replace(&mut known, generation) != generation;
        if is_new && !driver.has_just_inherited.take() {
            doubt(&driver);
        }
        driver.step(|core| core.handle_store(reachable, generation));
    }
}

/// A store that may have lost writes is no proof that a call does not exist, until its owner has had
/// time to put it back.
pub(super) fn doubt(driver: &Rc<Driver>) {
    // `mcptt serve` has no link to dial, and no other process that could know better.
    if !driver.config.link.is_empty() {
        driver.store_doubted_until.set(Instant::now() + STRANDED_TIME);
        driver.pending_refills.send_modify(|count| *count += 1);
        driver.update_readiness();
        driver.spawn(await_refill(Rc::clone(driver)));
    }
}

async fn await_refill(driver: Rc<Driver>) {
    let deadline = Instant::now() + LONGEST_REFILL;
    sleep(REFILL_TIME).await;
    while Instant::now() < deadline && lacks_calls(&driver).await {
        sleep(Duration::from_millis(50)).await;
    }
    driver.pending_refills.send_modify(|count| *count -= 1);
    driver.update_readiness();
}

async fn lacks_calls(driver: &Rc<Driver>) -> bool {
    let counted = count_calls(driver, None).await;
    let owned = counted.gateways.iter().find(|(id, _)| *id == driver.config.process.id);
    owned.is_some_and(|(_, count)| driver.core().call_ids().len() < *count)
}

pub(super) async fn reserve(driver: Rc<Driver>, reservation: Reservation) {
    let Reservation { key, order, .. } = reservation;
    let first = driver.tables.store().reserve(&key, order.at_least, order.count).await;
    if let Err(error) = &first {
        debug!(%error, "no SRTCP indexes were reserved");
        sleep(RETRY_AFTER).await;
    }
    driver.step(|core| core.handle_reserved(reservation, first.ok()));
}

pub(super) async fn share_urgent_rows(driver: Rc<Driver>, mut rows: broadcast::Receiver<RowCopy>) {
    loop {
        // The driver keeps the sender, and the store has what is missed.
        if let Ok(row) = rows.recv().await {
            driver.step(|core| core.share(row));
        }
    }
}
