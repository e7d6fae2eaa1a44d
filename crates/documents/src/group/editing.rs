//! Adding members to a group's document, and leaving the rest of it as its author wrote it.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{Group, MAX_MEMBERS};
use crate::resource_list::entries;
use crate::xml::{self, DECLARATION, Element, escape};
use crate::{Error, Identity};

/// Text in place of a range of the document.
type Edit = (Range<usize>, String);

impl Group {
    /// `document`, with each of `members` in it, and with its priority if one is given.
    pub fn with_members(
        document: &[u8],
        members: &BTreeMap<Identity, Option<u8>>,
    ) -> Result<String, Error> {
        xml::parse(document, "group", |root| {
            let (service, mut missing, mut edits) =
                (root.required("list-service")?, members.clone(), Vec::new());
            for entry in entries(service, MAX_MEMBERS)? {
                if let Some(Some(level)) = missing.remove(&entry.identity_in("uri")?) {
                    edits.push(match entry.child("user-priority")? {
                        Some(old) => (old.range(), priority(level)),
                        None => append(entry, &priority(level)),
                    });
                }
            }
            if !missing.is_empty() {
                let new: String = missing.iter().map(entry).collect();
                // Without a namespace, it is read whatever the document's default is.
                edits.push(append(service, &format!("<list xmlns=\"\">\n{new}</list>\n")));
            }
            // The result is UTF-8, whatever the source was. Its declaration has been blanked.
            Ok([DECLARATION, apply(root.source(), edits).trim_start_matches(' ')].concat())
        })
    }
}

fn priority(level: u8) -> String {
    format!(r#"<user-priority xmlns="">{level}</user-priority>"#)
}

fn entry((id, level): (&Identity, &Option<u8>)) -> String {
    let inner = level.map(|level| format!("<user-priority>{level}</user-priority>"));
    format!("<entry uri=\"{}\">{}</entry>\n", escape(&id.to_uri()), inner.unwrap_or_default())
}

/// Makes `child` the last thing in `parent`.
fn append(parent: Element<'_>, child: &str) -> Edit {
    let Range { start, end } = parent.range();
    let text = &parent.source()[start..end];
    if text.ends_with("/>") {
        let name = text[1..].split(|it: char| it.is_whitespace() || it == '/').next();
        return (end - 2..end, format!(">{child}</{}>", name.unwrap_or_default()));
    }
    let closing = start + text.rfind('<').unwrap_or_default();
    (closing..closing, child.to_owned())
}

/// The document that `any` is in, with other names for these elements. None may hold another.
pub(super) fn renamed(any: Element<'_>, renamings: &[(Element<'_>, &str)]) -> String {
    let edit = |(element, new): &(Element<'_>, &str)| {
        let (range, old) = (element.range(), element.name());
        let whole = any.source()[range.clone()].replacen(old, new, 1);
        match whole.rsplit_once(old).filter(|_| !whole.ends_with("/>")) {
            Some((before, after)) => (range, [before, new, after].concat()),
            None => (range, whole),
        }
    };
    apply(any.source(), renamings.iter().map(edit).collect())
}

fn apply(source: &str, mut edits: Vec<Edit>) -> String {
    edits.sort_by_key(|(range, _)| range.start);
    let (mut out, mut done) = (String::new(), 0);
    for (range, text) in edits {
        out.extend([&source[done..range.start], &text]);
        done = range.end;
    }
    out + &source[done..]
}
