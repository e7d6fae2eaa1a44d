//! All that a user is logged in on, and signing that out.

use std::net::IpAddr;
use std::sync::Arc;

use mcptt_cluster::store::Digest;
use mcptt_cluster::table::{NotReady, Record};
use mcptt_documents::Identity;
use mcptt_proto::{CallId, ProcessId};

use crate::passwords::Mark;
use crate::{Credential, Listener, Proof, Refusal, Service, user_prefix};

/// What a [`Session`] is.
#[derive(Clone, Copy, PartialEq)]
pub enum SessionKind {
    /// A device that can be rung.
    Registration,
    /// A page, or another app on the pages' socket.
    Browser,
    /// An app that has used the built-in login.
    Login,
}

/// One thing that a user is logged in on.
pub struct Session {
    /// Tells it from its user's others.
    pub id: String,
    /// What it is.
    pub kind: SessionKind,
    /// A registration's contact, an app's client ID, or a page's name.
    pub name: String,
    /// What its program calls itself.
    pub agent: Option<String>,
    /// Where it has logged in from.
    pub address: Option<IpAddr>,
    /// When it last proved who it is, in milliseconds since 1970.
    pub since: u64,
    /// The gateway that has a way to it now.
    pub gateway: Option<ProcessId>,
    /// The calls that it is tuned to.
    pub tuned_to: Vec<CallId>,
    /// It may have kept the password, and so may log in again by itself.
    pub has_password: bool,
    /// Of its credential.
    marks: Vec<Mark>,
}

impl Session {
    fn of(kind: SessionKind, key: &str, name: &str, credential: &Credential) -> Self {
        Self {
            id: format!("{:016x}", Digest::of(key.as_bytes()).0),
            kind,
            name: name.into(),
            agent: None,
            address: None,
            since: credential.since,
            gateway: None,
            tuned_to: Vec::new(),
            has_password: matches!(credential.proof, Proof::Password(_)),
            marks: credential.marks.clone(),
        }
    }
}

impl Service {
    /// Those of a user on all gateways, in order of ID.
    pub async fn sessions_of(&self, user: &Identity) -> Result<Vec<Session>, NotReady> {
        let Self { devices, listeners, logins, sign_outs, .. } = self;
        tokio::try_join!(
            devices.catch_up(),
            listeners.catch_up(),
            logins.catch_up(),
            sign_outs.catch_up()
        )?;
        let holds = |it: &Listener| {
            it.credential.as_ref().is_some_and(|it| self.check_credential(user, it).is_ok())
        };
        let mut tuned = listeners.page("", usize::MAX, |it| it.user == user.as_str());
        tuned.retain(|it| holds(it));

        let mut all = Vec::new();
        for device in self.devices_of(user) {
            let session = Session::of(
                SessionKind::Registration,
                &device.key(),
                &device.id,
                &device.credential,
            );
            all.push(Session { gateway: Some(device.gateway.clone()), ..session });
        }
        for login in logins.with_prefix(&user_prefix(user)) {
            let kind = match () {
                () if login.admission.is_some() && self.check_login(user, &login.id).is_err() => {
                    continue;
                }
                () if login.is_of_an_app() => SessionKind::Login,
                () if login.is_of_a_page() => SessionKind::Browser,
                () => continue,
            };
            let is_its = |it: &mut Arc<Listener>| {
                it.credential.as_ref().and_then(Credential::login) == Some(&login.id)
            };
            let own: Vec<_> = tuned.extract_if(.., is_its).collect();
            let own_credential =
                Credential::new(Proof::Login(login.id.clone()), login.began).marked([&login.id]);
            all.push(Session {
                agent: login
                    .admission
                    .as_ref()
                    .map(|it| it.agent.clone())
                    .filter(|it| !it.is_empty()),
                address: login.admission.as_ref().map(|it| it.address),
                gateway: own.first().and_then(|it| it.gateway.clone()),
                tuned_to: own.iter().map(|it| it.call.clone()).collect(),
                ..Session::of(kind, &login.key(), &login.client, &own_credential)
            });
        }
        for (listener, credential) in
            tuned.iter().filter_map(|it| Some((it, it.credential.as_ref()?)))
        {
            let session = Session::of(SessionKind::Browser, &listener.key(), "socket", credential);
            all.push(Session {
                gateway: listener.gateway.clone(),
                tuned_to: vec![listener.call.clone()],
                ..session
            });
        }
        all.sort_by(|one, other| one.id.cmp(&other.id));
        Ok(all)
    }

    /// Ends a session of `user`'s, with the calls and subscriptions that rest on it.
    pub async fn sign_out(&self, user: &Identity, session: Session) -> Result<(), Refusal> {
        // One that cannot be told from the others takes them with it.
        self.end_sessions(user, Some(session.marks).filter(|it| !it.is_empty())).await
    }

    /// Ends all that `user` has: also what was never registered, its provider's tokens and its link.
    pub async fn sign_out_all(&self, user: &Identity) -> Result<(), Refusal> {
        self.end_sessions(user, None).await
    }

    /// The sign-out reaches other gateways even without the store, and the logins' removal outlasts it.
    async fn end_sessions(&self, user: &Identity, marks: Option<Vec<Mark>>) -> Result<(), Refusal> {
        let latest = self.sessions_of(user).await.iter().flatten().map(|it| it.since).max();
        self.end_credentials(user, marks.clone(), latest.unwrap_or(0))?;
        for login in self.logins.with_prefix(&user_prefix(user)) {
            if marks.as_ref().is_none_or(|it| it.contains(&Mark::of(&login.id))) {
                self.end_login(&login.key(), &Refusal::SignedOut);
            }
        }
        tokio::join!(self.logins.until_stored(), self.sign_outs.until_stored());
        Ok(())
    }
}
