//! Converting and mixing voice, and playing tones. All of it runs on threads of its own, so a
//! forwarding thread only puts a packet in a queue.

mod call;
mod converters;
mod obstacle;
mod work;
mod worker;

use mcptt_voice::{Encoding, Modes};
use tokio::time::Instant;

pub(super) use self::call::Conversion;
pub use self::converters::CONVERSION_THREAD;
pub(crate) use self::converters::Converters;
use super::overlap::Stream;

/// A talker's packet that some of its listeners cannot have as it is.
pub(super) struct Spoken {
    pub(super) stream: Stream,
    pub(super) encoding: Encoding,
    pub(super) packet: Box<[u8]>,
    pub(super) arrived: Instant,
    /// What it is to be converted to.
    pub(super) wanted: Vec<(Encoding, Modes)>,
    /// The streams that are being mixed for phones, if any are.
    pub(super) overlapping: Vec<Stream>,
}
