//! The directory of group documents.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;
use std::{fs, io};

use mcptt_documents::Group;

use super::watch::Watch;
use super::{BadFile, Fault, OwnGroups};
use crate::MAX_GROUPS;
use crate::stored::Document;

pub(super) struct Folder {
    path: PathBuf,
    files: BTreeMap<OsString, File>,
    /// What is wrong with the directory itself.
    fault: Option<Fault>,
}

#[derive(Default)]
struct File {
    watch: Watch,
    /// What it holds, once it has been read.
    latest: Option<Result<Arc<Document>, Fault>>,
    /// What is misspelt in that.
    slip: Option<Fault>,
    /// Its last good version.
    in_force: Option<Arc<Document>>,
}

impl Folder {
    pub(super) fn new(path: PathBuf) -> Self {
        Self { path, files: BTreeMap::new(), fault: None }
    }

    /// Reads what has changed, and says whether anything has.
    pub(super) fn poll(&mut self, is_start: bool) -> bool {
        let (fault, changed) = match self.names() {
            Ok(names) => {
                let changed = self.read(&names, is_start);
                let excess = names.iter().any(|name| !self.files.contains_key(name));
                let why = || format!("it has over {MAX_GROUPS} groups, and the rest are not read");
                (excess.then(|| Fault { line: None, reason: why() }), changed)
            }
            // An unmounted volume is no reason to forget every group.
            Err(error) => (Some(error.into()), false),
        };
        std::mem::replace(&mut self.fault, fault) != self.fault || changed
    }

    fn names(&self) -> io::Result<BTreeSet<OsString>> {
        let mut names = BTreeSet::new();
        for entry in fs::read_dir(&self.path)? {
            let name = entry?.file_name();
            let text = name.to_string_lossy().to_ascii_lowercase();
            // Hidden files, and the lock and backup files of editors.
            if text.ends_with(".xml") && !text.starts_with(['.', '#', '~']) {
                names.insert(name);
            }
        }
        Ok(names)
    }

    fn read(&mut self, names: &BTreeSet<OsString>, is_start: bool) -> bool {
        let mut changed = false;
        let mut poll = |name: &OsString, file: &mut File| {
            let Some(contents) = file.watch.poll(&self.path.join(name), Group::MAX_BYTES, is_start)
            else {
                return true;
            };
            let document = contents.and_then(|bytes| Ok(Document::of_file(&bytes)?));
            let slip = document.as_ref().ok().and_then(|it| it.group.check_for_slips().err());
            file.slip = slip.map(Into::into);
            let latest = match &file.slip {
                // Refusing it now would leave its members with no group to call for help in.
                Some(_) if is_start => document.map(Document::respelt),
                Some(slip) => Err(slip.clone()),
                None => document,
            };
            let latest = Some(latest.map(Arc::new));
            let is_gone = matches!(latest, Some(Err(_))) && !names.contains(name);
            changed |= is_gone || file.latest != latest;
            file.latest = latest;
            !is_gone
        };
        self.files.retain(&mut poll);
        for name in names {
            if self.files.len() < MAX_GROUPS && !self.files.contains_key(name) {
                poll(name, self.files.entry(name.clone()).or_default());
            }
        }
        changed
    }

    /// Decides which file defines each group, and which files are bad.
    pub(super) fn resolve(&mut self) -> (OwnGroups, Vec<BadFile>) {
        let (mut groups, mut bad) = (OwnGroups::new(), Vec::new());
        bad.extend(self.fault.clone().map(|fault| fault.of(&self.path)));
        let mut files: Vec<_> = self.files.iter_mut().collect();
        // A group stays with the file that has it, so that a stray copy cannot take it over.
        files.sort_by_key(|(_, file)| match (&file.latest, &file.in_force) {
            (Some(Ok(new)), Some(old)) => new.group.id != old.group.id,
            _ => true,
        });
        let mut failed = Vec::new();
        for (name, file) in files {
            let fault = match &file.latest {
                None => continue,
                Some(Err(fault)) => fault.clone(),
                Some(Ok(new)) => match groups.get(&new.group.id) {
                    Some((other, _)) => Fault {
                        line: None,
                        reason: format!("{other} already defines {}", new.group.id),
                    },
                    None => {
                        let defined = (name.display().to_string(), new.clone());
                        groups.insert(new.group.id.clone(), defined);
                        file.in_force = Some(new.clone());
                        bad.extend(file.slip.clone().map(|slip| slip.of(&self.path.join(name))));
                        continue;
                    }
                },
            };
            bad.push(fault.of(&self.path.join(name)));
            failed.push((name, file));
        }
        for (name, file) in failed {
            file.in_force.take_if(|old| groups.contains_key(&old.group.id));
            if let Some(old) = &file.in_force {
                groups.insert(old.group.id.clone(), (name.display().to_string(), old.clone()));
            }
        }
        (groups, bad)
    }
}
