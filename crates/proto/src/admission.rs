//! How many calls a process takes on.

use mcptt_floor::{Settings, Urgency};

/// The reserve for emergencies is one call for so many of the limit.
const CALLS_A_RESERVED: usize = 20;
const LEAST_RESERVE: usize = 10;

/// The number of calls at which a process with this `--max-calls` refuses one that has these settings.
pub fn call_limit(max_calls: usize, settings: &Settings) -> usize {
    let reserve = (max_calls / CALLS_A_RESERVED).max(LEAST_RESERVE);
    max_calls.saturating_add(if settings.urgency == Urgency::Emergency { reserve } else { 0 })
}
