//! Sealing and opening one leg's floor datagrams. It is done on the gateway, so that a call's change
//! of owner touches no index.

use std::collections::VecDeque;

use bytes::Bytes;
use mcptt_floor::LegId;
use mcptt_proto::CallId;
use mcptt_wire::srtcp::{Cipher, MasterKey, Opened, ReplayWindows};
use mcptt_wire::{Kind, Ssrc};
use tokio::time::Instant;

use super::held::HELD_TIME;
use crate::core::indexes::{Indexes, KeyUse};
use crate::metrics::Dropped;

/// The most messages of one leg that wait for an index. The oldest makes room, being out of date.
const MAX_WAITING: usize = 32;

pub(super) struct Protection {
    pub(super) key: MasterKey,
    pub(super) windows: ReplayWindows,
    cipher: Cipher,
    key_use: KeyUse,
    waiting: VecDeque<(Instant, Bytes)>,
}

impl Protection {
    pub(super) fn new(key: MasterKey, indexes: &mut Indexes) -> Self {
        Self {
            windows: ReplayWindows::default(),
            cipher: Cipher::new(&key),
            key_use: indexes.start_using(&key),
            waiting: VecDeque::new(),
            key,
        }
    }

    /// What a datagram holds, if it is under this key. One that is not new is an error, as is one
    /// with the SSRC that the server uses towards this leg.
    pub(super) fn open(
        &mut self,
        datagram: &[u8],
        servers: Ssrc,
    ) -> Result<Option<Opened>, Dropped> {
        let Some(opened) = self.cipher.open(datagram) else { return Ok(None) };
        // One key serves both directions, so what this gateway sent would pass if it came back,
        // even from another call, which has another SSRC.
        let is_ours = mcptt_wire::decode(&opened.plain)
            .flatten()
            .any(|it| is_a_servers(it.message.body.kind()));
        if is_ours || opened.ssrc == servers || !self.windows.accept(opened.ssrc, opened.index) {
            return Err(Dropped::Replayed);
        }
        Ok(Some(opened))
    }

    /// Queues a datagram to be sealed. It is an error if an older one had to make room.
    pub(super) fn push(&mut self, now: Instant, plain: Bytes) -> Result<(), Dropped> {
        self.waiting.push_back((now, plain));
        if self.waiting.len() > MAX_WAITING {
            self.waiting.pop_front();
            return Err(Dropped::NoIndex);
        }
        Ok(())
    }

    /// The next datagram, plain and sealed, unless there is none or it must wait for an index.
    pub(super) fn pop(
        &mut self,
        now: Instant,
        indexes: &mut Indexes,
        leg: (&CallId, LegId),
    ) -> Option<Result<(Bytes, Bytes), Dropped>> {
        let (since, plain) = self.waiting.front()?;
        let sealed = if now - *since > HELD_TIME {
            Err(Dropped::NoIndex)
        } else {
            self.cipher.seal(plain, indexes.next(&self.key_use, leg)?).ok_or(Dropped::Malformed)
        };
        let (_, plain) = self.waiting.pop_front()?;
        Some(sealed.map(|sealed| (plain, sealed.into())))
    }
}

fn is_a_servers(kind: Kind) -> bool {
    use Kind::{Deny, Granted, Idle, QueuePositionInfo, Revoke, Taken};
    matches!(kind, Granted | Taken | Deny | Idle | Revoke | QueuePositionInfo)
}
