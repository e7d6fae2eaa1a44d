//! The values that fields carry.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The identity shown for a user who asked for privacy where one cannot be left out (RFC 3323).
pub const ANONYMOUS: &str = "sip:anonymous@anonymous.invalid";

/// An RTP synchronisation source (RFC 3550).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Ssrc(pub u32);

bitflags::bitflags! {
    /// The Floor Indicator: what kind of call a message belongs to.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Indicator: u16 {
        /// The A bit.
        const NORMAL = 0x8000;
        /// The B bit.
        const BROADCAST = 0x4000;
        /// The C bit.
        const SYSTEM = 0x2000;
        /// The D bit.
        const EMERGENCY = 0x1000;
        /// The E bit.
        const IMMINENT_PERIL = 0x0800;
        /// The F bit.
        const QUEUEING = 0x0400;
        /// The G bit.
        const DUAL_FLOOR = 0x0200;
        /// The H bit.
        const TEMPORARY_GROUP = 0x0100;
        /// The I bit.
        const MULTI_TALKER = 0x0080;
    }
}

/// Declares a code space. It is open, because later releases add values.
macro_rules! codes {
    ($(#[$doc:meta])* $name:ident($int:ty) { $($code:ident = $value:literal, $text:literal;)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub struct $name(pub $int);

        impl $name {
            $(#[doc = concat!(stringify!($value), ": ", $text, ".")]
            pub const $code: Self = Self($value);)*

            /// Every value that has a name.
            pub const NAMED: &[Self] = &[$(Self::$code),*];
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($value => write!(f, "#{} ({})", self.0, $text),)*
                    other => write!(f, "#{other}"),
                }
            }
        }
    };
}

codes! {
    /// Why a request is denied (8.2.6.2).
    DenyCause(u16) {
        ANOTHER_HAS_PERMISSION = 1, "someone else is talking";
        INTERNAL_ERROR = 2, "internal error";
        ONLY_ONE_PARTICIPANT = 3, "nobody else in the call";
        RETRY_AFTER = 4, "too soon after a revoke";
        RECEIVE_ONLY = 5, "receive only";
        NO_RESOURCES = 6, "no resources";
        QUEUE_FULL = 7, "queue full";
        OTHER = 255, "other";
    }
}

codes! {
    /// Why permission to talk is withdrawn (8.2.10.2).
    RevokeCause(u16) {
        ONLY_ONE_CLIENT = 1, "nobody else in the call";
        TOO_LONG = 2, "talked too long";
        NO_PERMISSION = 3, "no permission";
        PRE_EMPTED = 4, "pre-empted";
        NO_RESOURCES = 6, "no resources";
        BY_ANOTHER_CLIENT = 7, "revoked by another user";
        OTHER = 255, "other";
    }
}

codes! {
    /// Who sent a Floor Ack.
    Source(u16) {
        PARTICIPANT = 0, "floor participant";
        PARTICIPATING = 1, "participating function";
        CONTROLLING = 2, "controlling function";
        NON_CONTROLLING = 3, "non-controlling function";
    }
}

codes! {
    /// The outcome of cancelling queued requests.
    CancelResult(u16) {
        REMOVED = 0, "removed";
        NOT_AUTHORISED = 1, "not authorised";
        QUEUE_EMPTY = 2, "queue empty";
        NONE_QUEUED = 3, "none of them was queued";
        SOME_NOT_REMOVED = 4, "some were not removed";
        SOME_NOT_QUEUED = 5, "some were not queued";
        OTHER = 255, "other";
    }
}

codes! {
    /// A place in the queue; 1 is next.
    QueuePosition(u8) {
        NOT_QUEUED = 254, "not queued";
        UNKNOWN = 255, "unknown";
    }
}

/// Where a user is (8.2.3.21). The server only copies it, so the value stays opaque.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Location {
    kind: u8,
    value: Vec<u8>,
}

impl Location {
    /// A location of type `kind`, or `None` if `value` has the wrong size for that type.
    pub fn new(kind: u8, value: &[u8]) -> Option<Self> {
        let fits = Self::size_of(kind).map_or(value.len() < 255, |size| size == value.len());
        fits.then(|| Self { kind, value: value.to_vec() })
    }

    /// The location type; 0 means that none was provided.
    pub fn kind(&self) -> u8 {
        self.kind
    }

    /// The octets after the type.
    pub fn value(&self) -> &[u8] {
        &self.value
    }

    /// Whether the type is one whose size a list's reader can know.
    pub fn is_listable(&self) -> bool {
        Self::size_of(self.kind).is_some()
    }

    /// Latitude and longitude in degrees (TS 23.032), if this location holds coordinates.
    pub fn coordinates(&self) -> Option<(f64, f64)> {
        let (6, &[a, b, c, x, y, z]) = (self.kind, self.value.as_slice()) else { return None };
        let sign = if a & 0x80 == 0 { 1.0 } else { -1.0 };
        let latitude = f64::from(u32::from_be_bytes([0, a & 0x7f, b, c])) * 90.0;
        let longitude = f64::from(i32::from_be_bytes([x, y, z, 0]) >> 8) * 360.0;
        Some((sign * latitude / f64::from(1 << 23), longitude / f64::from(1 << 24)))
    }

    pub(crate) fn size_of(kind: u8) -> Option<usize> {
        [0, 7, 5, 3, 2, 1, 6].get(usize::from(kind)).copied()
    }
}
