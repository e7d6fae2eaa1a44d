//! Who is calling: a trusted proxy's word (RFC 3325), or a digest of the user's password.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use mcptt_directory::User;
use mcptt_documents::Identity;
use mcptt_ua::digest::Fields;
use mcptt_ua::{Address, Flow, Incoming, Message};
use ring::hmac;
use ring::rand::SystemRandom;
use subtle::ConstantTimeEq;
use tokio::time::Instant;
use tracing::warn;

use crate::front::Front;
use crate::refusal::Refusal;

/// A nonce, and a bar for wrong passwords, last for one to two of these.
const PERIOD: Duration = Duration::from_secs(120);
/// A period ends early once it has seen this many nonces used.
const MAX_USED: usize = 65_536;
/// Wrong passwords for one login from one IP address, after which none is checked.
const MAX_FAILURES: u32 = 10;

/// A user whose identity is known.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) id: Identity,
    /// Its entry in the directory, if it has one.
    pub(crate) user: Option<Arc<User>>,
}

impl Caller {
    /// The URI at which a core knows it.
    pub(crate) fn public_uri(&self) -> String {
        self.user.as_ref().and_then(|user| user.public.as_ref()).unwrap_or(&self.id).to_uri()
    }
}

/// Makes nonces without storing them, and remembers those that have been used.
pub(crate) struct Nonces {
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
    failures: HashMap<(IpAddr, String), u32>,
}

impl Nonces {
    pub(crate) fn new() -> Self {
        let key = hmac::Key::generate(hmac::HMAC_SHA256, &SystemRandom::new());
        let key = key.expect("the system has randomness");
        Self { key, next: 0, began: Instant::now(), periods: Default::default() }
    }

    fn text(&self, serial: u64, peer: IpAddr) -> String {
        let tag = hmac::sign(&self.key, format!("{serial} {peer}").as_bytes());
        format!("{serial}.{}", hex::encode(&tag.as_ref()[..16]))
    }

