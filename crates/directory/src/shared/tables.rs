//! This gateway's copies of all that is shared, and the API's changes to one record.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use mcptt_cluster::membership::View;
use mcptt_cluster::store::{Lease, Records, StoreError, Vault};
use mcptt_documents::{Group, Identity};
use mcptt_proto::Process;
use mcptt_wire::srtcp::MasterKey;
use tokio::sync::watch;

use crate::{MAX_GROUPS, Password, Role, Source, Token, User};
use crate::files::OwnGroups;
use crate::state::State;
use super::{ChangeError, Stored};
use super::content::{Content, encode};
use super::exchange::Exchange;
use super::replica::Replica;

/// A user as the API describes it. What it leaves out of the secrets stays as it is.
pub struct UserChange {
    /// All but its password and key.
    pub user: User,
    /// Its password, or none.
    pub password: Option<Option<String>>,
    /// Its floor key, or none.
    pub floor_key: Option<Option<MasterKey>>,
}

pub(crate) struct Tables {
    me: Process,
    /// Of the passwords that are set here.
    pub(super) realm: String,
    pub(super) state: Arc<State>,
    pub(super) membership: watch::Receiver<View>,
    pub(super) own: watch::Receiver<Arc<OwnGroups>>,
    exchange: Exchange,
    pub(super) groups: Replica<Arc<Group>>,
    pub(super) keys: Replica<MasterKey>,
    pub(super) users: Replica<Arc<User>>,
    pub(super) tokens: Replica<Token>,
}

impl Tables {
    pub(crate) fn new(
        me: Process,
        realm: String,
        vault: Option<Vault>,
        state: Arc<State>,
        membership: watch::Receiver<View>,
        own: watch::Receiver<Arc<OwnGroups>>,
    ) -> Self {
        Self {
            exchange: Exchange::new(me.id.clone(), state.clone()),
            groups: Replica::new(state.clone(), None),
            keys: Replica::new(state.clone(), vault.clone()),
            users: Replica::new(state.clone(), vault),
            tokens: Replica::new(state.clone(), None),
            me,
            realm,
            state,
            membership,
            own,
        }
    }

    /// Each is tried even if another fails, since a full store still answers reads.
    pub(super) async fn sync(&mut self, store: &dyn Records) -> Result<(), StoreError> {
        let outcomes = [
            self.tokens.sync(store).await,
            self.groups.sync(store).await,
            self.exchange_files(store).await,
            self.keys.sync(store).await,
            self.users.sync(store).await,
        ];
        let unreadable = self.tokens.unreadable()
            + self.groups.unreadable()
            + self.keys.unreadable()
            + self.users.unreadable();
        self.state.unreadable_count.set(unreadable as i64);
        outcomes.into_iter().collect()
    }

    async fn exchange_files(&mut self, store: &dyn Records) -> Result<(), StoreError> {
        let view = self.membership.borrow().clone();
        let own = self.own.borrow().clone();
        // A standby's files may differ from the active gateway's, and the two have one ID.
        let is_standbys = |lease: &Lease| lease.process == self.me && lease.link.is_none();
        let is_gateways = |lease: &Lease| lease.process == self.me && lease.link.is_some();
        self.exchange
            .stand_by(view.leases.iter().any(is_standbys) && !view.leases.iter().any(is_gateways));
        self.exchange.sync(store, own, view.gateways().cloned().collect(), Instant::now()).await
    }

    pub(crate) async fn put_group(
        &mut self,
        store: &dyn Records,
        id: Identity,
        document: Bytes,
        replace: bool,
    ) -> Result<(Arc<Group>, Stored), ChangeError> {
        let group = Arc::new(Group::parse_as(&id, &document)?);
        group.check_for_slips()?;
        self.exchange_files(store).await?;
        self.check_not_in_file(&id)?;
        if !self.state.catalogue.read().has_room_for(&id) {
            return Err(ChangeError::Full(MAX_GROUPS, Arc::<Group>::NOUN));
        }
        let stored = self.groups.put(store, (id.to_string(), group.clone(), document), replace);
        Ok((group, stored.await?))
    }

    /// What the API stored can be deleted even after a file has come to outrank it.
    pub(crate) async fn delete_group(
        &mut self,
        store: &dyn Records,
        id: Identity,
    ) -> Result<(), ChangeError> {
        if self.groups.delete(store, id.as_str()).await? {
            return Ok(());
        }
        self.exchange_files(store).await?;
        self.check_not_in_file(&id)?;
        Err(ChangeError::Missing(Arc::<Group>::NOUN))
    }

