//! The limit on wrong passwords.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use mcptt_documents::Identity;
use parking_lot::Mutex;
use tokio::time::Instant;

/// A wrong password counts for one to two of these.
const PERIOD: Duration = Duration::from_secs(120);
/// For one user from one address.
const MAX_FROM_ONE_ADDRESS: u32 = 10;
/// For one user from all addresses. Past it, an address that has been wrong once is barred, so a
/// guesser cannot lock out a radio that knows the password.
const MAX_FROM_ALL: u32 = 100;
/// A period ends early once it has this many counts.
const MAX_COUNTS: usize = 65_536;

/// A user, or none for a login that nobody has; and an address, or none for all.
type Counts = HashMap<(Option<Identity>, Option<IpAddr>), u32>;

/// Recent wrong passwords on this gateway.
pub(crate) struct Lockout(Mutex<Periods>);

struct Periods {
    began: Instant,
    current: Counts,
    previous: Counts,
}

impl Lockout {
    pub(crate) fn new() -> Self {
        let (current, previous) = (Counts::new(), Counts::new());
        Self(Periods { began: Instant::now(), current, previous }.into())
    }

    /// Whether no password of `user` from `peer` may be checked now.
    pub(crate) fn bars(&self, user: Option<&Identity>, peer: IpAddr) -> bool {
        let mut periods = self.0.lock();
        periods.advance();
        let count = |from| {
            let key = (user.cloned(), from);
            [&periods.current, &periods.previous].iter().filter_map(|it| it.get(&key)).sum::<u32>()
        };
        count(Some(peer)) >= if count(None) >= MAX_FROM_ALL { 1 } else { MAX_FROM_ONE_ADDRESS }
    }

    /// Counts a wrong password.
    pub(crate) fn count(&self, user: Option<&Identity>, peer: IpAddr) {
        let mut periods = self.0.lock();
        periods.advance();
        for from in [Some(peer), None] {
            *periods.current.entry((user.cloned(), from)).or_default() += 1;
        }
    }
}

impl Periods {
    fn advance(&mut self) {
        let due = self.began.elapsed().as_secs() / PERIOD.as_secs();
        for _ in 0..due.min(2).max((self.current.len() >= MAX_COUNTS).into()) {
            self.previous = std::mem::take(&mut self.current);
            self.began = Instant::now();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn guessers_are_barred_for_a_while_and_nobody_else_is() {
        let (lockout, user) = (Lockout::new(), "sip:a@x".parse().ok());
        let (user, at) = (user.as_ref(), |n| IpAddr::from([127, 0, 0, n]));
        (0..9).for_each(|_| lockout.count(user, at(1)));
        assert!(!lockout.bars(user, at(1)));
        lockout.count(user, at(1));
        assert!(lockout.bars(user, at(1)) && !lockout.bars(None, at(1)));
        (2..92).for_each(|n| lockout.count(user, at(n)));
        assert!(lockout.bars(user, at(2)) && !lockout.bars(user, at(200)));
        tokio::time::advance(2 * PERIOD).await;
        assert!(!lockout.bars(user, at(1)));
    }
}
