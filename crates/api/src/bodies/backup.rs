//! What a restore did.

use mcptt_directory::Inventory;
use serde::Serialize;
use utoipa::ToSchema;

const MAX_KEPT: usize = 1000;

/// How many records of each kind are now as the backup has them, and which are not.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Restored {
    groups: usize,
    users: usize,
    keys: usize,
    tokens: usize,
    /// How many later changes stay as they are.
    kept_count: usize,
    /// The first 1000 of those.
    kept: Vec<Kept>,
}

#[derive(Debug, Serialize, ToSchema)]
struct Kept {
    /// `user`, `group`, `floor key`, `token`, or `member` of a group.
    kind: &'static str,
    /// Its ID or name.
    id: String,
    /// It has been removed since the backup, and not just changed.
    removed: bool,
}

impl From<mcptt_directory::Restored> for Restored {
    fn from(mcptt_directory::Restored { inventory, kept }: mcptt_directory::Restored) -> Self {
        let (Inventory { groups, users, keys, tokens }, kept_count) = (inventory, kept.len());
        let kept = kept.into_iter().take(MAX_KEPT);
        let kept =
            kept.map(|it| Kept { kind: it.noun, id: it.key, removed: it.is_removed }).collect();
        Self { groups, users, keys, tokens, kept_count, kept }
    }
}
