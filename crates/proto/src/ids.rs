//! Names and numbers that identify things across the cluster.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// The longest call, participant or process ID.
pub const MAX_ID_BYTES: usize = 128;

/// Why a text cannot be an ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("must be 1 to {MAX_ID_BYTES} bytes, without control characters")]
pub struct IdError;

macro_rules! name {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(Arc<str>);

        impl $name {
            /// The ID as text.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = IdError;

            fn from_str(text: &str) -> Result<Self, IdError> {
                let fits = (1..=MAX_ID_BYTES).contains(&text.len());
                (fits && !text.contains(char::is_control)).then(|| Self(text.into())).ok_or(IdError)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

name! {
    /// A call's name, chosen by whoever creates it.
    CallId
}
name! {
    /// A participant's name within its call.
    ParticipantId
}
name! {
    /// A node's or gateway's name. It outlives a restart.
    ProcessId
}

impl From<CallId> for ParticipantId {
    /// A merged call takes part in the other under its own name.
    fn from(call: CallId) -> Self {
        Self(call.0)
    }
}

/// A random number that tells one run of a process from the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Instance(pub u64);

/// One run of a node or gateway.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Process {
    /// Its name.
    pub id: ProcessId,
    /// Which run.
    pub instance: Instance,
}

/// One owner's hold on one call. A later token compares greater, and fences all before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FencingToken {
    /// When the call was created, by the store's clock. It tells apart calls that reuse a name.
    pub incarnation: u64,
    /// 1 for the first owner, and higher for each after it.
    pub epoch: u64,
}

impl FencingToken {
    /// The token of the next owner.
    pub fn next(self) -> Self {
        Self { epoch: self.epoch + 1, ..self }
    }
}
