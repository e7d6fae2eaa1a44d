//! Named tokens.

use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{names, timestamp};

names! {
    /// A `viewer` reads, a `dispatcher` also acts on calls, and an `admin` does all.
    TokenRole = mcptt_directory::Role { Viewer = Viewer, Dispatcher = Dispatcher, Admin = Admin }
}

/// Who holds a token.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Holder {
    pub(crate) name: String,
    pub(crate) role: TokenRole,
}

/// A token.
#[derive(Serialize, ToSchema)]
pub(crate) struct Token {
    pub(crate) name: String,
    role: TokenRole,
    created: String,
    /// The bearer token itself. It is given only when it is made.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
}

impl Token {
    pub(crate) fn new(token: &mcptt_directory::Token, secret: Option<String>) -> Self {
        let created =
            timestamp(UNIX_EPOCH + Duration::from_secs(token.created.min(u32::MAX.into())));
        Self { name: token.name.clone(), role: token.role.into(), created, token: secret }
    }
}
