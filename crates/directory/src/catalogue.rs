//! Every known version of every group, and which of them is in force.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ops::Bound;
use std::sync::Arc;

use mcptt_documents::{Group, Identity};
use mcptt_proto::ProcessId;

use crate::MAX_GROUPS;

/// Where a group's document is. The earlier outranks the later.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    /// In this gateway's file of this name.
    File(String),
    /// In the store, by way of the API.
    Api,
    /// In a file of this other gateway.
    Gateway(ProcessId),
}

/// The version of a group that is in force.
#[derive(Clone, Debug)]
pub struct Entry {
    /// The group.
    pub group: Arc<Group>,
    /// Where it is from.
    pub source: Source,
}

type Versions = BTreeMap<Source, Arc<Group>>;

#[derive(Default)]
pub(crate) struct Catalogue {
    groups: BTreeMap<Identity, Versions>,
    by_user_part: HashMap<String, BTreeSet<Identity>>,
    /// The groups of which any version has this member.
    by_member: HashMap<Identity, BTreeSet<Identity>>,
    /// The gateways that hold a lease.
    pub(crate) live: BTreeSet<ProcessId>,
    /// Those that have gone during this run.
    removed: HashSet<Identity>,
}

impl Catalogue {
    pub(crate) fn insert(&mut self, source: Source, group: Arc<Group>) {
        let id = group.id.clone();
        self.removed.remove(&id);
        self.by_user_part.entry(id.user().to_owned()).or_default().insert(id.clone());
        for member in group.members.keys() {
            self.by_member.entry(member.clone()).or_default().insert(id.clone());
        }
        if let Some(former) = self.groups.entry(id).or_default().insert(source, group) {
            self.forget_members(&former);
        }
    }

    pub(crate) fn remove(&mut self, source: &Source, id: &Identity) {
        let Some(former) = self.groups.get_mut(id).and_then(|it| it.remove(source)) else { return };
        self.forget_members(&former);
        if self.groups[id].is_empty() {
            self.groups.remove(id);
            self.removed.extend((self.removed.len() < MAX_GROUPS).then(|| id.clone()));
            if self.by_user_part.get_mut(id.user()).is_some_and(|it| it.remove(id) && it.is_empty())
            {
                self.by_user_part.remove(id.user());
            }
        }
    }

    fn forget_members(&mut self, former: &Group) {
        let versions = &self.groups[&former.id];
        for member in former.members.keys() {
            if !versions.values().any(|version| version.members.contains_key(member))
                && let Some(groups) = self.by_member.get_mut(member)
                && groups.remove(&former.id)
                && groups.is_empty()
            {
                self.by_member.remove(member);
            }
        }
    }

    pub(crate) fn of_member(&self, user: &Identity) -> Vec<Arc<Group>> {
        let groups = self.listing(user).filter_map(|id| self.get(id));
        groups.map(|entry| entry.group).filter(|it| it.members.contains_key(user)).collect()
    }

    /// The groups of which any version has this member.
    pub(crate) fn listing(&self, user: &Identity) -> impl Iterator<Item = &Identity> + use<'_> {
        self.by_member.get(user).into_iter().flatten()
    }

    pub(crate) fn is_removed(&self, id: &Identity) -> bool {
        self.removed.contains(id)
    }

    pub(crate) fn has_room_for(&self, id: &Identity) -> bool {
        self.room() > 0 || self.groups.contains_key(id)
    }

    pub(crate) fn len(&self) -> usize {
        self.groups.len()
    }

    /// How many more groups there can be.
    pub(crate) fn room(&self) -> usize {
        MAX_GROUPS.saturating_sub(self.groups.len())
    }

    pub(crate) fn get(&self, id: &Identity) -> Option<Entry> {
        self.in_force(self.groups.get(id)?)
    }

    pub(crate) fn named(&self, user_part: &str) -> Vec<Arc<Group>> {
        let ids = self.by_user_part.get(user_part).into_iter().flatten();
        ids.filter_map(|id| self.get(id)).map(|entry| entry.group).collect()
    }

    pub(crate) fn after(&self, id: Option<&Identity>) -> impl Iterator<Item = Entry> + use<'_> {
        let rest =
            self.groups.range((id.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded));
        rest.filter_map(|(_, versions)| self.in_force(versions))
    }

    pub(crate) fn all(&self) -> Vec<Entry> {
        self.after(None).collect()
    }

    /// A file that defines `id` on a gateway that runs, and there outranks the API.
    pub(crate) fn file_defining(&self, id: &Identity) -> Option<Source> {
        let mut sources = self.groups.get(id)?.keys();
        sources.find(|source| **source != Source::Api && !self.is_gone(source)).cloned()
    }

    /// A gateway that has gone comes last, but counts: its calls have moved to the others.
    fn in_force(&self, versions: &Versions) -> Option<Entry> {
        let (source, group) = versions.iter().min_by_key(|(source, _)| self.is_gone(source))?;
        Some(Entry { group: group.clone(), source: source.clone() })
    }

    fn is_gone(&self, source: &Source) -> bool {
        matches!(source, Source::Gateway(gateway) if !self.live.contains(gateway))
    }
}
