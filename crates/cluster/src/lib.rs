//! What nodes and gateways share: the store, call ownership, and the link between them.
//!
//! A call has one record in the [`store`], which names its owner and its epoch. The store
//! replicates asynchronously, so it cannot promise one owner by itself: the call's gateway is the
//! fence, and obeys only the highest [`FencingToken`] that it has seen on a [`link`].

pub mod link;
pub mod membership;
pub mod store;
pub mod table;
