//! Sealing and opening floor datagrams. It is done here, so that a takeover touches no index.

use std::collections::VecDeque;
use std::rc::Rc;

use bytes::Bytes;
use mcptt_cluster::control::Endpoints;
use mcptt_cluster::link::{Outfit, Report};
use mcptt_cluster::{CallId, Tenure};
use mcptt_floor::LegId;
use mcptt_wire::srtcp::{Cipher, MasterKey, Opened, ReplayWindows};
use mcptt_wire::{Kind, Ssrc};
use tokio::time::Instant;

use super::indexes::Tap;
use super::receiving::HELD_TIME;
use super::{Call, Core};
use crate::metrics::Dropped;

/// The most messages of one leg that wait for an index. The oldest makes room, being out of date.
const MAX_WAITING: usize = 32;

/// What an [`Outfit`] has given a leg. It comes before the leg is bound, and outlasts a change of it.
pub(super) struct Gear {
    pub(super) offered: Option<Endpoints>,
    ssrc: Ssrc,
    /// Whose order it was. Another owner may be of a release that knows no [`Report::Seen`].
    tenure: Tenure,
    guard: Option<Box<Guard>>,
}

struct Guard {
    key: MasterKey,
    cipher: Cipher,
    windows: ReplayWindows,
    indexes: Tap,
    waiting: VecDeque<(Instant, Vec<u8>)>,
}

impl Call {
    pub(super) fn has_key(&self, leg: LegId) -> bool {
        self.gear.get(&leg).is_some_and(|gear| gear.guard.is_some())
    }

    /// What a datagram holds, if it is under this leg's key. One that is not new is an error.
    pub(super) fn open(&mut self, leg: LegId, datagram: &[u8]) -> Result<Option<Opened>, Dropped> {
        let Some(Gear { ssrc, guard: Some(guard), .. }) = self.gear.get_mut(&leg) else {
            return Ok(None);
        };
        let Some(opened) = guard.cipher.open(datagram) else { return Ok(None) };
        // One key serves both directions, so what this gateway sent would pass if it came back,
        // even from another call, which has another SSRC.
        let ours = mcptt_wire::decode(&opened.plain)
            .flatten()
            .any(|it| is_a_servers(it.message.body.kind()));
        if ours || opened.ssrc == *ssrc || !guard.windows.accept(opened.ssrc, opened.index) {
            return Err(Dropped::Replayed);
        }
        Ok(Some(opened))
    }

    /// Has the owner keep an index, for this gateway's successor.
    pub(super) fn report_seen(&self, leg: LegId, ssrc: Ssrc, index: u32) {
        if self.gear.get(&leg).is_some_and(|gear| gear.tenure == self.tenure) {
            self.report(Report::Seen(leg, ssrc, index));
        }
    }
}

fn is_a_servers(kind: Kind) -> bool {
    use Kind::{Deny, Granted, Idle, QueuePositionInfo, Revoke, Taken};
    matches!(kind, Granted | Taken | Deny | Idle | Revoke | QueuePositionInfo)
}

impl Core {
    pub(super) fn equip(self: &Rc<Self>, call: &mut Call, leg: LegId, outfit: Outfit) {
        let Outfit { key, ssrc, offered, seen } = outfit;
        let former = call.gear.remove(&leg).and_then(|gear| gear.guard);
        let mut guard =
            key.map(|key| former.filter(|it| it.key == key).unwrap_or_else(|| self.guard(key)));
        if let Some(Guard { windows, .. }) = guard.as_deref_mut() {
            seen.iter().for_each(|(ssrc, index)| windows.restore(*ssrc, *index));
            for (ssrc, index) in windows.highest().filter(|highest| !seen.contains(highest)) {
                call.report(Report::Seen(leg, ssrc, index));
            }
        }
        call.gear.insert(leg, Gear { offered, ssrc, tenure: call.tenure, guard });
    }

    fn guard(self: &Rc<Self>, key: MasterKey) -> Box<Guard> {
        let (cipher, indexes) = (Cipher::new(&key), self.tap(&key));
        let (windows, waiting) = (ReplayWindows::default(), VecDeque::new());
        Box::new(Guard { key, cipher, windows, indexes, waiting })
    }

    /// Sends an owner's floor datagram, in the form that its leg takes.
    pub(super) fn send_floor(self: &Rc<Self>, call: &mut Call, leg: LegId, datagram: Bytes) {
        let Some(gear) = call.gear.get_mut(&leg) else {
            return self.transmit(call, leg, datagram, None);
        };
        let mut datagram = datagram.to_vec();
        if let Some(sender) = datagram.get_mut(4..8) {
            sender.copy_from_slice(&gear.ssrc.0.to_be_bytes());
        }
        let Some(guard) = &mut gear.guard else {
            return self.transmit(call, leg, datagram.into(), None);
        };
        if guard.waiting.len() >= MAX_WAITING {
            guard.waiting.pop_front();
            self.metrics.dropped(Dropped::NoIndex).inc();
        }
        guard.waiting.push_back((Instant::now(), datagram));
        self.seal_waiting(call, leg);
    }

    /// Indexes have come for a leg, which may have left meanwhile.
    pub(super) fn send_waiting(self: &Rc<Self>, call: &CallId, leg: LegId) {
        if let Some(call) = self.state().calls.get_mut(call) {
            self.seal_waiting(call, leg);
        }
    }

    fn seal_waiting(self: &Rc<Self>, call: &mut Call, leg: LegId) {
        while let Some(guard) = call.gear.get_mut(&leg).and_then(|gear| gear.guard.as_mut())
            && let Some((since, plain)) = guard.waiting.front()
        {
            let sealed = if since.elapsed() > HELD_TIME {
                Err(Dropped::NoIndex)
            } else if let Some(index) = self.next_index(&guard.indexes, &call.channel.call, leg) {
                guard.cipher.seal(plain, index).ok_or(Dropped::Malformed)
            } else {
                return;
            };
            let (_, plain) = guard.waiting.pop_front().expect("it was in front");
            match sealed {
                Ok(sealed) => self.transmit(call, leg, plain.into(), Some(sealed.into())),
                Err(reason) => self.metrics.dropped(reason).inc(),
            }
        }
    }
}
