//! Which group a roster means by a name: one that there is, or one to be made.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use mcptt_documents::{Group, Identity, folded};
use unicode_normalization::char::is_combining_mark;

use crate::users::past::{Listed, group_mark};
use crate::users::roster::{group_parts, identity, is_id};
use crate::{Directory, Import};

/// The most parts of a name that has commas in it.
const MAX_NAME_PARTS: usize = 4;

pub(super) enum Standing {
    Known(Arc<Group>),
    /// It is to be made, with this name.
    New(Option<String>),
    /// It has been deleted, and is not made again.
    Gone,
}

/// A group that a roster could mean.
pub(super) struct Target {
    pub(super) id: Identity,
    pub(super) standing: Standing,
    mark: OnceCell<u64>,
    /// The first that names it.
    pub(super) row: Option<usize>,
    /// Those who join it, or whose priority changes.
    pub(super) members: BTreeMap<Identity, Option<u8>>,
    /// How many members it will have.
    pub(super) size: usize,
}

impl Target {
    pub(super) fn mark(&self) -> u64 {
        *self.mark.get_or_init(|| group_mark(self.id.as_str()))
    }
}

/// What a name means.
#[derive(Clone)]
pub(super) struct Meaning {
    /// Which of the [`Names::targets`].
    pub(super) target: usize,
    /// The name's mark, unless the group's ID tells that it is meant.
    pub(super) by_name: Option<u64>,
    pub(super) warning: Option<Arc<str>>,
}

/// A domain, and a text that is looked for in it.
type Key = (String, String);

pub(super) struct Names<'a> {
    directory: &'a Directory,
    how: &'a Import,
    pub(super) targets: Vec<Target>,
    /// How many of them are new.
    pub(super) made: usize,
    /// By the [`plain`] user parts of their IDs, their plain names, and the [`letters`] of either.
    by_id: HashMap<Key, Vec<usize>>,
    by_name: HashMap<Key, Vec<usize>>,
    by_letters: HashMap<Key, usize>,
    by_mark: OnceCell<HashMap<u64, usize>>,
    has_names_in_parts: bool,
    /// The folded IDs of the groups that have been deleted.
    deleted: HashSet<String>,
    /// What earlier rosters have said of this one's users.
    listed_groups: HashSet<u64>,
    listed_names: HashMap<u64, u64>,
    found: HashMap<Key, Result<Meaning, String>>,
}

/// Without regard to case, composition, runs of spaces, or which separator it has.
fn plain(name: &str) -> String {
    let name = folded(name);
    let parts = group_parts(&name).map(|it| it.split_whitespace().collect::<Vec<_>>().join(" "));
    parts.collect::<Vec<_>>().join(",")
}

fn is_letter(it: char) -> bool {
    it.is_alphanumeric() || is_combining_mark(it)
}

fn letters(plain: &str) -> String {
    plain.chars().filter(|it| is_letter(*it)).collect()
}

/// The user part of the ID of a new group.
fn slug(plain: &str) -> String {
    let joined = plain.replace(['\'', '’', '\u{200c}', '\u{200d}'], "");
    let words = joined.split(|it| !is_letter(it) && !"_.+~*".contains(it));
    words.map(|it| it.trim_matches('.')).filter(|it| !it.is_empty()).collect::<Vec<_>>().join("-")
}

impl<'a> Names<'a> {
    pub(super) fn new(directory: &'a Directory, how: &'a Import) -> Self {
        let deleted = directory.stored.groups.removals().iter().map(|it| folded(it)).collect();
        let mut names = Self {
            directory,
            how,
            targets: Vec::new(),
            made: 0,
            by_id: HashMap::new(),
            by_name: HashMap::new(),
            by_letters: HashMap::new(),
            by_mark: OnceCell::new(),
            has_names_in_parts: false,
            deleted,
            listed_groups: HashSet::new(),
            listed_names: HashMap::new(),
            found: HashMap::new(),
        };
        let known = directory.state.catalogue.read().all();
        for group in known.into_iter().map(|it| it.group).filter(|it| how.scope.has(&it.id)) {
            names.add(group.id.clone(), group.name.clone().as_deref(), Standing::Known(group));
        }
        names
    }

