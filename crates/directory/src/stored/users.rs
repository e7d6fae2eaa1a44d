//! Storing and removing single users.

use std::collections::BTreeSet;

use mcptt_documents::Identity;
use mcptt_wire::srtcp::MasterKey;

use super::changing::{put, remove};
use super::format::Content;
use super::{ChangeError, Leaver, Stored};
use crate::users::{Clash, UserSet};
use crate::{Directory, Role, Scope, User};

/// A user as the API describes it. What it leaves out of its secrets and its role stays as it is.
#[derive(Clone)]
pub struct UserChange {
    /// All but what follows.
    pub user: User,
    /// Its password, or none.
    pub password: Option<Option<String>>,
    /// Its floor key, or none.
    pub floor_key: Option<Option<MasterKey>>,
    /// Its role, or none.
    pub role: Option<Option<Role>>,
    /// Its role's scope, or else that of the admin who asks.
    pub scope: Option<Option<Scope>>,
}

impl From<User> for UserChange {
    fn from(user: User) -> Self {
        Self { user, password: None, floor_key: None, role: None, scope: None }
    }
}

impl Directory {
    /// Stores a user, for an admin of this `scope`. With `overwrite`, a removed ID is given again although a
    /// group's file lists it.
    pub async fn put_user(
        &self,
        change: UserChange,
        (replace, overwrite): (bool, bool),
        scope: Scope,
    ) -> Result<Stored, ChangeError> {
        self.change(move |it, transaction| {
            let user = it.complete(change.clone(), &scope)?;
            let former = it.stored.users.get(user.id.as_str());
            it.state.users.read().stored.check(&user)?;
            it.check_names_beside(&user, former.as_deref(), &UserSet::default())?;
            if it.is_removed(&user.id) && it.is_successor(&user) {
                if !overwrite {
                    it.check_not_in_group_files(&user.id)?;
                }
                let groups = it.clear_for_successors(
                    &BTreeSet::from([user.id.clone()]),
                    Vec::new(),
                    transaction,
                )?;
                it.put_groups(groups, transaction);
            }
            let is_same = former.is_some_and(|it| it.is_like(&user));
            let stored = put(transaction, &it.stored.users, user.into(), replace || is_same)?;
            Ok(if is_same { Stored::Same } else { stored })
        })
        .await
    }

    /// Checks that `user` has no name of a stored user's, with those that are `changed` as they will be.
    pub(super) fn check_names_beside(
        &self,
        user: &User,
        former: Option<&User>,
        changed: &UserSet,
    ) -> Result<(), Clash> {
        let (users, is_changed) =
            (self.state.users.read(), |it: &User| changed.get(&it.id).is_some());
        users.stored.check_names(user, is_changed)?;
        users.stored.check_twins(user, former, is_changed)?;
        changed.check_names(user, |_| false)?;
        changed.check_twins(user, former, |_| false)
    }

    /// The user with its secrets and its past, unless it clashes with the users file or is out of `scope`.
    pub(super) fn complete(
        &self,
        UserChange { mut user, password, floor_key, role, scope: given }: UserChange,
        scope: &Scope,
    ) -> Result<User, ChangeError> {
        let former = self.stored.users.get(user.id.as_str());
        user.role = role.unwrap_or_else(|| former.as_ref()?.role);
        let had = former.as_ref().filter(|it| it.role.is_some() || !it.scope.is_all());
        let given = given.unwrap_or_else(|| had.map(|it| it.scope.clone()));
        user.scope = given.or_else(|| user.role.map(|_| scope.clone())).unwrap_or_default();
        self.check_may_set(scope, former.as_deref(), &user)?;
        self.check_not_in_users_file(&user.id)?;
        self.state.users.read().filed.check_names(&user, |_| false)?;
        self.state.users.read().filed.check_twins(&user, former.as_deref(), |_| false)?;
        user.floor_key = floor_key.unwrap_or_else(|| former.as_ref()?.floor_key.clone());
        user.past = former.as_ref().map(|it| it.past.clone()).unwrap_or_default();
        user.password = former.as_ref().and_then(|it| it.password.clone());
        match password {
            Some(Some(text)) => user.set_password(&text, &self.state.realm),
            Some(None) => user.password = None,
            None if former.is_some_and(|it| it.password.is_some() && it.login != user.login) => {
                let why = "must be given again when the login changes";
                return Err(ChangeError::Field("password", why.into()));
            }
            None => {}
        }
        Ok(user)
    }

