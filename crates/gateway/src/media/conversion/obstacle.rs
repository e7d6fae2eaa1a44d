//! Why a call's voice cannot be converted.

use mcptt_proto::control::ControlError;
use mcptt_voice::Encoding;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Obstacle {
    #[error("encrypted voice cannot be converted")]
    Encrypted,
    #[error("conversion is turned off")]
    Off,
    #[error("the gateway is at its limit of calls with conversion, which is {0}")]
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
