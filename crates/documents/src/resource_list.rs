//! Resource lists (RFC 4826), which name a private call's callee, a group's members, or documents.

use crate::xml::{self, Element};
use crate::{Error, Identity, XmlWriter};

/// The media type of a resource list.
pub const RESOURCE_LIST_TYPE: &str = "application/resource-lists+xml";
const NAMESPACE: &str = "urn:ietf:params:xml:ns:resource-lists";
const MAX_ENTRIES: usize = 16;
const MAX_DOCUMENTS: usize = 160;
const MAX_PATH_BYTES: usize = 1024;

/// The entries of all the lists in a body, of which there may be 16.
pub fn parse_resource_list(body: &[u8]) -> Result<Vec<Identity>, Error> {
    xml::parse(body, "resource-lists", |root| {
        entries(root, MAX_ENTRIES)?.into_iter().map(|entry| entry.identity_in("uri")).collect()
    })
}

/// The entries of a body that lists documents, as an xcap-diff subscription's does.
pub fn parse_document_list(body: &[u8]) -> Result<Vec<String>, Error> {
    xml::parse(body, "resource-lists", |root| {
        let path = |entry: Element<'_>| match entry.attribute("uri") {
            Some(path) if path.len() <= MAX_PATH_BYTES => Ok(path.to_owned()),
            Some(_) => Err(entry.error(format_args!("uri must be at most {MAX_PATH_BYTES} bytes"))),
            None => Err(entry.lacks("uri")),
        };
        entries(root, MAX_DOCUMENTS)?.into_iter().map(path).collect()
    })
}

/// A body with these entries.
pub fn resource_list_xml(entries: &[String]) -> String {
    XmlWriter::document("resource-lists", &[("xmlns", NAMESPACE)], |out| {
        out.parent("list", |out| {
            entries.iter().for_each(|uri| out.empty("entry", &[("uri", uri)]))
        });
    })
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
