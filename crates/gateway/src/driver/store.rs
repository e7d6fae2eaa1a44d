//! What the core needs of the store: whether it is there, and SRTCP indexes.

use std::rc::Rc;
use std::time::Duration;

use tokio::time::sleep;
use tracing::debug;

use super::Driver;
use crate::core::Reservation;

const RETRY_AFTER: Duration = Duration::from_millis(250);

pub(super) async fn follow_membership(driver: Rc<Driver>) {
    let mut view = driver.view.clone();
    while view.changed().await.is_ok() {
        let (reachable, generation) = {
            let view = view.borrow_and_update();
            (view.reachable, view.generation)
        };
        driver.step(|core| core.handle_store(reachable, generation));
    }
}

pub(super) async fn reserve(driver: Rc<Driver>, reservation: Reservation) {
    let Reservation { key, order, .. } = reservation;
    let first = async { driver.store.records()?.reserve(&key, order.at_least, order.count).await };
    let first = first.await;
    if let Err(error) = &first {
        debug!(%error, "no SRTCP indexes were reserved");
        sleep(RETRY_AFTER).await;
    }
    driver.step(|core| core.handle_reserved(reservation, first.ok()));
}
