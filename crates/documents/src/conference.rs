//! The list of who is in a call (RFC 4575), as a client reads it.

use crate::{Error, xml};

/// The users that a conference document lists.
pub fn parse_conference_users(body: &[u8]) -> Result<Vec<String>, Error> {
    xml::parse(body, "conference-info", |root| {
        root.each("users").flat_map(|it| it.each("user")).map(|it| it.text_in("entity")).collect()
    })
}
