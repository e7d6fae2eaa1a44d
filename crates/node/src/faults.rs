//! Faults that tests ask for. Without the `fault-injection` feature there are none.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use mcptt_wire::{Body, Message};

use crate::Config;

static HAS_STALLED: AtomicBool = AtomicBool::new(false);

/// Panics if `message` is a Floor Request whose User ID is `panic:` and then `actor`. For `stall:`,
/// it blocks its thread for 8 s, once.
pub(crate) fn crash_if_asked(actor: &str, message: &Message) {
    if cfg!(feature = "fault-injection")
        && let Body::Request { user: Some(user), .. } = &message.body
    {
        if user.strip_prefix("stall:") == Some(actor) && !HAS_STALLED.swap(true, Ordering::Relaxed)
        {
            std::thread::sleep(Duration::from_secs(8));
        }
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
