//! What handsets have told the server: their settings, affiliations, emergency alerts and locations.
//!
//! Every gateway has all of it in memory, in [`SharedTable`]s, so a handset can use any gateway.

mod affiliations;
mod alerts;
mod authorisations;
mod browsers;
mod locations;
mod passwords;

use std::time::Duration;

use mcptt_cluster::table::Tables;
use mcptt_documents::Identity;

pub use self::affiliations::{Affiliation, Affiliations, MAX_AFFILIATIONS};
pub use self::alerts::{Alert, Alerts, Cancellation};
pub use self::authorisations::{Authorisation, Authorisations};
pub use self::browsers::{BROWSER_JOIN_TIME, Browser, Browsers};
pub use self::locations::{Location, Locations};
pub use self::passwords::{Attempt, LoginError, Passwords};

/// How long what a client has published lasts after its user was last heard from.
pub const PUBLICATION_TIME: Duration = Duration::from_secs(30 * 24 * 3600);
/// A handset that is reset leaves its records behind, so the client that published longest ago makes room.
const MAX_CLIENTS_OF_A_USER: usize = 8;
const MAX_CLIENTS: usize = 200_000;

/// One gateway's view of the handsets.
#[derive(Clone)]
#[expect(missing_docs, reason = "the types say it")]
pub struct Fleet {
    pub authorisations: Authorisations,
    pub affiliations: Affiliations,
    pub alerts: Alerts,
    pub locations: Locations,
    pub browsers: Browsers,
}

impl Fleet {
    /// Starts following its tables.
    pub fn open(tables: &Tables) -> Self {
        Self {
            authorisations: Authorisations(tables.open()),
            affiliations: Affiliations(tables.open()),
            alerts: Alerts(tables.open()),
            locations: Locations(tables.open()),
            browsers: Browsers(tables.open()),
        }
    }

    /// `user` has been heard from, so what it has published without an end lasts on.
    pub fn keep_alive(&self, user: &Identity) {
        let prefix = user_prefix(user);
        self.authorisations.0.extend(&prefix, PUBLICATION_TIME, |it| it.is_lasting);
        self.affiliations.0.extend(&prefix, PUBLICATION_TIME, |_| true);
    }
}


/// Starts the keys of all that belongs to a user or a group. An identity has no spaces.
pub fn user_prefix(owner: &Identity) -> String {
    format!("{owner} ")
}

#[cfg(test)]
mod tests {
    use mcptt_documents::{AnswerMode, Coordinates};
    use mcptt_cluster::table::Record;
use mcptt_proto::codec;

    use super::*;

    #[track_caller]
    fn is_stored_as<T: Record + std::fmt::Debug>(record: T, golden: &str) {
        assert_eq!(hex::encode(codec::encode(&record).unwrap()), golden);
        assert_eq!(codec::decode::<T>(&hex::decode(golden).unwrap()).unwrap(), record);
    }

    #[test]
    fn stored_records_keep_their_bytes() {
        let (user, group): (Identity, Identity) =
            ("sip:a@x".parse().unwrap(), "sip:g@x".parse().unwrap());
        let coordinates = Coordinates::from_degrees(45.0, 10.0).unwrap();
        let authorisation = Authorisation {
            user: user.clone(),
            client: "c".into(),
            tag: "t".into(),
            answer_mode: Some(AnswerMode::Manual),
            source: "127.0.0.1:5060".parse().unwrap(),
            is_lasting: true,
        };
        is_stored_as(authorisation, "01077369703a614078016301740101007f000001fbc41301");
        let affiliation = Affiliation {
            user: user.clone(),
            client: "c".into(),
            tag: Some("t".into()),
            groups: [group.clone()].into(),
            publication: Some("p".into()),
        };
        is_stored_as(affiliation, "01077369703a614078016301017401077369703a674078010170");
        let alert = Alert {
            group,
            user: user.clone(),
            raised_at: 7,
            coordinates: Some(coordinates),
            cancellation: Some(Cancellation {
                at: 8,
                by: "desk".into(),
                by_user: Some(user.clone()),
            }),
            untold: Some("gateway-1".parse().unwrap()),
        };
        is_stored_as(
            alert,
            "01077369703a674078077369703a6140780701fc00004000fc711c07000108046465736b01077369703a6140780109676174657761792d31",
        );
        is_stored_as(
            Location { user, coordinates, at: 9 },
            "01077369703a614078fc00004000fc711c070009",
        );
        let browser = Browser {
            call: "sip:g@x".parse().unwrap(),
            participant: "p".parse().unwrap(),
            user: "sip:a@x".into(),
            connection: 10,
            until: 11,
        };
        assert_eq!(browser.key(), "sip:g@x\tp");
        is_stored_as(browser, "01077369703a6740780170077369703a6140780a0b");
    }
}