    /// A group that was named before and is not there now has been deleted or renamed, whoever's row
    /// names it this time.
    pub(super) fn recall(&mut self, listed: &Listed) {
        self.listed_groups.extend(listed.groups.keys());
        self.listed_names.extend(&listed.group_names);
    }

    fn add(&mut self, id: Identity, name: Option<&str>, standing: Standing) -> usize {
        let (at, key) = (self.targets.len(), |text: String| (id.host().to_owned(), text));
        let (user, name) = (plain(id.user()), name.map(plain));
        if !matches!(standing, Standing::Gone) {
            for text in name.iter().chain([&user]) {
                self.by_letters.entry(key(letters(text))).or_insert(at);
            }
        }
        self.by_id.entry(key(user)).or_default().push(at);
        if let Some(name) = name {
            self.has_names_in_parts |= name.contains(',');
            self.by_name.entry(key(name)).or_default().push(at);
        }
        self.made += usize::from(matches!(standing, Standing::New(_)));
        let size = if let Standing::Known(group) = &standing { group.members.len() } else { 0 };
        let (mark, row, members) = Default::default();
        self.targets.push(Target { id, standing, mark, row, members, size });
        at
    }

    /// What the first of these `parts` of a cell means for a user of `domain`, and how many it takes.
    pub(super) fn next(
        &mut self,
        parts: &[String],
        domain: &str,
    ) -> (usize, Result<Meaning, String>) {
        let most = if self.has_names_in_parts { MAX_NAME_PARTS.min(parts.len()) } else { 1 };
        let is_known = |name: &str| !self.called(domain, &plain(name)).is_empty();
        let count = (2..=most).rev().find(|it| is_known(&parts[..*it].join(","))).unwrap_or(1);
        let key = (domain.to_owned(), parts[..count].join(","));
        if count > 1 && parts[..count].iter().all(|it| is_known(it)) {
            let whole = &self.targets[self.called(domain, &plain(&key.1))[0]].id;
            return (
                count,
                Err(format!("this could be {whole} or {count} groups: give their IDs")),
            );
        }
        if let Some(found) = self.found.get(&key) {
            return (count, found.clone());
        }
        let found = match key.1.split(' ').any(is_id) {
            true => self.with_id(&key.1),
            false => self.with_name(domain, &key.1),
        };
        self.found.insert(key, found.clone());
        (count, found)
    }

    /// Whether `text` is the ID of another agency's group that has this `member` already.
    pub(super) fn is_guest(&self, member: &Identity, text: &str) -> bool {
        let id = identity(text).ok().filter(|id| !self.how.scope.has(id));
        id.and_then(|id| self.directory.known_group(&id))
            .is_some_and(|it| it.members.contains_key(member))
    }

    /// A group of `member`'s in another domain, which has the name of the new `target`.
    pub(super) fn namesake(&self, member: &Identity, target: usize) -> Option<Identity> {
        let Standing::New(Some(name)) = &self.targets[target].standing else { return None };
        let is_it = |group: &&Arc<Group>| {
            group.id.host() != member.host()
                && group.name.as_deref().map(plain) == Some(plain(name))
        };
        self.directory.groups_of(member).iter().find(is_it).map(|it| it.id.clone())
    }

