//! What people are called, and who is on duty.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::group_rights::{Rights, SharedRights};

#[derive(Serialize, ToSchema)]
pub(crate) struct Names {
    /// By the ID as it was asked for. One that has no name is left out.
    pub(crate) names: BTreeMap<String, String>,
}

/// A page of a group's members, in order of ID.
#[derive(Serialize, ToSchema)]
pub(crate) struct Members {
    pub(crate) members: Vec<Presence>,
    /// The `after` of the next page, if there is one.
    pub(crate) next: Option<String>,
    #[serde(flatten)]
    pub(crate) rights: SharedRights,
}

/// How a member can be reached.
#[derive(Serialize, ToSchema)]
pub(crate) struct Presence {
    pub(crate) mcptt_id: String,
    /// Its name, or else the start of its ID.
    pub(crate) name: String,
    /// Whether it is registered by SIP, on any gateway. `null` until the store has been read.
    pub(crate) registered: Option<bool>,
    /// It wants this group's calls.
    pub(crate) affiliated: bool,
    pub(crate) in_call: bool,
    /// Where its rights differ from the group's.
    pub(crate) exceptions: Rights,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct UserCalls {
    /// The calls of its groups that it is in.
    pub(crate) calls: Vec<String>,
}
