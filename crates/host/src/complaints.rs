//! Logging each reason for a lasting failure, without logging each failure.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

const REPEAT_AFTER: Duration = Duration::from_secs(60);
/// The most that are logged within that time.
const MAX_REASONS: usize = 8;

/// The reasons that have been logged lately.
#[derive(Default)]
pub struct Complaints(VecDeque<(Instant, String)>);

impl Complaints {
    /// Whether `reason` should be logged now.
    pub fn is_news(&mut self, reason: &str) -> bool {
        self.0.retain(|(at, _)| at.elapsed() < REPEAT_AFTER);
        let is_news = self.0.len() < MAX_REASONS && self.0.iter().all(|(_, it)| it != reason);
        self.0.extend(is_news.then(|| (Instant::now(), reason.to_owned())));
        is_news
    }
}
