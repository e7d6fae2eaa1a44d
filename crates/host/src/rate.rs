//! Limiting a rate, by the generic cell rate algorithm.

use std::sync::LazyLock;
use std::time::Duration;

use tokio::time::Instant;

/// Earlier than any time that is judged, even by a paused clock.
static EPOCH: LazyLock<Instant> =
    LazyLock::new(|| (std::time::Instant::now() - Duration::from_secs(86_400)).into());

/// One sender's account. It is in nanoseconds from an epoch, which take half an `Instant`'s room.
#[derive(Default)]
pub struct RateLimit(u64);

impl RateLimit {
    /// One that is paid until `time`.
    pub fn new(time: Instant) -> Self {
        Self((time - *EPOCH).as_nanos() as u64)
    }

    /// When all that has been admitted would be over, at the steady rate.
    pub fn paid_until(&self) -> Instant {
        *EPOCH + Duration::from_nanos(self.0)
    }

    /// Charges `cost`, unless that would put the sender more than `burst` ahead of `now`.
    pub fn admits(&mut self, now: Instant, cost: Duration, burst: Duration) -> bool {
        let paid_until = self.paid_until().max(now) + cost;
        (paid_until <= now + burst).then(|| *self = Self::new(paid_until)).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_gets_one_burst_and_then_the_steady_rate() {
        let (mut limit, start, ms) = (RateLimit::default(), Instant::now(), Duration::from_millis);
        let mut flood =
            |at| (0..1000).filter(|_| limit.admits(start + ms(at), ms(20), ms(1000))).count();
        assert_eq!([flood(0), flood(100), flood(60_000)], [50, 5, 50]);
    }
}
