//! The pages of lists.

use super::call::CallSummary;
use super::device::Device;
use super::fleet::{Alert, UserLocation};
use super::participant::Participant;
use super::reception::Reception;
use super::token::Token;
use super::user::User;

/// Declares each page with the name and type of its entries. It is made from those and its `next`.
macro_rules! pages {
    ($($(#[$doc:meta])* $name:ident { $list:ident: $entry:ident })*) => {$(
        $(#[$doc])*
        #[derive(serde::Serialize, utoipa::ToSchema)]
        pub(crate) struct $name {
            $list: Vec<$entry>,
            /// The `after` of the next page, if there is one.
            next: Option<String>,
        }

        impl $name {
            pub(crate) fn new(($list, next): (Vec<$entry>, Option<String>)) -> Self {
                Self { $list, next }
            }
        }
    )*};
}

pages! {
    /// A page of calls, in order of ID.
    Calls { calls: CallSummary }
    /// A page of participants, in order of ID.
    Participants { participants: Participant }
    /// A page of participants, in order of ID.
    Receptions { participants: Reception }
    /// A page of users, in order of ID.
    Users { users: User }
    /// A group's members who are affiliated to it.
    GroupAffiliations { users: String }
    /// A page of tokens, in order of name.
    Tokens { tokens: Token }
    /// A page of a user's devices, in order of ID.
    Devices { devices: Device }
    Alerts { alerts: Alert }
    UserLocations { locations: UserLocation }
}