    /// Checks that an admin of this `scope` may change or remove `user`, or act on its devices. Whoever
    /// can set a password can be that user, so it must not reach further than the admin.
    pub fn check_may_manage(&self, scope: &Scope, user: &User) -> Result<(), ChangeError> {
        let why = if !scope.has(&user.id) {
            "its ID is not in one of your domains"
        } else if user.role.is_some() && !scope.covers(&user.scope) {
            "its role holds for more domains than yours"
        } else if user.function && !scope.is_all() {
            "a function can act for users of any domain"
        } else {
            return Ok(());
        };
        Err(ChangeError::Forbidden(format!("you may not manage this user: {why}")))
    }

    fn check_may_set(
        &self,
        scope: &Scope,
        former: Option<&User>,
        user: &User,
    ) -> Result<(), ChangeError> {
        former.into_iter().chain([user]).try_for_each(|it| self.check_may_manage(scope, it))?;
        let others = |user: &User| -> BTreeSet<_> {
            user.public.iter().chain(user.functional_aliases.iter().flatten()).cloned().collect()
        };
        let had = former.map(others).unwrap_or_default();
        let is_anothers = |id: &&Identity| {
            !scope.has(id)
                && self.state.users.read().domains().any(|it| it == id.host() && !it.is_empty())
        };
        let is_new = former.is_none_or(|it| it.login != user.login) && !scope.is_all();
        let is_others = |named: Vec<&str>| !named.is_empty() && !scope.has_any(named);
        if is_new && is_others(self.state.users.read().domains_in(&user.login)) {
            return Err(ChangeError::Forbidden(
                "the login names a domain that is not yours".into(),
            ));
        }
        match others(user).difference(&had).find(is_anothers) {
            Some(id) => Err(ChangeError::Forbidden(format!("{id} is not in one of your domains"))),
            None => Ok(()),
        }
    }

    fn check_not_in_users_file(&self, id: &Identity) -> Result<(), ChangeError> {
        match self.is_filed(id) {
            true => Err(ChangeError::InFile(User::NOUN, "the users file".into())),
            false => Ok(()),
        }
    }

    /// Gives a stored user this password, or none, if it `is_allowed` as the user now is.
    pub async fn set_password(
        &self,
        id: Identity,
        password: Option<String>,
        is_allowed: impl Fn(&User) -> bool + Send + 'static,
    ) -> Result<bool, ChangeError> {
        self.change(move |it, transaction| {
            it.check_not_in_users_file(&id)?;
            let former =
                it.stored.users.get(id.as_str()).ok_or(ChangeError::Missing(User::NOUN))?;
            if !is_allowed(&former) {
                return Ok(false);
            }
            let mut user = User { password: None, ..User::clone(&former) };
            password.iter().for_each(|text| user.set_password(text, &it.state.realm));
            transaction.put(&it.stored.users, user.into());
            Ok(true)
        })
        .await
    }

    /// Removes a stored user, with its floor key and its places in the stored groups.
    pub async fn delete_user(&self, id: Identity, scope: Scope) -> Result<(), ChangeError> {
        self.change(move |it, transaction| {
            let user = it.stored.users.get(id.as_str());
            user.iter().try_for_each(|user| it.check_may_manage(&scope, user))?;
            remove(transaction, &it.stored.users, id.as_str())
                .or_else(|error| it.check_not_in_users_file(&id).and(Err(error)))?;
            // One that the file outranks has not left.
            if !it.is_filed(&id) {
                let leaver = user.as_deref().map(Leaver::of).unwrap_or_default();
                it.note_leavers(
                    vec![(id.clone(), Leaver { name: it.name_of(&id), ..leaver })],
                    transaction,
                );
                let groups = it.clear(&BTreeSet::from([id.clone()]), transaction)?;
                it.put_groups(groups, transaction);
            }
            Ok(())
        })
        .await
    }
}
