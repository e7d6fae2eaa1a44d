//! Saying what has changed, so that only those whom it concerns need look.

use std::sync::Arc;
use std::time::Duration;

use mcptt_documents::{Group, Identity};
use tokio::sync::broadcast;
use tokio::time::sleep;

/// After more changes than can be named, the rest of them are waited for.
const REST: Duration = Duration::from_millis(200);

/// Something that has changed.
#[derive(Clone, Debug)]
pub enum Concern {
    /// This user has come, changed or gone.
    User(Identity),
    /// A group as it was, if it was; and as it is, if it still is.
    Group(Vec<Arc<Group>>),
    /// A named token.
    Tokens,
    /// Anything may have.
    Everything,
}

/// One listener's feed of those.
pub struct Concerns(pub(crate) broadcast::Receiver<Concern>);

impl Concerns {
    /// The next one.
    pub async fn next(&mut self) -> Concern {
        match self.0.recv().await {
            Ok(concern) => concern,
            Err(_) => {
                sleep(REST).await;
                self.0 = self.0.resubscribe();
                Concern::Everything
            }
        }
    }
}
