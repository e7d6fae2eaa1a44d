//! The documents that a handset fetches (TS 24.481, TS 24.484), made from the users and groups, and
//! served read-only by XCAP (RFC 4825).

mod configuration;
mod profile;
mod routes;
mod selector;

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use mcptt_cluster::store::digest_of;
use mcptt_directory::User;
use mcptt_documents::{Group, Identity};
use mcptt_service::Service;
use parking_lot::Mutex;

pub use self::routes::{Xcap, openapi};
pub use self::selector::Selector;

/// The path of the XCAP root.
pub const ROOT: &str = "/xcap-root";

/// One document.
#[derive(Clone)]
pub struct Document {
    content_type: &'static str,
    body: Bytes,
    /// Its entity tag, without quotes. It follows from the text, so every gateway gives the same.
    pub tag: Arc<str>,
}

impl Document {
    fn new(content_type: &'static str, body: String) -> Self {
        Self { content_type, tag: digest_of(body.as_bytes())[..24].into(), body: body.into() }
    }
}

/// Why a user does not get a document.
#[derive(Debug, PartialEq, Eq)]
pub enum Withheld {
    /// There is none.
    Missing,
    /// It is another user's, or of a group that the user is not in.
    Forbidden,
}

/// Makes the documents.
pub struct Documents {
    /// The SIP URI that handsets send their requests to.
    server: String,
    service: Arc<Service>,
    /// Each with the version of the group that it was made from. All of its members fetch it.
    groups: Mutex<HashMap<Identity, (Weak<Group>, Document)>>,
}

impl Documents {
    /// For handsets that send their SIP requests to the URI `server`.
    pub fn new(server: String, service: Arc<Service>) -> Self {
        Self { server, service, groups: Mutex::default() }
    }

    fn domain(&self) -> String {
        self.server.parse::<Identity>().map(|id| id.host().to_owned()).unwrap_or_default()
    }

    /// A document as `user` gets it. The initial configuration is no user's, and is not among them.
    pub fn get(&self, selector: &Selector, user: &Identity) -> Result<Document, Withheld> {
        match selector {
            Selector::InitialConfiguration => Err(Withheld::Missing),
            Selector::UeConfiguration => Ok(configuration::ue(self)),
            Selector::ServiceConfiguration => Ok(configuration::service(self)),
            Selector::UserProfile(named) => match self.service.directory.user(named) {
                Some(entry) if entry.id == *user => Ok(self.profile(&entry)),
                // A group may have members who are in no list of users.
                None if named == user => Ok(self.profile(&User::new(user.clone()))),
                _ => Err(Withheld::Forbidden),
            },
            Selector::Group(id) => match self.service.directory.known_group(id) {
                Some(group) if group.members.contains_key(user) => Ok(self.group(&group)),
                Some(_) => Err(Withheld::Forbidden),
                None => Err(Withheld::Missing),
            },
        }
    }

    fn profile(&self, user: &User) -> Document {
        let mut groups = self.service.directory.groups_of(&user.id);
        groups.retain(|group| !group.disabled);
        profile::of(user, &groups)
    }

    fn group(&self, group: &Arc<Group>) -> Document {
        let mut made = self.groups.lock();
        if let Some((version, document)) = made.get(&group.id)
            && version.as_ptr() == Arc::as_ptr(group)
        {
            return document.clone();
        }
        // To a handset, a document that is silent on protection asks for it.
        let mut explicit = Group::clone(group);
        explicit.protect_floor.get_or_insert(self.service.settings.protect_floor);
        explicit.protect_media.get_or_insert(self.service.settings.protect_media);
        let document = Document::new("application/vnd.oma.poc.groups+xml", explicit.to_xml());
        made.retain(|_, (version, _)| version.strong_count() > 0);
        made.insert(group.id.clone(), (Arc::downgrade(group), document.clone()));
        document
    }
}