    fn issue(&mut self, peer: IpAddr) -> String {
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
    fn spend(&mut self, nonce: &str, count: u32, peer: IpAddr) -> bool {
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

impl Front {
    pub(crate) fn identify(
        &self,
        Incoming { request, flow, .. }: &Incoming,
    ) -> Result<Caller, Refusal> {
        let peer = flow.peer.ip();
        if let Some(caller) =
            self.registered_by_core(request, *flow).or_else(|| self.asserted(request, *flow))
        {
            return match self.directory.is_removed(&caller.id) {
                true => Err(Refusal::new(403, "this user has been removed")),
                false => Ok(caller),
            };
        }
        if !self.directory.has_logins() {
            self.check_loaded()?;
            return Err(Refusal::new(
                403,
                "only identities asserted by a trusted proxy are accepted",
            ));
        }
        let given = request.all("Authorization").filter_map(Fields::parse);
        let given: Vec<_> = given.filter(|it| it.algorithm() == Some(self.config.digest)).collect();
        let user = |fields: &Fields<'_>| self.directory.login(fields.get("username")?);
        match given.iter().find(|it| it.get("realm") == Some(&self.realm_of(user(it)))) {
            Some(fields) => self.check(*fields, request.method(), peer),
            None => {
                let sender = || self.directory.user(&request.address("From")?.uri.parse().ok()?);
                Err(self.challenge(
                    peer,
                    &self.realm_of(given.iter().find_map(user).or_else(sender)),
                    false,
                ))
            }
        }
    }

    /// A stored password works only in the realm that it was set in, which may be another deployment's.
    fn realm_of(&self, user: Option<Arc<User>>) -> String {
        let own = user.as_ref().and_then(|user| user.password.as_ref()?.realm());
        own.unwrap_or(&self.config.realm).to_owned()
    }

    /// Until the store has been read, a login that is not known may still be right.
    fn check_loaded(&self) -> Result<(), Refusal> {
        self.directory
            .is_loaded()
            .then_some(())
            .ok_or_else(|| Refusal::new(503, "the users have yet to be read from the store"))
    }

    fn is_trusted(&self, flow: Flow) -> bool {
        self.config.trusted.iter().any(|network| network.contains(&flow.peer.ip()))
    }

    /// The user that a trusted peer says a request is from.
    fn asserted(&self, request: &Message, flow: Flow) -> Option<Caller> {
        let asserted = request.list("P-Asserted-Identity").filter_map(Address::parse);
        let callers = asserted.filter_map(|it| it.uri.parse().ok()).map(|id| self.caller(id));
        // A core may assert both a SIP URI and a number. The one that we know counts.
        let caller =
            callers.min_by_key(|it| (it.user.is_none(), it.id.as_str().starts_with("tel:")));
        caller.filter(|_| self.is_trusted(flow))
    }

    /// The user for whom a trusted core has sent a REGISTER of its own (RFC 3261 clause 10.2). One that
    /// it only passes on has a second Via, and is its sender's.
    pub(crate) fn registered_by_core(&self, request: &Message, flow: Flow) -> Option<Caller> {
        let party = |name| Some(self.caller(request.address(name)?.uri.parse().ok()?));
        let is_own =
            request.is("REGISTER") && self.is_trusted(flow) && request.list("Via").count() == 1;
        let named = party("To").filter(|_| is_own)?;
        let is_other_user =
            |sender: Caller| sender.id != named.id && sender.user.is_some_and(|it| !it.function);
        let from_itself = party("From").is_some_and(|from| from.id == named.id);
        (!from_itself && !self.asserted(request, flow).is_some_and(is_other_user)).then_some(named)
    }

    pub(crate) fn caller(&self, id: Identity) -> Caller {
        let user = self.directory.user(&id);
        Caller { id: user.as_ref().map_or(id, |user| user.id.clone()), user }
    }

    fn check(&self, given: Fields<'_>, method: &str, peer: IpAddr) -> Result<Caller, Refusal> {
        let field = |name| given.get(name).unwrap_or_default();
        // The count is covered by the digest only with a `qop`.
        let count = given.get("qop").and_then(|_| u32::from_str_radix(field("nc"), 16).ok());
        // Before the password is looked at, so that guessing it takes a real address.
        if !self.nonces.borrow_mut().spend(field("nonce"), count.unwrap_or(u32::MAX), peer) {
            return Err(self.challenge(peer, field("realm"), true));
        }
        let user = self.directory.login(field("username"));
        if user.is_none() {
            self.check_loaded()?;
        }
        let periods = &mut self.nonces.borrow_mut().periods;
        let guesser = (peer, user.as_ref().map(|user| user.login.clone()).unwrap_or_default());
        if periods.iter().filter_map(|it| it.failures.get(&guesser)).sum::<u32>() >= MAX_FAILURES {
            return Err(Refusal::new(403, "too many wrong passwords; wait four minutes"));
        }
        let password = user.as_ref().and_then(|user| user.password.clone());
        let secret = password
            .as_ref()
            .and_then(|it| it.secret(self.config.digest, field("username"), field("realm")));
        let expected = secret.and_then(|secret| given.expected_from(method, &secret));
        let response = field("response").to_ascii_lowercase();
        match user
            .filter(|_| expected.is_some_and(|it| it.as_bytes().ct_eq(response.as_bytes()).into()))
        {
            Some(user)
                if password.is_some_and(|it| it.is_example()) && !self.config.example_passwords =>
            {
                warn!(%peer, login = user.login, "refused an example password: change it");
                self.metrics.failed_logins.inc();
                Err(Refusal::new(403, "example passwords work only on loopback"))
            }
            Some(user) => Ok(Caller { id: user.id.clone(), user: Some(user) }),
            None => {
                // A login that is not ours may be a password in the wrong box.
                warn!(%peer, login = guesser.1, "wrong login or password");
                self.metrics.failed_logins.inc();
                *periods[0].failures.entry(guesser).or_default() += 1;
                Err(Refusal::new(403, "wrong login or password"))
            }
        }
    }

    fn challenge(&self, peer: IpAddr, realm: &str, stale: bool) -> Refusal {
        let nonce = self.nonces.borrow_mut().issue(peer);
        Refusal::new(401, "")
            .with("WWW-Authenticate", self.config.digest.challenge(realm, &nonce, stale))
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
