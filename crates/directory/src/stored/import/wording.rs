//! Saying what an import does to a user or a group.

use super::naming::Target;
use super::people::{Item, Person};
use crate::User;

/// Of one user.
const MAX_ITEMS: usize = 20;

pub(super) fn made(name: Option<&str>, members: usize) -> String {
    let name = name.map(|it| format!(" \"{it}\"")).unwrap_or_default();
    format!("new group{name}, with {members} member{}", if members == 1 { "" } else { "s" })
}

pub(super) fn changes(person: &Person<'_>, user: &User, targets: &[Target]) -> String {
    let (former, level) = (person.former.as_deref(), person.entry.priority);
    let change = |what: &str, old: Option<&String>, new: &str| match old {
        Some(old) => format!("{what} \"{new}\" in place of \"{old}\""),
        None => format!("{what} \"{new}\""),
    };
    let priority = level.map(|it| format!(" with priority {it}")).unwrap_or_default();
    let all = listed(&person.changes, |item| match item {
        Item::Name => change(
            "name",
            former.and_then(|it| it.name.as_ref()),
            user.name.as_deref().unwrap_or_default(),
        ),
        Item::Login | Item::LoginWithPassword => {
            change("login", former.map(|it| &it.login), &user.login)
        }
        Item::Password | Item::UnknownPassword => "new password".into(),
        Item::Place(at) => format!("joins {}{priority}", targets[at].id),
        Item::Priority(at) => format!("stays in {}{priority}", targets[at].id),
    });
    let start = match former {
        Some(_) => return all,
        None if person.is_successor => "new user, with a removed ID",
        None => "new user",
    };
    if all.is_empty() { start.into() } else { format!("{start}; {all}") }
}

pub(super) fn kept(person: &Person<'_>, targets: &[Target]) -> String {
    listed(&person.kept, |item| match item {
        Item::Name => "its name has been changed since".into(),
        Item::Login => "its login has been changed since".into(),
        Item::LoginWithPassword => "its login can only change with its present password".into(),
        Item::Password => "its password has been changed since".into(),
        Item::UnknownPassword => "its password differs, and may have been changed since".into(),
        Item::Place(at) => format!("has been taken out of {}", targets[at].id),
        Item::Priority(at) => format!("its priority in {} has been changed since", targets[at].id),
    })
}

/// A user's own come before its groups.
fn listed(items: &[Item], word: impl Fn(Item) -> String) -> String {
    let mut items = items.to_vec();
    items.sort_by_key(|it| matches!(it, Item::Place(_) | Item::Priority(_)));
    let more = items.len().checked_sub(MAX_ITEMS).filter(|it| *it > 0);
    let first = items.into_iter().take(MAX_ITEMS).map(word);
    first.chain(more.map(|it| format!("and {it} more"))).collect::<Vec<_>>().join("; ")
}
