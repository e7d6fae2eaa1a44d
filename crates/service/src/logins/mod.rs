//! Logins: what an app or a page keeps in place of its user's password. Only a digest of each secret
//! is stored.

mod apps;
mod links;
mod pages;

use std::cmp::Reverse;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use mcptt_cluster::store::{TableName, digest_of};
use mcptt_cluster::table::{Dated, NotReady, Record};
use mcptt_documents::Identity;
use mcptt_host::visitor::Visitor;
use ring::rand::{SecureRandom, SystemRandom};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

pub use self::apps::{AppProof, AppRequest, Redeemed};
pub use self::links::{LINK_TIME, PasswordError};
pub(crate) use self::pages::PAGE_PREFIX;
pub use self::pages::Page;
use crate::{Credential, Person, Proof, Refusal, Service, user_prefix};

/// From when it was last used.
const LOGIN_TIME: Duration = Duration::from_hours(30 * 24);
const MAX_AGENT_CHARS: usize = 200;

/// Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Login {
    /// Whose it is.
    pub user: Identity,
    /// Tells it from its user's others.
    pub id: String,
    /// The app's client ID, or the page's name.
    pub client: String,
    /// What an app has asked for.
    pub scope: String,
    /// When the user proved who it is, in milliseconds since 1970.
    pub began: u64,
    /// Of its latest secret.
    digest: String,
    stage: Stage,
    /// Format 1 has none, and is given one with its next tokens.
    pub(crate) admission: Option<Admission>,
}

/// Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Stage {
    Code {
        challenge: String,
        redirect: String,
        nonce: Option<String>,
    },
    /// A radio may not have received the latest token. So the one before works until that is used.
    Refresh {
        previous: Option<String>,
    },
    Page,
    Link,
    /// A page's, which is kept only to tell that page why.
    Ended(Ending),
}

/// Part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Ending {
    Removed,
    PasswordChanged,
    SignedOut,
}

/// Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Admission {
    /// What the login rests on.
    pub(crate) credential: Credential,
    /// Where it was made from, and what that called itself.
    pub(crate) address: IpAddr,
    pub(crate) agent: String,
    /// The digest of the part that all its refresh tokens share.
    family: Option<String>,
}

impl Admission {
    fn of(credential: Credential, visitor: Visitor<'_>) -> Self {
        let agent = visitor.agent().chars().take(MAX_AGENT_CHARS).collect();
        Self { credential, address: visitor.address(), agent, family: None }
    }
}

impl Record for Login {
    type Envelope = Dated;
    const TABLE: TableName = TableName::Logins;
    const LIMIT: usize = 400_000;
    const FORMAT: u8 = 2;

    fn key(&self) -> String {
        user_prefix(&self.user) + &self.id
    }

    /// A page has no password with which to log in again at another gateway.
    fn is_urgent(&self) -> bool {
        self.is_of_a_page()
    }
}

/// 128 bits that nobody can guess, as hexadecimal.
pub fn random() -> String {
    let mut bytes = [0; 16];
    SystemRandom::new().fill(&mut bytes).expect("the system has randomness");
    hex::encode(bytes)
}

fn is_same(digest: &str, other: &str) -> bool {
    digest.as_bytes().ct_eq(other.as_bytes()).into()
}

impl Login {
    fn new(person: &Person, visitor: Visitor<'_>, client: &str, stage: Stage) -> Self {
        let id = random();
        Self {
            user: person.id.clone(),
            admission: Some(Admission::of(person.credential.clone().marked([&id]), visitor)),
            id,
            client: client.into(),
            scope: String::new(),
            began: mcptt_host::now(),
            digest: String::new(),
            stage,
        }
    }

    /// A secret starts with the login's key, by which any gateway finds that.
    fn secret_with(&self, rest: &str) -> String {
        format!("{}.{rest}", URL_SAFE_NO_PAD.encode(self.key()))
    }

    fn key_in(secret: &str) -> Option<String> {
        String::from_utf8(URL_SAFE_NO_PAD.decode(secret.split_once('.')?.0).ok()?).ok()
    }

    /// Gives a page or a link its secret, which never changes.
    fn seal(&mut self) -> String {
        let secret = self.secret_with(&random());
        self.digest = digest_of(secret.as_bytes());
        secret
    }

    /// Whether it is an app's that has got as far as its tokens.
    pub(crate) fn is_of_an_app(&self) -> bool {
        matches!(self.stage, Stage::Refresh { .. })
    }

    pub(crate) fn is_of_a_page(&self) -> bool {
        self.stage == Stage::Page
    }

    /// Why a page's has ended, if it has.
    pub(crate) fn ending(&self) -> Option<Refusal> {
        let Stage::Ended(ending) = self.stage else { return None };
        Some(match ending {
            Ending::Removed => Refusal::Removed,
            Ending::PasswordChanged => Refusal::PasswordChanged,
            Ending::SignedOut => Refusal::SignedOut,
        })
    }
}

impl Service {
    pub(crate) fn check_login(&self, user: &Identity, id: &str) -> Result<(), Refusal> {
        let login = self.logins.get(&(user_prefix(user) + id)).ok_or(Refusal::LoginEnded)?;
        let ended = || login.ending().unwrap_or(Refusal::LoginEnded);
        self.check_credential(user, &login.admission.as_ref().ok_or_else(ended)?.credential)
    }

