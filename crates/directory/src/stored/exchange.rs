//! Gateways share the groups in their files. A file's own gateway writes its record.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mcptt_cluster::membership::View;
use mcptt_cluster::store::{TableName, Vault};
use mcptt_cluster::table::{Entry, Envelope, Record, Table};
use mcptt_proto::{Process, ProcessId};
use tokio::sync::watch;
use tokio::time::{Instant, timeout};
use tracing::{info, warn};

use super::format::{Content, Document, Revised, read};
use crate::files::OwnGroups;
use crate::state::State;
use crate::{MAX_GROUPS, POLL_EVERY, Source};

/// How long a gateway's groups outlive its lease: enough for its host to restart.
pub(super) const LONG_GONE: Duration = Duration::from_secs(600);
/// Comes before a [`Revised`] value. Format 1 is the document alone.
const FORMAT: u8 = 3;

#[derive(PartialEq)]
pub(crate) struct SharedFile {
    gateway: ProcessId,
    document: Arc<Document>,
}

impl Record for SharedFile {
    type Envelope = Self;

    const TABLE: TableName = TableName::GroupFiles;
    const LIMIT: usize = 20 * MAX_GROUPS;

    /// A group's ID has no spaces.
    fn key(&self) -> String {
        format!("{} {}", self.document.group.id, self.gateway)
    }
}

impl Content for SharedFile {
    const NOUN: &str = "group";

    fn to_bytes(&self) -> Bytes {
        self.document.text.clone()
    }

    fn from_bytes(key: &str, content: &[u8]) -> Result<Self, String> {
        let (id, gateway) = key.split_once(' ').ok_or("it names no gateway")?;
        let gateway = gateway.parse().map_err(|why| format!("its gateway {why}"))?;
        Ok(Self { gateway, document: read(id, content)? })
    }
}

impl Envelope<Self> for SharedFile {
    const MAX_REMOVALS: usize = MAX_GROUPS;

    fn close(key: &str, entry: &Entry<Self>, _: Option<&Vault>) -> Bytes {
        [&[FORMAT], &Revised::close(key, entry, None)[..]].concat().into()
    }

    fn open(key: &str, stored: &[u8], _: Option<&Vault>) -> Result<Entry<Self>, String> {
        match stored {
            [FORMAT, rest @ ..] => Revised::open(key, rest, None),
            // It marked the end of a gateway's groups.
            [1] => Ok(Entry { version: 0, end: 0, record: None, left: None }),
            [1, text @ ..] => Ok(Entry::lasting(0, Some(read(key, text)?))),
            _ => Err("its format is unknown to this release".into()),
        }
    }
}

pub(crate) struct Exchange {
    pub(crate) me: Process,
    pub(crate) state: Arc<State>,
    pub(crate) table: Table<SharedFile>,
    pub(crate) own: watch::Receiver<Arc<OwnGroups>>,
    pub(crate) membership: watch::Receiver<View>,
}

impl Exchange {
    /// Puts the other gateways' groups in the catalogue, as they come and go.
    pub(crate) fn observe(&self) {
        let (me, state) = (self.me.id.clone(), Arc::clone(&self.state));
        self.table.observe(move |change| {
            let SharedFile { gateway, document } = &**change.record();
            let (id, source) = (&document.group.id, Source::Gateway(gateway.clone()));
            if *gateway == me {
                return;
            }
            if !state.catalogue.read().has_room_for(id) {
                warn!(%gateway, %id, "there may be at most {MAX_GROUPS} groups");
            } else {
                let after = change.after.as_ref().map(|it| &it.document.group);
                state.set_group(id, None, source, after);
            }
        });
    }

    /// Publishes this gateway's groups, and retires those of gateways that have gone.
    pub(crate) async fn run(mut self) {
        let (mut changes, mut absent) =
            (self.table.changes(), BTreeMap::<ProcessId, Instant>::new());
        let (mut holders, mut is_stale) = (BTreeSet::new(), true);
        loop {
            let view = self.membership.borrow().clone();
            let live: BTreeSet<_> = view.gateways().cloned().collect();
            absent.retain(|gateway, _| view.reachable && !live.contains(gateway));
            // A standby's files may differ from the active gateway's, and the two have one ID.
            if view.is_active(&self.me) && self.table.is_loaded() {
                if std::mem::take(&mut is_stale) || !changes.is_empty() {
                    changes = changes.resubscribe();
                    holders = self.publish();
                }
                for gateway in holders.difference(&live) {
                    if absent.entry(gateway.clone()).or_insert_with(Instant::now).elapsed()
                        >= LONG_GONE
                    {
                        self.retire(gateway);
                    }
                }
            }
            self.state.set_live(live);
            let news = async {
                tokio::select! {
                    Ok(()) = self.own.changed() => is_stale = true,
                    Ok(()) = self.membership.changed() => {}
                    else => std::future::pending().await,
                }
            };
            let _ = timeout(POLL_EVERY, news).await;
        }
    }

    /// Returns the gateways that have groups in the table.
    fn publish(&self) -> BTreeSet<ProcessId> {
        let (own, me, all) = (self.own.borrow().clone(), &self.me.id, self.table.all());
        for file in
            all.iter().filter(|it| it.gateway == *me && !own.contains_key(&it.document.group.id))
        {
            self.table.remove(&file.key());
        }
        for (_, document) in own.values() {
            let file = SharedFile { gateway: me.clone(), document: Arc::clone(document) };
            if self.table.get(&file.key()).is_none_or(|shared| *shared != file)
                && let Err(full) = self.table.put(file, Duration::MAX)
            {
                warn!(%full, "a group file is not shared");
            }
        }
        all.iter().map(|file| file.gateway.clone()).collect()
    }

    fn retire(&self, gateway: &ProcessId) {
        let theirs = self.table.page("", usize::MAX, |file| file.gateway == *gateway);
        theirs.iter().for_each(|file| drop(self.table.remove(&file.key())));
        info!(%gateway, groups = theirs.len(), "forgot the files of a gateway that has gone");
    }
}
