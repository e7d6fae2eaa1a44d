//! Why a call's voice cannot be converted.

use std::fmt;

use mcptt_proto::control::ControlError;
use mcptt_voice::Encoding;

pub(crate) enum Obstacle {
    Encrypted,
    Off,
    /// This many calls are being converted.
    Full(usize),
}

impl Obstacle {
    /// For someone who lacks the codec that is `used` in the call.
    pub(crate) fn refusal(self, used: Encoding) -> ControlError {
        let why = format!("this call uses {used}, and {self}");
        match self {
            Self::Encrypted | Self::Off => ControlError::NoCommonCodec(why),
            Self::Full(_) => ControlError::Limit(why),
        }
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Encrypted => f.write_str("encrypted voice cannot be converted"),
            Self::Off => f.write_str("conversion is turned off"),
            Self::Full(limit) => {
                write!(f, "the gateway is at its limit of calls with conversion, which is {limit}")
            }
        }
    }
}