    pub(super) fn check_not_in_file(&self, group: &Identity) -> Result<(), ChangeError> {
        let file = match self.state.catalogue.read().file_defining(group) {
            Some(Source::File(name)) => format!("the file {name}"),
            Some(Source::Gateway(name)) => format!("a file of {name}"),
            Some(Source::Api) | None => return Ok(()),
        };
        Err(ChangeError::InFile(Arc::<Group>::NOUN, file))
    }

    pub(crate) async fn put_key(
        &mut self,
        store: &dyn Records,
        id: Identity,
        key: MasterKey,
        replace: bool,
    ) -> Result<Stored, ChangeError> {
        let bytes = encode(&key);
        self.keys.put(store, (id.to_string(), key, bytes), replace).await
    }

    pub(crate) async fn delete_key(
        &mut self,
        store: &dyn Records,
        id: Identity,
    ) -> Result<(), ChangeError> {
        let deleted = self.keys.delete(store, id.as_str()).await?;
        deleted.then_some(()).ok_or(ChangeError::Missing(MasterKey::NOUN))
    }

    pub(crate) async fn put_user(
        &mut self,
        store: &dyn Records,
        change: UserChange,
        replace: bool,
    ) -> Result<Stored, ChangeError> {
        self.users.sync(store).await?;
        let user = self.complete(change)?;
        self.state
            .users
            .read()
            .stored
            .check(&user)
            .map_err(|(field, why)| ChangeError::Clash(field, why))?;
        let (key, bytes) = (user.id.to_string(), encode(&user));
        self.users.put(store, (key, user.into(), bytes), replace).await
    }

    /// The user with its secrets, unless it clashes with the users file.
    pub(super) fn complete(
        &self,
        UserChange { mut user, password, floor_key }: UserChange,
    ) -> Result<User, ChangeError> {
        self.check_not_in_users_file(&user.id)?;
        self.state
            .users
            .read()
            .filed
            .check_names(&user)
            .map_err(|(field, why)| ChangeError::Clash(field, why))?;
        let former = self.users.get(user.id.as_str());
        user.floor_key = floor_key.unwrap_or_else(|| former?.floor_key.clone());
        user.password = match (password, former.filter(|it| it.password.is_some())) {
            (Some(text), _) => text.map(|text| Password::digested(&text, &user, &self.realm)),
            (None, Some(former)) if former.login != user.login => {
                return Err(ChangeError::Field(
                    "password",
                    "must be given again when the login changes".into(),
                ));
            }
            (None, former) => former.and_then(|it| it.password.clone()),
        };
        Ok(user)
    }

    fn check_not_in_users_file(&self, id: &Identity) -> Result<(), ChangeError> {
        match self.state.users.read().filed.get(id) {
            Some(_) => Err(ChangeError::InFile(Arc::<User>::NOUN, "the users file".into())),
            None => Ok(()),
        }
    }

    /// Its floor key goes with it.
    pub(crate) async fn delete_user(
        &mut self,
        store: &dyn Records,
        id: Identity,
    ) -> Result<(), ChangeError> {
        if self.users.delete(store, id.as_str()).await? {
            return Ok(self.keys.delete(store, id.as_str()).await.map(drop)?);
        }
        self.check_not_in_users_file(&id)?;
        Err(ChangeError::Missing(Arc::<User>::NOUN))
    }

    pub(crate) async fn make_token(
        &mut self,
        store: &dyn Records,
        name: String,
        role: Role,
    ) -> Result<(Token, String), ChangeError> {
        let (token, secret) =
            Token::new(name, role).map_err(|why| ChangeError::Field("name", why))?;
        match self
            .tokens
            .put(store, (token.name.clone(), token.clone(), encode(&token)), false)
            .await
        {
            Err(ChangeError::Different(_)) => {
                Err(ChangeError::Clash("name", "a token has this name: revoke it first".into()))
            }
            stored => stored.map(|_| (token, secret)),
        }
    }

    pub(crate) async fn revoke_token(
        &mut self,
        store: &dyn Records,
        name: String,
    ) -> Result<(), ChangeError> {
        let deleted = self.tokens.delete(store, &name).await?;
        deleted.then_some(()).ok_or(ChangeError::Missing(Token::NOUN))
    }
}
