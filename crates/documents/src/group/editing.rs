//! Adding and removing members in a group's document, and leaving the rest of it as its author wrote it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::{Group, MAX_MEMBERS, listed, with_service, writing};
use crate::resource_list::entries;
use crate::xml::{DECLARATION, Element, escape};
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
        with_service(document, |service| {
            let (mut missing, mut edits) = (members.clone(), Vec::new());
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
                edits.push(match service.each("list").last() {
                    Some(list) => append(list, &new),
                    None => append(service, &format!("<list xmlns=\"\">{new}</list>")),
                });
                edits.extend(unlisted(service, &BTreeSet::new())?);
            }
            Ok(edited(service, edits))
        })
    }

    /// `document` without these `members`, and without what its rules say of them by name.
    pub fn without_members(document: &[u8], members: &BTreeSet<Identity>) -> Result<String, Error> {
        with_service(document, |service| {
            let is_theirs =
                |it: Element<'_>, name| it.id_in(name).is_some_and(|id| members.contains(&id));
            let listed = entries(service, MAX_MEMBERS)?.into_iter();
            let mut edits: Vec<_> = listed.filter(|it| is_theirs(*it, "uri")).map(remove).collect();
            match unlisted(service, members)? {
                Some(rules) => edits.push(rules),
                None => edits.extend(naming(service).filter(|it| is_theirs(*it, "id")).map(remove)),
            }
            Ok(edited(service, edits))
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

/// The elements by which rules name one member.
fn naming(service: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    let rules = service.each("ruleset").flat_map(|it| it.each("rule"));
    let identities = rules.flat_map(|it| it.each("conditions")).flat_map(|it| it.each("identity"));
    identities.flat_map(|it| {
        let exceptions = it.each("many").flat_map(|it| it.each("except"));
        it.each("one").chain(exceptions.filter(|it| it.attribute("domain").is_none()))
    })
}

/// Rules for all members but the `leavers`, in place of [`listed`] ones. Those would give a newcomer
/// nothing, and what they mean for all members depends on who is listed.
fn unlisted(service: Element<'_>, leavers: &BTreeSet<Identity>) -> Result<Option<Edit>, Error> {
    let Some(ruleset) = listed::ruleset(service) else { return Ok(None) };
    let (rights, mut members) = super::members(service)?;
    members.retain(|id, _| !leavers.contains(id));
    Ok(Some((ruleset.range(), writing::ruleset(&rights, &members))))
}

/// The result is UTF-8, whatever the source was. Its declaration has been blanked.
fn edited(any: Element<'_>, edits: Vec<Edit>) -> String {
    [DECLARATION, apply(any.source(), edits).trim_start_matches(' ')].concat()
}

fn priority(level: u8) -> String {
    format!(r#"<user-priority xmlns="">{level}</user-priority>"#)
}

/// Without a namespace, it is read whatever the document's default is.
fn entry((id, level): (&Identity, &Option<u8>)) -> String {
    let inner = level.map(|level| format!("<user-priority>{level}</user-priority>"));
    let (uri, inner) = (escape(&id.to_uri()), inner.unwrap_or_default());
    format!("\n<entry xmlns=\"\" uri=\"{uri}\">{inner}</entry>")
}

/// Takes `element` out with the space before it, so that no empty lines pile up.
fn remove(element: Element<'_>) -> Edit {
    let Range { start, end } = element.range();
    (element.source()[..start].trim_ascii_end().len()..end, String::new())
}

/// Makes `child` the last thing in `parent`.
fn append(parent: Element<'_>, child: &str) -> Edit {
    let Range { start, end } = parent.range();
    let text = &parent.source()[start..end];
    if text.ends_with("/>") {
        let name = text[1..].split(|it: char| it.is_whitespace() || it == '/').next();
        return (end - 2..end, format!(">{child}</{}>", name.unwrap_or_default()));
    }
    let last = start + text[..text.rfind('<').unwrap_or_default()].trim_ascii_end().len();
    (last..last, child.to_owned())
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
