//! The nonces of digest challenges.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use ring::hmac;
use ring::rand::SystemRandom;
use subtle::ConstantTimeEq;
use tokio::time::Instant;

/// A nonce lasts for one to two of these.
const PERIOD: Duration = Duration::from_secs(120);
/// A period ends early once it has seen this many nonces used.
const MAX_USED: usize = 65_536;

/// Makes nonces without storing them, and remembers those that have been used.
pub(super) struct Nonces {
    key: hmac::Key,
    next: u64,
    began: Instant,
    /// This period and the one before.
    periods: [Period; 2],
}

#[derive(Default)]
struct Period {
    first: u64,
    /// The highest count that each nonce has come with.
    used: HashMap<u64, u32>,
}

impl Nonces {
    pub(super) fn new() -> Self {
        let key = hmac::Key::generate(hmac::HMAC_SHA256, &SystemRandom::new());
        let key = key.expect("the system has randomness");
        Self { key, next: 0, began: Instant::now(), periods: Default::default() }
    }

    fn text(&self, serial: u64, peer: IpAddr) -> String {
        let tag = hmac::sign(&self.key, format!("{serial} {peer}").as_bytes());
        format!("{serial}.{}", hex::encode(&tag.as_ref()[..16]))
    }

    pub(super) fn issue(&mut self, peer: IpAddr) -> String {
        self.advance();
        self.next += 1;
        self.text(self.next - 1, peer)
    }

    fn advance(&mut self) {
        let due = self.began.elapsed().as_secs() / PERIOD.as_secs();
        for _ in 0..due.min(2).max((self.periods[0].used.len() >= MAX_USED).into()) {
            self.periods.swap(0, 1);
            (self.periods[0], self.began) =
                (Period { first: self.next, ..Period::default() }, Instant::now());
        }
    }

    /// Whether `nonce` is one of ours for `peer`, and has not come with this `count` before.
    pub(super) fn spend(&mut self, nonce: &str, count: u32, peer: IpAddr) -> bool {
        self.advance();
        let Some(serial) = nonce.split('.').next().and_then(|it| it.parse().ok()) else {
            return false;
        };
        let fresh = bool::from(self.text(serial, peer).as_bytes().ct_eq(nonce.as_bytes()))
            && serial >= self.periods[1].first
            && self.periods.iter().all(|period| period.used.get(&serial) < Some(&count));
        if fresh {
            self.periods[0].used.insert(serial, count);
        }
        fresh
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_nonce_serves_one_address_with_rising_counts_for_a_while() {
        let (mut nonces, here, there) =
            (Nonces::new(), [127, 0, 0, 1].into(), [127, 0, 0, 2].into());
        let nonce = nonces.issue(here);
        assert!(!nonces.spend(&nonce, 1, there) && !Nonces::new().spend(&nonce, 1, here));
        assert_eq!([1, 1, 2].map(|count| nonces.spend(&nonce, count, here)), [true, false, true]);
        tokio::time::advance(PERIOD).await;
        assert_eq!([2, 3].map(|count| nonces.spend(&nonce, count, here)), [false, true]);
        tokio::time::advance(PERIOD).await;
        assert!(!nonces.spend(&nonce, 4, here));
    }
}
