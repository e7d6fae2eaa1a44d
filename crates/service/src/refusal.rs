//! Why someone may not do something.

use mcptt_cluster::table::{Full, NotReady};
use mcptt_floor::Urgency;
use mcptt_proto::control::ControlError;

/// A front that has a code for one uses that. The words are for people, and nothing reads them.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[expect(missing_docs, reason = "each message says it")]
pub enum Refusal {
    #[error(transparent)]
    NotReady(#[from] NotReady),
    #[error("this user has been removed")]
    Removed,
    #[error("the password has been changed")]
    PasswordChanged,
    #[error("this device has been signed out")]
    SignedOut,
    #[error("this login has ended: log in again")]
    LoginEnded,
    #[error("the token names no user of this server, or several: it has {0:.250?}")]
    NoSuchUser(String),
    #[error("you have no role in the console: an admin can give you one")]
    NoRole,
    #[error("your domains have no such group or call")]
    OutOfScope,
    #[error("the bearer token is missing or wrong")]
    WrongToken,
    #[error(
        "--api-open serves only requests to localhost, from no other site and through no proxy"
    )]
    NotLocal,
    #[error("this needs the role dispatcher")]
    NotADispatcher,
    #[error("log in first")]
    NotLoggedIn,
    #[error("a user can act only for itself")]
    NotItself,
    #[error("there is no such group")]
    NoSuchGroup,
    #[error("the group has been deleted")]
    GroupDeleted,
    #[error("the group is disabled")]
    Disabled,
    #[error("you are not a member of this group")]
    NotAMember,
    #[error("you are not affiliated to this group")]
    NotAffiliated,
    #[error("you are affiliated to too many groups")]
    TooManyAffiliations,
    #[error("you may not join this group's calls")]
    MayNotJoin,
    #[error("you may not start this group's call")]
    MayNotStart,
    #[error("user is not authorised for an emergency alert")]
    MayNotAlert,
    #[error("user is not authorised to cancel this alert")]
    MayNotCancel,
    #[error("user is not authorised for {} call", if *.0 == Urgency::Emergency { "an emergency" } else { "an imminent peril" })]
    MayNotDeclare(Urgency),
    #[error("you may not make private calls")]
    NoPrivateCalls,
    #[error("you may not listen in")]
    NoAmbientListening,
    #[error("the functional alias is not this user's")]
    NotItsAlias,
    #[error("floor control must be protected, and this user has no floor key")]
    NoFloorKey,
    #[error(transparent)]
    Full(#[from] Full),
    #[error(transparent)]
    Call(#[from] ControlError),
}

impl Refusal {
    /// Whether its credential no longer holds, so that it must log in again.
    pub fn ends_login(&self) -> bool {
        matches!(
            self,
            Self::Removed
                | Self::PasswordChanged
                | Self::SignedOut
                | Self::LoginEnded
                | Self::WrongToken
        )
    }

    /// Whether a session that is under way must end for it. A group that is merely missing may have
    /// been lost with the store, and its call goes on.
    pub fn ends_sessions(&self) -> bool {
        !matches!(self, Self::NotReady(_) | Self::NoSuchGroup | Self::Full(_) | Self::Call(_))
    }
}
