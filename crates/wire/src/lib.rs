//! MCPTT floor control messages (TS 24.380 clause 8) to and from bytes.
//!
//! The decoder is liberal: fields come in any order, Release 13 field IDs are read as today's, and
//! unknown or malformed optional fields are skipped (8.1.4). The encoder is plain: one message per
//! datagram, with its fields in the specification's order.

mod field;
mod message;
mod packet;
mod rel13;
pub mod srtcp;
mod track_info;
mod values;

pub use field::Field;
pub use message::{Body, Kind, Message, QueuedRequests, Taken};
pub use packet::{DecodeError, EncodeError, Packet, Packets, decode};
pub use track_info::TrackInfo;
pub use values::{
    ANONYMOUS, CancelResult, DenyCause, Indicator, Location, QueuePosition, RevokeCause, Source,
    Ssrc,
};
