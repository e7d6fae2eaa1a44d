//! Faults that tests ask for. Without the `fault-injection` feature there are none.

use mcptt_wire::{Body, Message};

use crate::Config;

/// Panics if `message` is a Floor Request whose User ID is `panic:` and then `actor`.
pub(crate) fn crash_if_asked(actor: &str, message: &Message) {
    if cfg!(feature = "fault-injection")
        && let Body::Request { user: Some(user), .. } = &message.body
    {
        assert!(user.strip_prefix("panic:") != Some(actor), "a test asked for this crash");
    }
}

impl Config {
    pub(crate) fn is_fenced(&self) -> bool {
        #[cfg(feature = "fault-injection")]
        return !self.unfenced;
        #[cfg(not(feature = "fault-injection"))]
        true
    }
}
