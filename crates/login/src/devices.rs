//! The devices from which each user has logged in. All gateways know them, also after a restart.

use std::time::Duration;

use mcptt_cluster::store::Table;
use mcptt_documents::Identity;
use mcptt_fleet::{Record, SharedTable, Tables, now};
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

/// For one user. The one that has gone unused the longest makes room.
const MAX_MARKS: usize = 32;
const KEPT_FOR: Duration = Duration::from_hours(90 * 24);
const RENEW_AFTER: Duration = Duration::from_hours(24);

/// The hash of something that a device shows again, and that its neighbours do not.
#[derive(Clone, Copy, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub(crate) struct Mark([u8; 8]);

impl Mark {
    pub(crate) fn of(text: &str) -> Self {
        Self(*digest(&SHA256, text.as_bytes()).as_ref().first_chunk().expect("it is longer"))
    }
}

/// Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Devices {
    user: Identity,
    /// The latest first.
    marks: Vec<Mark>,
    written_at: u64,
}

impl Record for Devices {
    const TABLE: Table = Table::KnownDevices;
    const LIMIT: usize = 200_000;

    fn key(&self) -> String {
        self.user.to_string()
    }
}

pub(crate) struct KnownDevices(SharedTable<Devices>);

impl KnownDevices {
    pub(crate) fn open(tables: &Tables) -> Self {
        Self(tables.open())
    }

    /// Those of these `marks` with which `user` has logged in.
    pub(crate) fn among(&self, user: &Identity, marks: &[Mark]) -> Vec<Mark> {
        let known = self.0.get(user.as_str());
        marks
            .iter()
            .filter(|it| known.as_ref().is_some_and(|all| all.marks.contains(it)))
            .copied()
            .collect()
    }

    /// `user` has logged in with these `marks`. Most logins change nothing.
    pub(crate) fn note(&self, user: &Identity, marks: &[Mark]) {
        let known = self.0.get(user.as_str());
        let (earlier, written_at) =
            known.as_ref().map_or((&[][..], 0), |it| (&it.marks, it.written_at));
        let is_safe = |mark| earlier.iter().take(MAX_MARKS / 2).any(|it| it == mark);
        let is_fresh = now() < written_at + RENEW_AFTER.as_millis() as u64;
        if marks.iter().all(|mark| is_fresh && is_safe(mark)) {
            return;
        }
        let others = earlier.iter().filter(|mark| !marks.contains(mark));
        let marks = marks.iter().chain(others).take(MAX_MARKS).copied().collect();
        // There is room for as many users as there can be.
        let _ = self.0.put(Devices { user: user.clone(), marks, written_at: now() }, KEPT_FOR);
    }
}

#[cfg(test)]
mod tests {
    use mcptt_cluster::codec;

    use super::*;

    #[test]
    fn the_stored_record_keeps_its_bytes() {
        let record = Devices {
            user: "sip:a@x".parse().unwrap(),
            marks: vec![Mark::of("abc")],
            written_at: 7,
        };
        let golden = "01077369703a61407801ba7816bf8f01cfea07";
        assert_eq!(hex::encode(codec::encode(&record).unwrap()), golden);
        assert_eq!(codec::decode::<Devices>(&hex::decode(golden).unwrap()).unwrap(), record);
    }
}