    /// Ends the login with this `key`. A page that comes back is told `why`.
    pub(crate) fn end_login(&self, key: &str, why: &Refusal) {
        let Some(login) = self.logins.get(key).filter(|it| it.ending().is_none()) else { return };
        let ending = match why {
            Refusal::Removed => Some(Ending::Removed),
            Refusal::PasswordChanged => Some(Ending::PasswordChanged),
            Refusal::SignedOut => Some(Ending::SignedOut),
            _ => None,
        };
        let keep = |ending| {
            let ended = Login { stage: Stage::Ended(ending), admission: None, ..(*login).clone() };
            self.logins.put(ended, login.lasts()).ok()
        };
        if ending.filter(|_| login.is_of_a_page()).and_then(keep).is_none() {
            self.logins.remove(key);
        }
    }

    /// The person who has this login, while that holds.
    pub async fn holder_of(&self, user: &Identity, id: &str) -> Result<Person, Refusal> {
        let may_be_unread = !self.directory.is_loaded() && !self.directory.is_filed(user);
        if may_be_unread || self.check_login(user, id).is_err() {
            self.catch_up_logins().await?;
        }
        self.check_login(user, id)?;
        Ok(self.person_with(user.clone(), self.admit(user, Proof::Login(id.into()))))
    }

    /// Another gateway may just have made a login, or ended it, or set its user's password.
    async fn catch_up_logins(&self) -> Result<(), NotReady> {
        tokio::try_join!(
            self.logins.catch_up(),
            self.sign_outs.catch_up(),
            self.directory.catch_up()
        )
        .map(drop)
    }

    /// The login at this `stage` whose unchanging `secret` this is.
    async fn sealed_login(&self, secret: &str, stage: Stage) -> Result<Arc<Login>, Refusal> {
        // Another gateway may have made it while the store is away.
        let key = Login::key_in(secret).ok_or(Refusal::LoginEnded)?;
        let login = self.logins.find_for_certain(&key).await?;
        match login.filter(|it| is_same(&it.digest, &digest_of(secret.as_bytes()))) {
            Some(login) if login.stage == stage => Ok(login),
            other => Err(other.and_then(|it| it.ending()).unwrap_or(Refusal::LoginEnded)),
        }
    }

    /// Keeps a new login. Of its user's others that are `alike`, those used longest ago make room.
    async fn keep(
        &self,
        login: Login,
        time: Duration,
        most: usize,
        alike: fn(&Login) -> bool,
    ) -> Result<(), Refusal> {
        let mut others = self.logins.with_prefix(&user_prefix(&login.user));
        others.retain(|it| alike(it));
        if login.is_of_a_page() {
            others.sort_by_cached_key(|it| {
                let unused = it.lasts().saturating_sub(self.logins.time_left(&it.key()));
                (it.is_of_a_page(), Reverse(unused))
            });
        }
        self.logins.put(login, time)?;
        others.iter().rev().skip(most - 1).for_each(|it| drop(self.logins.remove(&it.key())));
        self.logins.until_stored().await;
        Ok(())
    }

    /// Ends those of these `logins` that no longer hold, so that a password which is set again brings none back.
    pub(crate) async fn end_stale_logins(&self, logins: Vec<Arc<Login>>) {
        let why_stale = |it: &Arc<Login>| match it.stage {
            Stage::Ended(_) => None,
            Stage::Link
                if self.directory.user(&it.user).is_some_and(|it| it.password.is_some()) =>
            {
                Some((it.key(), Refusal::LoginEnded))
            }
            _ if it.admission.is_none() => {
                self.directory.is_removed(&it.user).then(|| (it.key(), Refusal::Removed))
            }
            _ => self.check_login(&it.user, &it.id).err().map(|why| (it.key(), why)),
        };
        // A login can arrive before the password that it rests on.
        if logins.iter().find_map(why_stale).is_some() && self.directory.catch_up().await.is_ok() {
            logins.iter().filter_map(why_stale).for_each(|(key, why)| self.end_login(&key, &why));
        }
    }
}

#[cfg(test)]
mod tests {
    use mcptt_cluster::table::{Entry, Envelope};

    use super::*;

    #[test]
    fn stored_logins_keep_their_bytes() {
        let code =
            Stage::Code { challenge: "h".into(), redirect: "r".into(), nonce: Some("n".into()) };
        let refresh = Stage::Refresh { previous: Some("p".into()) };
        for (stage, ending) in [
            (code, "000168017201016e"),
            (refresh, "01010170"),
            (Stage::Page, "02"),
            (Stage::Link, "03"),
            (Stage::Ended(Ending::SignedOut), "0402"),
        ] {
            let [id, client, scope, digest] = ["i", "c", "s", "d"].map(String::from);
            let user = "sip:a@x".parse().unwrap();
            let login = Login { user, id, client, scope, began: 7, digest, stage, admission: None };
            // After the format come the entry's version, its end, and that it has a record.
            let stored = |format, added| {
                hex::decode(format!(
                    "{format}050601077369703a614078016901630173070164{ending}{added}"
                ))
                .unwrap()
            };
            let opened =
                <Dated as Envelope<Login>>::open("sip:a@x i", &stored("01", ""), None).unwrap();
            assert_eq!(opened.record.as_deref(), Some(&login));

            let admission = Some(Admission {
                credential: Credential::new(Proof::Password(9), 8),
                address: [127, 0, 0, 1].into(),
                agent: "u".into(),
                family: Some("f".into()),
            });
            let record = Some(Arc::new(Login { admission, ..login }));
            let closed = Dated::close("sip:a@x i", &Entry { record, ..opened }, None);
            assert_eq!(closed, stored("02", "0101090800007f0000010175010166"));
        }
    }
}
