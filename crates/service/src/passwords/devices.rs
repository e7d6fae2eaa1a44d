//! The devices from which each user has logged in. All gateways know them, also after a restart.

use std::time::Duration;

use mcptt_cluster::store::TableName;
use mcptt_cluster::table::{Dated, Record, Table, Tables};
use mcptt_documents::Identity;
use mcptt_host::now;
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

/// For one user. The one that has gone unused the longest makes room.
const MAX_DEVICES: usize = 16;
/// For one device, whose path changes as it reconnects.
const MAX_MARKS: usize = 4;
const KEPT_FOR: Duration = Duration::from_hours(90 * 24);
const RENEW_AFTER: Duration = Duration::from_hours(24);

/// The hash of something that a device shows again, and that its neighbours do not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Mark([u8; 8]);

impl Mark {
    pub(crate) fn of(text: &str) -> Self {
        Self(*digest(&SHA256, text.as_bytes()).as_ref().first_chunk().expect("it is longer"))
    }
}

/// Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Devices {
    pub(crate) user: Identity,
    /// The marks of each. The latest come first.
    devices: Vec<Vec<Mark>>,
    written_at: u64,
}

impl Record for Devices {
    type Envelope = Dated;

    const TABLE: TableName = TableName::KnownDevices;
    const LIMIT: usize = 200_000;

    fn key(&self) -> String {
        self.user.to_string()
    }
}

pub(crate) struct KnownDevices(pub(crate) Table<Devices>);

impl KnownDevices {
    pub(crate) fn open(tables: &Tables) -> Self {
        Self(tables.open())
    }

    /// Those of these `marks` with which `user` has logged in.
    pub(crate) fn among(&self, user: &Identity, marks: &[Mark]) -> Vec<Mark> {
        let known = self.0.get(user.as_str());
        let known = || known.iter().flat_map(|it| &it.devices).flatten();
        marks.iter().filter(|mark| known().any(|it| it == *mark)).copied().collect()
    }

    /// `user` has logged in with these `marks`. Most logins change nothing.
    pub(crate) fn note(&self, user: &Identity, marks: &[Mark]) {
        let known = self.0.get(user.as_str());
        let (earlier, written_at) =
            known.as_ref().map_or((&[][..], 0), |it| (&it.devices, it.written_at));
        let mut safe = earlier.iter().take(MAX_DEVICES / 2);
        let is_safe = safe.any(|device| marks.iter().all(|mark| device.contains(mark)));
        let is_fresh = now() < written_at + RENEW_AFTER.as_millis() as u64;
        if marks.is_empty() || is_fresh && is_safe {
            return;
        }
        let devices =
            Devices { user: user.clone(), devices: with(marks, earlier), written_at: now() };
        // There is room for as many users as there can be.
        let _ = self.0.put(devices, KEPT_FOR);
    }
}

/// The `earlier` devices, led by the one with these `marks`. Any that shares a mark is that device.
fn with(marks: &[Mark], earlier: &[Vec<Mark>]) -> Vec<Vec<Mark>> {
    let (same, others): (Vec<_>, Vec<_>) =
        earlier.iter().partition(|device| device.iter().any(|mark| marks.contains(mark)));
    let former = same.into_iter().flatten().filter(|mark| !marks.contains(mark));
    let device = marks.iter().chain(former).take(MAX_MARKS).copied().collect();
    [device].into_iter().chain(others.into_iter().cloned()).take(MAX_DEVICES).collect()
}

#[cfg(test)]
mod tests {
    use mcptt_proto::codec;

    use super::*;

    #[test]
    fn a_device_that_often_reconnects_does_not_push_another_out() {
        let mut devices = vec![vec![Mark::of("browser")]];
        for port in 0..100 {
            devices = with(&[Mark::of(&format!("path {port}")), Mark::of("host")], &devices);
        }
        let phone = ["path 99", "host", "path 98", "path 97"].map(Mark::of);
        assert_eq!(devices, [phone.to_vec(), vec![Mark::of("browser")]]);
    }

    #[test]
    fn the_stored_record_keeps_its_bytes() {
        let record = Devices {
            user: "sip:a@x".parse().unwrap(),
            devices: vec![vec![Mark::of("abc")]],
            written_at: 7,
        };
        let golden = "01077369703a6140780101ba7816bf8f01cfea07";
        assert_eq!(hex::encode(codec::encode(&record).unwrap()), golden);
        assert_eq!(codec::decode::<Devices>(&hex::decode(golden).unwrap()).unwrap(), record);
    }
}
