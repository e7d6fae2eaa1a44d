//! Changing what is stored for the whole cluster. Only `replace` changes something that is there.

use std::sync::Arc;

use bytes::Bytes;
use mcptt_documents::{Group, Identity};
use mcptt_wire::srtcp::MasterKey;

use crate::{ChangeError, Directory, Imported, Inventory, Role, Stored, Token, UserChange};

impl Directory {
    /// Why what is stored would not outlast a restart of everything, if that is so.
    pub fn volatility(&self) -> Option<&'static str> {
        self.store.records().ok()?.volatility()
    }

    /// Stores a group's document.
    pub async fn put_group(
        &self,
        id: Identity,
        document: Bytes,
        replace: bool,
    ) -> Result<(Arc<Group>, Stored), ChangeError> {
        self.follower
            .ask(async move |it, store| it.put_group(store, id, document, replace).await)
            .await
    }

    /// Removes what [`put_group`](Self::put_group) stored.
    pub async fn delete_group(&self, id: Identity) -> Result<(), ChangeError> {
        self.follower.ask(async move |it, store| it.delete_group(store, id).await).await
    }

    /// Stores a floor key.
    pub async fn put_floor_key(
        &self,
        id: Identity,
        key: MasterKey,
        replace: bool,
    ) -> Result<Stored, ChangeError> {
        self.follower.ask(async move |it, store| it.put_key(store, id, key, replace).await).await
    }

    /// Removes what [`put_floor_key`](Self::put_floor_key) stored.
    pub async fn delete_floor_key(&self, id: Identity) -> Result<(), ChangeError> {
        self.follower.ask(async move |it, store| it.delete_key(store, id).await).await
    }

    /// Stores a user.
    pub async fn put_user(&self, change: UserChange, replace: bool) -> Result<Stored, ChangeError> {
        self.follower.ask(async move |it, store| it.put_user(store, change, replace).await).await
    }

    /// Removes a stored user, with its floor key.
    pub async fn delete_user(&self, id: Identity) -> Result<(), ChangeError> {
        self.follower.ask(async move |it, store| it.delete_user(store, id).await).await
    }

    /// Adds or updates the users in a CSV file, and adds them to their groups.
    pub async fn import(&self, roster: Bytes) -> Result<Imported, ChangeError> {
        self.follower.ask(async move |it, store| it.import(store, roster).await).await
    }

    /// Makes a named token. Its secret is returned only now.
    pub async fn make_token(
        &self,
        name: String,
        role: Role,
    ) -> Result<(Token, String), ChangeError> {
        self.follower.ask(async move |it, store| it.make_token(store, name, role).await).await
    }

    /// Removes a named token.
    pub async fn revoke_token(&self, name: String) -> Result<(), ChangeError> {
        self.follower.ask(async move |it, store| it.revoke_token(store, name).await).await
    }

    /// All that is stored, as a file.
    pub async fn backup(&self) -> Result<Bytes, ChangeError> {
        let vault = self.vault.clone();
        self.follower.ask(async move |it, store| it.backup(store, vault.as_ref()).await).await
    }

    /// Stores all that is in such a file.
    pub async fn restore(&self, backup: Bytes) -> Result<Inventory, ChangeError> {
        let vault = self.vault.clone();
        self.follower
            .ask(async move |it, store| it.restore(store, backup, vault.as_ref()).await)
            .await
    }
}
