//! The thread that follows this gateway's files.

mod folder;
mod watch;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;
use std::{fmt, fs, io, thread};

use mcptt_documents::Identity;
use tokio::sync::watch::Sender;
use tracing::{info, warn};

use self::folder::Folder;
use self::watch::Watch;
use crate::state::State;
use crate::stored::Document;
use crate::users::file as users;
use crate::{Concern, POLL_EVERY, Source, Sources};

/// The groups in this gateway's files, each with its file's name.
pub(crate) type OwnGroups = BTreeMap<Identity, (String, Arc<Document>)>;

/// A file with an error. Its last good version, if it had one, stays in force.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BadFile {
    /// Its path.
    pub file: String,
    /// The line at fault, unless the fault is the whole file's.
    pub line: Option<usize>,
    /// What is wrong.
    pub reason: String,
}

impl fmt::Display for BadFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(", line {line}")).unwrap_or_default();
        write!(f, "{}{line}: {}", self.file, self.reason)
    }
}

/// What is wrong with a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Fault {
    pub(crate) line: Option<usize>,
    pub(crate) reason: String,
}

impl Fault {
    fn of(self, path: &Path) -> BadFile {
        BadFile { file: path.display().to_string(), line: self.line, reason: self.reason }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self { line: None, reason: error.to_string() }
    }
}

impl From<mcptt_documents::Error> for Fault {
    fn from(error: mcptt_documents::Error) -> Self {
        Self { line: error.line(), reason: error.reason().to_owned() }
    }
}

impl Sources {
    /// Whether a server can start on these. A bad group document is no reason not to.
    pub fn check(&self) -> Result<(), String> {
        if let Some(path) = &self.groups {
            fs::read_dir(path)
                .map_err(|error| format!("--groups {}", Fault::from(error).of(path)))?;
        }
        if let Some(path) = &self.users {
            let users = watch::read(path, users::MAX_BYTES).and_then(|bytes| users::parse(&bytes));
            users.map_err(|fault| format!("--users {}", fault.of(path)))?;
        }
        Ok(())
    }
}

pub(crate) struct Files {
    sources: Sources,
    state: Arc<State>,
    publish: Sender<Arc<OwnGroups>>,
    folder: Option<Folder>,
    bad_groups: Vec<BadFile>,
    users: Watch,
    bad_users: Option<BadFile>,
}

impl Files {
    /// Reads the files now, and then on a thread until nobody watches `publish`.
    pub(crate) fn start(
        sources: Sources,
        state: Arc<State>,
        publish: Sender<Arc<OwnGroups>>,
    ) -> io::Result<()> {
        if sources.groups.is_none() && sources.users.is_none() {
            return Ok(());
        }
        let folder = sources.groups.clone().map(Folder::new);
        let mut files = Self {
            sources,
            state,
            publish,
            folder,
            bad_groups: Vec::new(),
            users: Watch::default(),
            bad_users: None,
        };
        files.poll(true);
        let follow = move || {
            while !files.publish.is_closed() {
                thread::sleep(POLL_EVERY);
                files.poll(false);
            }
        };
        thread::Builder::new().name("files".into()).spawn(follow).map(drop)
    }

    fn poll(&mut self, at_once: bool) {
        if self.poll_users(at_once) | self.poll_groups(at_once) {
            let bad: BTreeSet<_> = self.bad_groups.iter().chain(&self.bad_users).cloned().collect();
            let logged = self.state.bad_files.read().clone();
            for file in bad.iter().filter(|file| logged.binary_search(file).is_err()) {
                warn!("{file}");
            }
            self.state.bad_file_count.set(bad.len() as i64);
            *self.state.bad_files.write() = bad.into_iter().collect();
        }
    }

    fn poll_groups(&mut self, at_once: bool) -> bool {
        let Some(folder) = &mut self.folder else { return false };
        if !folder.poll(at_once) {
            return false;
        }
        let (new, bad) = folder.resolve();
        let old = self.publish.borrow().clone();
        self.bad_groups = bad;
        if new != *old {
            let changed = old.keys().chain(new.keys()).filter(|id| old.get(id) != new.get(id));
            for id in changed.collect::<BTreeSet<_>>() {
                let source = |(name, _): &(String, _)| Source::File(name.clone());
                let (former, file) = (old.get(id).map(source), new.get(id));
                let own = file.map(source).or(former.clone()).expect("one of the two has it");
                self.state.set_group(id, former, own, file.map(|(_, it)| &it.group));
            }
            info!(groups = new.len(), "read the group files");
            self.publish.send_replace(new.into());
        }
        true
    }

    fn poll_users(&mut self, at_once: bool) -> bool {
        let Some(path) = &self.sources.users else { return false };
        let Some(contents) = self.users.poll(path, users::MAX_BYTES, at_once) else { return false };
        self.bad_users = match contents.and_then(|bytes| users::parse(&bytes)) {
            Ok(users) => {
                info!(users = users.len(), "read the users file");
                let changed: Vec<_> =
                    users.differing(&self.state.users.read().filed).cloned().collect();
                let _former = self.state.users.write().replace_filed(users);
                changed.into_iter().for_each(|id| self.state.announce(Concern::User(id)));
                self.state.users_file_edits.send_replace(());
                None
            }
            Err(fault) => Some(fault.of(path)),
        };
        true
    }
}
