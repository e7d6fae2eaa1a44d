//! The cluster crate's formats, without its Redis and TLS, which take minutes to build.

#[path = "../../cluster/src/codec.rs"]
pub mod codec;
#[path = "../../cluster/src/control/mod.rs"]
pub mod control;
#[path = "../../cluster/src/ids.rs"]
mod ids;
#[path = "../../cluster/src/link"]
pub mod link {
    mod frames;
    mod identity;
    mod revision;

    pub use frames::*;
    pub use identity::*;
    pub use revision::*;
}
#[path = "../../cluster/src/placement.rs"]
pub mod placement;
#[path = "../../cluster/src/snapshot.rs"]
mod snapshot;

pub use ids::*;
pub use snapshot::*;
