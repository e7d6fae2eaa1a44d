//! What the processes of a cluster say to each other, and store. It has no sockets, clock or store.

mod admission;
pub mod codec;
pub mod control;
pub mod frames;
mod ids;
mod packed;
pub mod placement;
mod snapshot;

pub use self::admission::call_limit;
pub use self::ids::{
    CallId, FencingToken, IdError, Instance, MAX_ID_BYTES, ParticipantId, Process, ProcessId,
};
pub use self::packed::Packed;
pub use self::snapshot::{Delta, Image, Version};
