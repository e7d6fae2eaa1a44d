//! The limit on wrong passwords. It goes by the login as it was typed, and so treats one that nobody
//! has like any other.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use mcptt_documents::folded;
use mcptt_host::recent::Recent;
use parking_lot::Mutex;

use crate::Attempt;
use crate::passwords::devices::Mark;

/// A wrong password counts for one to two of these.
const PERIOD: Duration = Duration::from_secs(120);
/// For one login from one address, or from one device that has logged in before.
const MAX_FROM_ONE: u32 = 10;
/// For one login from all addresses. Past it, an address that has been wrong once is barred, so a
/// guesser cannot lock out a radio that knows the password.
const MAX_FROM_ALL: u32 = 100;
/// For all logins from one address, which could otherwise end each period early.
const MAX_OF_ALL_LOGINS: u32 = 1000;
/// A period ends early once it has this many counts.
const MAX_COUNTS: usize = 65_536;

/// What wrong passwords are counted by.
#[derive(Clone, Copy, Hash)]
enum Tally<'a> {
    LoginAt(&'a str, IpAddr),
    Login(&'a str),
    Address(IpAddr),
    Device(&'a str, Mark),
}

/// Recent wrong passwords on this gateway.
pub(crate) struct Lockout {
    hasher: RandomState,
    counts: Mutex<Recent<u64, u32>>,
}

impl Lockout {
    pub(crate) fn new() -> Self {
        Self { hasher: RandomState::new(), counts: Recent::new(MAX_COUNTS, PERIOD).into() }
    }

    /// Whether the password may not be checked now. A device with `known` marks answers only for
    /// its own mistakes.
    pub(crate) fn bars(&self, attempt: &Attempt<'_>, known: &[Mark]) -> bool {
        let mut counts = self.counts.lock();
        let mut count = |tally| counts.all(&self.key(attempt, tally)).sum::<u32>();
        let (login, address) = subject(attempt);
        let login = &*login;
        let most = if count(Tally::Login(login)) >= MAX_FROM_ALL { 1 } else { MAX_FROM_ONE };
        let bars_strangers = count(Tally::LoginAt(login, address)) >= most
            || count(Tally::Address(address)) >= MAX_OF_ALL_LOGINS;
        bars_strangers
            && known.iter().all(|mark| count(Tally::Device(login, *mark)) >= MAX_FROM_ONE)
    }

    /// Counts a wrong password.
    pub(crate) fn count(&self, attempt: &Attempt<'_>, known: &[Mark]) {
        let mut counts = self.counts.lock();
        let (login, address) = subject(attempt);
        let login = &*login;
        let tallies =
            [Tally::LoginAt(login, address), Tally::Login(login), Tally::Address(address)];
        let known: HashSet<_> = known.iter().collect();
        for tally in known.into_iter().map(|mark| Tally::Device(login, *mark)).chain(tallies) {
            *counts.newer().entry(self.key(attempt, tally)).or_default() += 1;
        }
    }

    /// What other sites' pages get wrong is counted apart, so it bars only such pages.
    fn key(&self, attempt: &Attempt<'_>, tally: Tally<'_>) -> u64 {
        self.hasher.hash_one((attempt.is_from_another_site, tally))
    }
}

/// The login without any domain, however it is written, and the address. An IPv6 host can choose the
/// last half of its own.
fn subject(attempt: &Attempt<'_>) -> (String, IpAddr) {
    let address = match attempt.from.to_canonical() {
        IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into(),
        ip => ip,
    };
    let login = folded(attempt.login.trim());
    let name = login.split('@').next().and_then(|it| it.rsplit(['\\', ':']).next());
    (name.unwrap_or_default().into(), address)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn attempt(login: &str, host: u8) -> Attempt<'_> {
        Attempt {
            login,
            claimed: None,
            from: [127, 0, 0, host].into(),
            device: &[],
            is_from_another_site: false,
            allows_examples: &|| false,
        }
    }

    #[tokio::test(start_paused = true)]
    async fn guessers_are_barred_for_a_while_and_nobody_else_is() {
        let lockout = Lockout::new();
        let bars = |login, host| lockout.bars(&attempt(login, host), &[]);
        (0..9).for_each(|_| lockout.count(&attempt("a", 1), &[]));
        assert!(!bars("a", 1));
        lockout.count(&attempt("a@x", 1), &[]);
        assert!(
            ["a", "a@y", "A", "CORP\\a", "SIP:a@x"].iter().all(|it| bars(it, 1)) && !bars("b", 1)
        );
        (2..92).for_each(|host| lockout.count(&attempt("a", host), &[]));
        assert!(bars("a", 2) && !bars("a", 200));
        (0..1000).for_each(|login| lockout.count(&attempt(&login.to_string(), 201), &[]));
        assert!(bars("b", 201) && !bars("b", 200));
        tokio::time::advance(2 * PERIOD).await;
        assert!(!bars("a", 1));
    }

    #[test]
    fn a_known_device_is_barred_only_by_its_own_mistakes() {
        let (lockout, attempt) = (Lockout::new(), attempt("a", 1));
        let [own, shared] = ["own", "shared"].map(Mark::of);
        (0..2000).for_each(|_| lockout.count(&attempt, &[shared]));
        assert!(lockout.bars(&attempt, &[shared]) && !lockout.bars(&attempt, &[own, shared]));
        (0..10).for_each(|_| lockout.count(&attempt, &[own, shared]));
        assert!(lockout.bars(&attempt, &[own, shared]));
    }
}
