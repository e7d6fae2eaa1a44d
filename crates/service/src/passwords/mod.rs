//! Checking a login and its password, for every front.

mod devices;
mod lockout;

use std::net::IpAddr;
use std::sync::Arc;

use mcptt_cluster::table::Tables;
use mcptt_directory::{Directory, Password, User};
use mcptt_documents::Identity;
use mcptt_host::metrics::Registrar;
use mcptt_host::visitor::Visitor;
use prometheus::{IntCounter, Registry};
use tracing::warn;

use crate::passwords::devices::KnownDevices;
pub(crate) use crate::passwords::devices::Mark;
use crate::passwords::lockout::Lockout;

/// Of a login in the log.
const MAX_LOGGED_CHARS: usize = 250;

/// Of the users who have one login. Any others must add their domain to it.
const MAX_TRIED: usize = 16;

/// Someone who wants to log in.
pub struct Attempt<'a> {
    /// As it was typed.
    pub login: &'a str,
    /// Who else it says that it is, which settles a login that several agencies have.
    pub claimed: Option<&'a Identity>,
    /// Its own address, and not that of a proxy that we trust.
    pub from: IpAddr,
    /// What tells its device from its neighbours. Any one of these is enough to know it again.
    pub device: &'a [String],
    /// A web page that is not ours has sent it.
    pub is_from_another_site: bool,
    /// Whether it may use a password of the shipped examples, which anyone can read.
    pub allows_examples: &'a dyn Fn() -> bool,
}

/// Why someone is not let in.
#[derive(Debug, PartialEq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum LoginError {
    #[error("wrong login or password")]
    Wrong,
    #[error("add @ and your agency's domain to your login")]
    Ambiguous,
    #[error("too many wrong passwords; wait four minutes")]
    Barred,
    #[error("example passwords work only on loopback, and through no proxy")]
    Example,
    #[error("the users have yet to be read from the store")]
    NotLoaded,
}

/// Checks one gateway's passwords.
pub struct Passwords {
    directory: Directory,
    lockout: Lockout,
    pub(crate) devices: KnownDevices,
    failures: IntCounter,
}

pub(crate) fn open_table(tables: &Tables) {
    KnownDevices::open(tables);
}

impl Passwords {
    /// Starts following the devices that have logged in.
    pub(crate) fn new(directory: Directory, tables: &Tables, registry: &Registry) -> Self {
        let help = "Wrong logins, passwords and API tokens, by SIP and by HTTP.";
        Self {
            directory,
            lockout: Lockout::new(),
            devices: KnownDevices::open(tables),
            failures: Registrar(registry).counter("sip_failed_logins_total", help),
        }
    }

    /// The user with the attempt's login, if `is_right` finds that its password was given.
    pub fn check(
        &self,
        attempt: &Attempt<'_>,
        is_right: impl Fn(&User, &Password) -> bool,
    ) -> Result<Arc<User>, LoginError> {
        let marks: Vec<_> = attempt.device.iter().map(|text| Mark::of(text)).collect();
        let marks_of = |user: &User| self.devices.among(&user.id, &marks);
        let is_expected =
            |it: &Arc<User>| Some(&it.id) == attempt.claimed || !marks_of(it).is_empty();
        let mut users = self.directory.logins(attempt.login);
        users.sort_by_cached_key(|user| (Some(&user.id) != attempt.claimed, !is_expected(user)));
        users.truncate(MAX_TRIED);
        let known: Vec<_> = users.iter().flat_map(|it| marks_of(it)).collect();
        if users.is_empty() && !self.directory.is_loaded() {
            return Err(LoginError::NotLoaded);
        } else if self.lockout.bars(attempt, &known) {
            return Err(LoginError::Barred);
        }
        let mut right =
            users.iter().filter(|user| user.password.as_ref().is_some_and(|it| is_right(user, it)));
        let is_elsewhere = |user: &User, other: &User| user.id.host() != other.id.host();
        let is_example = |user: &User| user.password.as_ref().is_some_and(Password::is_example);
        let found = right.next();
        // It has been tried on another agency's user too, so it may have been a guess at that one's.
        let is_among_strangers = found.is_some_and(|user| {
            let is_first = Arc::ptr_eq(user, &users[0]) && is_expected(user);
            !is_first && users.iter().any(|it| is_elsewhere(user, it))
        });
        if found.is_none() || is_among_strangers {
            self.lockout.count(attempt, &known);
        }
        let refusal = match found {
            None => LoginError::Wrong,
            Some(user) if is_among_strangers && right.any(|it| is_elsewhere(user, it)) => {
                LoginError::Ambiguous
            }
            Some(user) if is_example(user) && !(attempt.allows_examples)() => LoginError::Example,
            Some(user) => {
                self.devices.note(&user.id, &marks);
                return Ok(Arc::clone(user));
            }
        };
        let login: String = attempt.login.chars().take(MAX_LOGGED_CHARS).collect();
        warn!(peer = %attempt.from, login, "{refusal}");
        self.count_failure();
        Err(refusal)
    }

    /// Checks a password that a `visitor` has typed. Its `device` is a secret that its browser keeps.
    pub fn check_typed(
        &self,
        visitor: Visitor<'_>,
        (login, password): (&str, &str),
        device: Option<String>,
        serves_examples: bool,
    ) -> Result<Arc<User>, LoginError> {
        let device = device.map(|secret| format!("browser {secret}"));
        let attempt = Attempt {
            login: login.trim(),
            claimed: None,
            from: visitor.address(),
            device: device.as_slice(),
            is_from_another_site: visitor.is_from_another_site(),
            allows_examples: &|| serves_examples && visitor.is_local_person(),
        };
        self.check(&attempt, |user, own| own.is(password, user))
    }

    /// Counts wrong credentials of any kind, for the alert.
    pub fn count_failure(&self) {
        self.failures.inc();
    }
}
