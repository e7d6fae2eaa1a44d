//! Adding and removing members in a group's document, and leaving the rest of it as its author wrote it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::{Group, MAX_MEMBERS};
use crate::resource_list::entries;
use crate::xml::{self, DECLARATION, Element, escape};
use crate::{Error, Identity};

const CALLS_FOR_HELP: [&str; 2] = ["allow-MCPTT-emergency-call", "allow-MCPTT-emergency-alert"];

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
            Ok(edited(root, edits))
        })
    }

    /// `document` without these `members`, and without what its rules say of them by name.
    pub fn without_members(document: &[u8], members: &BTreeSet<Identity>) -> Result<String, Error> {
        xml::parse(document, "group", |root| {
            let service = root.required("list-service")?;
            let rules = service.each("ruleset").flat_map(|it| it.each("rule"));
            let named = rules
                .flat_map(|it| it.each("conditions"))
                .flat_map(|it| it.each("identity"))
                .flat_map(|it| {
                    it.each("one").chain(it.each("many").flat_map(|it| it.each("except")))
                })
                .filter(|it| it.attribute("domain").is_none());
            let listed = entries(service, MAX_MEMBERS)?.into_iter().map(|it| (it, "uri"));
            let theirs = listed
                .chain(named.map(|it| (it, "id")))
                .filter(|(it, name)| it.identity_in(name).is_ok_and(|id| members.contains(&id)));
            Ok(edited(root, theirs.map(|(it, _)| (it.range(), String::new())).collect()))
        })
    }

    /// The document of a chat group without members, in which every member may call for help.
    pub fn starter(id: &Identity, name: Option<&str>) -> String {
        let name = name.map(|it| format!("<display-name>{}</display-name>", escape(it)));
        let (uri, name) = (escape(&id.to_uri()), name.unwrap_or_default());
        let rights: String = CALLS_FOR_HELP.map(|it| format!("<{it}>true</{it}>")).concat();
        format!(r#"<group><list-service uri="{uri}">{name}{rights}</list-service></group>"#)
    }
}

/// The result is UTF-8, whatever the source was. Its declaration has been blanked.
fn edited(root: Element<'_>, edits: Vec<Edit>) -> String {
    [DECLARATION, apply(root.source(), edits).trim_start_matches(' ')].concat()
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
