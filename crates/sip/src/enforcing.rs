//! Making a change to users or groups take effect on those who are registered or in a call.

use std::rc::Rc;
use std::time::Duration;

use tokio::task::spawn_local;
use tokio::time::sleep;

use crate::front::Front;

/// Every leg is looked at, so changes that come together are handled together.
const REST: Duration = Duration::from_millis(200);

impl Front {
    pub(crate) async fn follow_directory(self: Rc<Self>) {
        let mut changes = self.directory.changes();
        while changes.changed().await.is_ok() {
            self.roster.borrow().legs().for_each(|leg| leg.review.notify_one());
            let front = Rc::clone(&self);
            spawn_local(async move {
                front.registrar.remove(|id| front.directory.is_removed(id)).await
            });
            sleep(REST).await;
        }
    }
}
