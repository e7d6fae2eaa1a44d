//! What nodes and gateways share: the store, call ownership, and the link between them.
//!
//! A call has one record in the [`store`], which names its owner and its epoch. The store
//! replicates asynchronously, so it cannot promise one owner by itself: the call's gateway is the
//! fence, and obeys only the highest [`Tenure`] that it has seen on a [`link`].

mod admission;
pub mod codec;
mod complaints;
pub mod control;
mod ids;
pub mod link;
pub mod membership;
pub mod metrics;
mod packed;
pub mod placement;
mod snapshot;
pub mod store;

#[doc(hidden)]
pub use self::admission::call_limit;
#[doc(hidden)]
pub use self::packed::Packed;
pub use ids::{CallId, IdError, Instance, MAX_ID_BYTES, ParticipantId, Process, ProcessId, Tenure};
pub use snapshot::{Delta, Image, Version};
