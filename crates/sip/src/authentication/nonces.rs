//! The nonces of digest challenges.

use std::net::IpAddr;
use std::time::Duration;

use mcptt_host::recent::Recent;
use ring::hmac;
use ring::rand::SystemRandom;
use subtle::ConstantTimeEq;

/// A nonce lasts for one to two of these.
const PERIOD: Duration = Duration::from_secs(120);
/// A period ends early once it has seen this many nonces used.
const MAX_USED: usize = 65_536;

/// Makes nonces without storing them, and remembers those that have been used.
pub(super) struct Nonces {
    key: hmac::Key,
    next: u64,
    /// The highest count that each nonce has come with. A nonce names the generation in which it
    /// was made, and expires before any use of it is forgotten.
    used: Recent<u64, u32>,
}

impl Nonces {
    pub(super) fn new() -> Self {
        let key = hmac::Key::generate(hmac::HMAC_SHA256, &SystemRandom::new());
        let key = key.expect("the system has randomness");
        Self { key, next: 0, used: Recent::new(MAX_USED, PERIOD) }
    }

    fn text(&self, serial: u64, made: u64, peer: IpAddr) -> String {
        let tag = hmac::sign(&self.key, format!("{serial} {made} {peer}").as_bytes());
        format!("{serial}.{made}.{}", hex::encode(&tag.as_ref()[..16]))
    }

    pub(super) fn issue(&mut self, peer: IpAddr) -> String {
        let made = self.used.generation();
        self.next += 1;
        self.text(self.next, made, peer)
    }

    /// Whether `nonce` is one of ours for `peer`, and has not come with this `count` before.
    pub(super) fn spend(&mut self, nonce: &str, count: u32, peer: IpAddr) -> bool {
        let mut numbers = nonce.split('.').map_while(|it| it.parse().ok());
        let Some((serial, made)) = numbers.next().zip(numbers.next()) else { return false };
        // Its age is checked last, since looking up its use may end a generation.
        let fresh = bool::from(self.text(serial, made, peer).as_bytes().ct_eq(nonce.as_bytes()))
            && self.used.get(&serial) < Some(&count)
            && self.used.generation() <= made + 1;
        if fresh {
            self.used.newer().insert(serial, count);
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

    #[test]
    fn a_flood_of_others_never_makes_a_used_nonce_good_again() {
        let (mut nonces, here) = (Nonces::new(), [127, 0, 0, 1].into());
        let first = nonces.issue(here);
        assert!(nonces.spend(&first, 1, here));
        for _ in 0..=2 * MAX_USED {
            let other = nonces.issue(here);
            assert!(nonces.spend(&other, 1, here) && !nonces.spend(&first, 1, here));
        }
    }
}
