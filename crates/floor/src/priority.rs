//! Effective priority. 4.1.1.4 leaves the mapping to local policy; this is ours.

use mcptt_wire::Indicator;
use serde::{Deserialize, Serialize};

/// How urgent a call or a request is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Urgency {
    /// An ordinary call.
    #[default]
    Normal,
    /// The E bit.
    ImminentPeril,
    /// The D bit.
    Emergency,
}

impl Urgency {
    /// 6.3.5.4.4 step 1b. A bit counts only if signalling has made the `call` that urgent.
    pub(crate) fn claimed(indicator: Option<Indicator>, call: Self) -> Self {
        let set = |urgency: &Self| indicator.is_some_and(|bits| bits.intersects(urgency.bit()));
        let mut honoured = [Self::Emergency, Self::ImminentPeril].into_iter().filter(set);
        honoured.find(|urgency| *urgency <= call).unwrap_or_default()
    }

    /// The flag that stands for it in a Floor Indicator.
    pub fn bit(self) -> Indicator {
        match self {
            Self::Normal => Indicator::empty(),
            Self::ImminentPeril => Indicator::IMMINENT_PERIL,
            Self::Emergency => Indicator::EMERGENCY,
        }
    }
}

/// An effective priority. Urgency counts first, then the floor priority.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Priority {
    /// The honoured call type.
    pub urgency: Urgency,
    /// The floor priority, after capping.
    pub level: u8,
}

impl Priority {
    /// 6.3.5.4.4 step 1a: capped by what was negotiated, and the default, 0, if either is absent.
    pub(crate) fn level(asked: Option<u8>, negotiated: Option<u8>) -> u8 {
        asked.zip(negotiated).map_or(0, |(asked, limit)| asked.min(limit))
    }

    /// Whether this pre-empts `other`: it is more urgent, or as urgent and alone in reaching
    /// `threshold`. So one pre-emptive talker is never cut off by its like.
    pub(crate) fn pre_empts(self, other: Self, threshold: u8) -> bool {
        (self.urgency, self.level >= threshold) > (other.urgency, other.level >= threshold)
    }
}
