//! Resource lists (RFC 4826), which name whom a private call is for, and a group's members.

use crate::xml::{self, DECLARATION, Element, escape};
use crate::{Error, Identity};

/// The media type of a resource list.
pub const RESOURCE_LIST_TYPE: &str = "application/resource-lists+xml";
const NAMESPACE: &str = "urn:ietf:params:xml:ns:resource-lists";
const MAX_ENTRIES: usize = 16;

/// The entries of all the lists in a body, of which there may be 16.
pub fn parse_resource_list(body: &[u8]) -> Result<Vec<Identity>, Error> {
    xml::parse(body, "resource-lists", |root| {
        entries(root, MAX_ENTRIES)?.into_iter().map(|entry| entry.identity_in("uri")).collect()
    })
}

/// A body with one entry.
pub fn resource_list_xml(entry: &Identity) -> String {
    format!(
        "{DECLARATION}\r\n<resource-lists xmlns=\"{NAMESPACE}\">\
         <list><entry uri=\"{}\"/></list></resource-lists>",
        escape(&entry.to_uri())
    )
}

/// The entries in `parent` and in its lists, however those are nested.
pub(crate) fn entries(parent: Element<'_>, max: usize) -> Result<Vec<Element<'_>>, Error> {
    let mut found = Vec::new();
    gather(parent, &mut found)?;
    match found.get(max) {
        Some(extra) => Err(extra.error(format_args!("there may be at most {max}"))),
        None => Ok(found),
    }
}

fn gather<'a>(parent: Element<'a>, found: &mut Vec<Element<'a>>) -> Result<(), Error> {
    for child in parent.children() {
        match child.name() {
            "entry" => found.push(child),
            "list" => gather(child, found)?,
            // To skip it would leave people out in silence.
            "entry-ref" | "external" => {
                return Err(child.error("other documents are not fetched: list each entry here"));
            }
            _ => {}
        }
    }
    Ok(())
}
