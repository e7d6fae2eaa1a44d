//! Changing what is stored for the whole cluster. Only `replace` changes something that is there.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mcptt_cluster::store::StoreError;
use mcptt_cluster::table::{Table, Transaction};
use mcptt_documents::{Group, Identity};
use mcptt_wire::srtcp::MasterKey;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep};

use super::format::Content;
use super::{ChangeError, Document, Expected, FloorKey, Stored, StoredTables};
use crate::{Directory, MAX_GROUPS, Role, Scope, Source, Token};

/// For how long a change is planned again, when other gateways' changes keep coming first.
const RETRY_TIME: Duration = Duration::from_secs(20);
const LONGEST_PAUSE_MS: u64 = 20;

/// How long a change takes to plan.
pub(super) enum Length {
    Short,
    /// It gets a thread of its own, since logins wait for that of the tables.
    Long,
}

impl Directory {
    /// Reads the store, and commits what `plan` makes of that. If another gateway has changed anything
    /// meanwhile, it starts again. So nothing is checked against a state that is out of date.
    pub(super) async fn change<T: Send + 'static>(
        &self,
        plan: impl Fn(&Self, &mut Transaction) -> Result<T, ChangeError> + Send + 'static,
    ) -> Result<T, ChangeError> {
        self.change_of(Length::Short, plan).await
    }

    pub(super) async fn change_of<T: Send + 'static>(
        &self,
        length: Length,
        plan: impl Fn(&Self, &mut Transaction) -> Result<T, ChangeError> + Send + 'static,
    ) -> Result<T, ChangeError> {
        let (place, this) = (Arc::clone(&self.state.room).try_acquire_owned(), self.clone());
        let place = place.map_err(|_| ChangeError::Busy)?;
        // A task of its own, so that a client that goes away does not cut it short.
        let task = self.tables.runtime().spawn(async move {
            let (_place, _turn) = (place, this.state.turn.lock().await);
            let deadline = Instant::now() + RETRY_TIME;
            let plan = Arc::new(parking_lot::Mutex::new(plan));
            while Instant::now() < deadline {
                let (mut transaction, it, plan) = (this.begin().await?, this.clone(), plan.clone());
                let run = move || plan.lock()(&it, &mut transaction).map(|it| (it, transaction));
                let (outcome, transaction) = match length {
                    Length::Short => run()?,
                    Length::Long => spawn_blocking(run).await.map_err(|_| ChangeError::Busy)??,
                };
                if transaction.commit(&**this.tables.store()).await? {
                    return Ok(outcome);
                }
                sleep(Duration::from_millis(fastrand::u64(..LONGEST_PAUSE_MS))).await;
            }
            Err(ChangeError::Busy)
        });
        task.await.unwrap_or(Err(ChangeError::Busy))
    }

    async fn begin(&self) -> Result<Transaction, StoreError> {
        // Or a queue of changes would each wait out the store's deadline.
        if !self.membership.borrow().reachable {
            return Err(StoreError::Failed("it cannot be reached".into()));
        }
        let (StoredTables { groups, files, keys, users, tokens, leavers, filed }, mut transaction) =
            (&self.stored, Transaction::default());
        transaction.read(groups).await?;
        transaction.read(files).await?;
        transaction.read(keys).await?;
        transaction.read(users).await?;
        transaction.read(tokens).await?;
        transaction.read(leavers).await?;
        transaction.read(filed).await?;
        Ok(transaction)
    }

    /// Why what is stored would not outlast a restart of everything, if that is so.
    pub fn volatility(&self) -> Option<&'static str> {
        self.tables.store().volatility()
    }

    /// Stores a group's document.
    pub async fn put_group(
        &self,
        id: Identity,
        text: Bytes,
        replace: bool,
        scope: Scope,
        expected: Expected,
    ) -> Result<(Arc<Group>, Stored), ChangeError> {
        self.change(move |it, transaction| {
            let document = Arc::new(Document::of_group(&id, text.clone())?);
            document.group.check_for_slips()?;
            it.check_not_in_file(&id)?;
            it.check_may_add(&scope, &document.group)?;
            expected.check(it.stored.groups.get(id.as_str()).as_ref().map(|it| &*it.group))?;
            if !it.state.catalogue.read().has_room_for(&id) {
                return Err(ChangeError::Full(MAX_GROUPS, Document::NOUN));
            }
            // The same in other words is written, since those may have mended what was warned of.
            let is_same =
                it.stored.groups.get(id.as_str()).is_some_and(|it| it.group == document.group);
            let stored =
                put(transaction, &it.stored.groups, Arc::clone(&document), replace || is_same)?;
            Ok((Arc::clone(&document.group), if is_same { Stored::Same } else { stored }))
        })
        .await
    }

    /// Removes what [`put_group`](Self::put_group) stored, even after a file has come to outrank it.
    pub async fn delete_group(&self, id: Identity) -> Result<(), ChangeError> {
        self.change(move |it, transaction| {
            remove(transaction, &it.stored.groups, id.as_str())
                .or_else(|error| it.check_not_in_file(&id).and(Err(error)))
        })
        .await
    }

    /// Checks that an admin of this `scope` adds nobody of another agency to `group`. That would let it
    /// hear and see them, so it takes an admin of both.
    pub(super) fn check_may_add(&self, scope: &Scope, group: &Group) -> Result<(), ChangeError> {
        let former = self.known_group(&group.id);
        let is_own = |id: &Identity| match self.user(id) {
            Some(user) => scope.has(&user.id),
            None => scope.has(id) || id.host().is_empty(),
        };
        let is_new = |id: &&Identity| former.as_ref().is_none_or(|it| !it.members.contains_key(id));
        match group.members.keys().filter(|_| !scope.is_all()).filter(is_new).find(|id| !is_own(id))
        {
            Some(id) => {
                Err(ChangeError::Forbidden(format!("only an admin of both domains may add {id}")))
            }
            None => Ok(()),
        }
    }

    pub(super) fn check_not_in_file(&self, group: &Identity) -> Result<(), ChangeError> {
        let file = match self.state.catalogue.read().file_defining(group) {
            Some(Source::File(name)) => format!("the file {name}"),
            Some(Source::Gateway(name)) => format!("a file of {name}"),
            Some(Source::Api) | None => return Ok(()),
        };
        Err(ChangeError::InFile(Document::NOUN, file))
    }

    /// Stores a floor key.
    pub async fn put_floor_key(
        &self,
        id: Identity,
        key: MasterKey,
        replace: bool,
    ) -> Result<Stored, ChangeError> {
        let key = Arc::new(FloorKey(id, key));
        self.change(move |it, transaction| {
            put(transaction, &it.stored.keys, Arc::clone(&key), replace)
        })
        .await
    }

    /// Removes what [`put_floor_key`](Self::put_floor_key) stored.
    pub async fn delete_floor_key(&self, id: Identity) -> Result<(), ChangeError> {
        self.change(move |it, transaction| remove(transaction, &it.stored.keys, id.as_str())).await
    }

    /// Makes a named token. Its secret is returned only now.
    pub async fn make_token(
        &self,
        name: String,
        role: Role,
        scope: Scope,
    ) -> Result<(Token, String), ChangeError> {
        let (token, secret) =
            Token::new(name, role, scope).map_err(|why| ChangeError::Field("name", why))?;
        let new = Arc::new(token.clone());
        let made = self.change(move |it, transaction| match it.stored.tokens.has(&new.name) {
            true => {
                Err(ChangeError::Clash("name", "a token has this name: revoke it first".into()))
            }
            false => put(transaction, &it.stored.tokens, Arc::clone(&new), false),
        });
        made.await.map(|_| (token, secret))
    }

    /// Removes a named token, if the role of whoever asks has the `scope` for it.
    pub async fn revoke_token(&self, name: String, scope: Scope) -> Result<(), ChangeError> {
        self.change(move |it, transaction| match it.stored.tokens.get(&name) {
            Some(token) if !scope.covers(&token.scope) => Err(ChangeError::Missing(Token::NOUN)),
            _ => remove(transaction, &it.stored.tokens, &name),
        })
        .await
    }
}

pub(super) fn put<T: Content>(
    transaction: &mut Transaction,
    table: &Table<T>,
    record: Arc<T>,
    replace: bool,
) -> Result<Stored, ChangeError> {
    let key = record.key();
    let stored = match table.has(&key) {
        true if table.get(&key).as_ref() == Some(&record) => Stored::Same,
        true if replace => Stored::Replaced,
        true => return Err(ChangeError::Different(T::NOUN)),
        false => check_room(table, 1).map(|()| Stored::New)?,
    };
    transaction.put(table, record);
    Ok(stored)
}

pub(super) fn check_room<T: Content>(table: &Table<T>, more: usize) -> Result<(), ChangeError> {
    table.check_room(more).map_err(|_| ChangeError::Full(T::LIMIT, T::NOUN))
}

pub(super) fn remove<T: Content>(
    transaction: &mut Transaction,
    table: &Table<T>,
    key: &str,
) -> Result<(), ChangeError> {
    transaction.remove(table, key).then_some(()).ok_or(ChangeError::Missing(T::NOUN))
}