    fn with_id(&mut self, text: &str) -> Result<Meaning, String> {
        let id = identity(text).map_err(|why| format!("an ID {why}"))?;
        if !self.how.scope.has(&id) {
            return Err("one of them is not in one of your domains".into());
        }
        let (domain, user) = (id.host().to_owned(), plain(id.user()));
        let mut alike =
            self.by_id.get(&(domain.clone(), user.clone())).cloned().unwrap_or_default();
        alike.retain(|it| folded(self.targets[*it].id.as_str()) == folded(id.as_str()));
        if let Some(target) = self.one_of(&alike, id.user())? {
            return Ok(Meaning { target, by_name: None, warning: None });
        }
        let near = self.by_letters.get(&(domain, letters(&user))).map(|it| &self.targets[*it].id);
        let warning = near.map(|it| format!("{id} is a new group; did you mean {it}?").into());
        Ok(Meaning { target: self.make(id, None, false), by_name: None, warning })
    }

    fn with_name(&mut self, domain: &str, written: &str) -> Result<Meaning, String> {
        let name = plain(written);
        let mark = group_mark(&format!("{domain} {name}"));
        let earlier = self.listed_names.get(&mark).copied();
        let (target, warning) = if let Some(it) =
            self.one_of(&self.called(domain, &name), written)?
        {
            (it, None)
        } else if let Some(renamed) = earlier.and_then(|it| self.with_mark(it)) {
            let id = &self.targets[renamed].id;
            (
                renamed,
                Some(format!("{id} has been renamed, and its old name is taken for it").into()),
            )
        } else if letters(&name).is_empty() {
            return Err("a name must have a letter or a digit".into());
        } else if domain.is_empty() {
            return Err("a user without a domain needs each group's whole ID".into());
        } else {
            let id = identity(&format!("{}@{domain}", slug(&name)));
            let id = id.map_err(|why| format!("the ID that is made of a name {why}"))?;
            if let Some(near) = self.by_letters.get(&(domain.into(), letters(&name))) {
                let near = &self.targets[*near].id;
                return Err(format!(
                    "a name differs from that of {near} only in punctuation: write it as that one is \
                     written, or give a new group's whole ID"
                ));
            }
            (self.make(id, Some(written), earlier.is_some()), None)
        };
        let is_by_id = self.targets[target].id.user() == name.replace(' ', "-");
        Ok(Meaning { target, by_name: (!is_by_id).then_some(mark), warning })
    }

    /// Those that have this [`plain`] name, or an ID that is so.
    fn called(&self, domain: &str, name: &str) -> Vec<usize> {
        let (key, hyphenated) =
            ((domain.into(), name.into()), (domain.into(), name.replace(' ', "-")));
        let mut found: Vec<_> = self.by_name.get(&key).cloned().unwrap_or_default();
        found.extend(self.by_id.get(&hyphenated).into_iter().flatten());
        found.sort_unstable();
        found.dedup();
        found
    }

    /// Of those whose IDs differ only in how they are written, the exact spelling picks one.
    fn one_of(&self, found: &[usize], written: &str) -> Result<Option<usize>, String> {
        let [one, other, ..] = *found else { return Ok(found.first().copied()) };
        let id = |at: &usize| &self.targets[*at].id;
        let are_twins = found.iter().all(|it| folded(id(it).user()) == folded(written));
        let exact = found.iter().find(|it| are_twins && id(it).user() == written);
        let why = || format!("a name could mean {} or {}: give the whole ID", id(&one), id(&other));
        exact.map(|it| Some(*it)).ok_or_else(why)
    }

    fn with_mark(&self, mark: u64) -> Option<usize> {
        let all = || self.targets.iter().enumerate().map(|(at, it)| (it.mark(), at)).collect();
        let found = self.by_mark.get_or_init(all).get(&mark).copied();
        found.filter(|it| matches!(self.targets[*it].standing, Standing::Known(_)))
    }

    fn make(&mut self, id: Identity, name: Option<&str>, was_named: bool) -> usize {
        let was_there = was_named
            || self.deleted.contains(&folded(id.as_str()))
            || self.directory.is_group_removed(&id)
            || self.listed_groups.contains(&group_mark(id.as_str()));
        let is_made = !was_there || self.how.overwrites();
        self.add(
            id,
            name,
            if is_made { Standing::New(name.map(Into::into)) } else { Standing::Gone },
        )
    }
}
