//! What a gateway gives its recorder. Nothing here ever waits for the recorder.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::SystemTime;

use bytes::Bytes;
use mcptt_floor::{LegId, Urgency};
use mcptt_proto::CallId;
use mcptt_proto::control::Event;
use mcptt_proto::frames::Talking;
use mcptt_voice::Encoding;
use mcptt_wire::Ssrc;
use tokio::sync::oneshot;

/// Six seconds of a hundred talkers.
const MAX_TAPPED: usize = 32_768;
const MAX_CONSULTATIONS: usize = 64;

/// Something that has happened in one of the gateway's calls.
#[expect(missing_docs, reason = "the names say it")]
pub enum Tapped {
    /// It has gone into the history, at this time.
    Event(SystemTime, Event),
    /// These have the floor. It comes after their grants, and before their voice.
    Talkers { call: CallId, talkers: Vec<Talking>, urgency: Urgency, is_encrypted: bool },
    /// A packet that the gateway has taken from a talker. None comes from an encrypted call.
    Voice {
        call: CallId,
        leg: LegId,
        ssrc: Ssrc,
        at: SystemTime,
        encoding: Option<Encoding>,
        packet: Box<[u8]>,
    },
    /// The call has ended, or gone to another gateway.
    Closed(CallId),
}

/// A gateway's question about this one's recordings. Only recorders read either end of it.
#[expect(missing_docs, reason = "the names say it")]
pub struct Consultation {
    pub question: Bytes,
    pub answer: oneshot::Sender<Result<Bytes, String>>,
}

/// The recorder's end.
pub struct Tap {
    tapped: Receiver<Tapped>,
    has_overflowed: Arc<AtomicBool>,
}

/// The gateway's end.
pub(crate) struct Recorder {
    tapped: SyncSender<Tapped>,
    has_overflowed: Arc<AtomicBool>,
    pub(crate) consultations: SyncSender<Consultation>,
}

pub(crate) fn open() -> (Recorder, Tap, Receiver<Consultation>) {
    let (sender, tapped) = sync_channel(MAX_TAPPED);
    let (consultations, questions) = sync_channel(MAX_CONSULTATIONS);
    let has_overflowed = Arc::default();
    let tap = Tap { tapped, has_overflowed: Arc::clone(&has_overflowed) };
    (Recorder { tapped: sender, has_overflowed, consultations }, tap, questions)
}

impl Recorder {
    pub(crate) fn give(&self, tapped: Tapped) {
        if self.tapped.try_send(tapped).is_err() {
            self.has_overflowed.store(true, Ordering::Relaxed);
        }
    }
}

impl Tap {
    /// What is waiting. A reader that slept here would cost a forwarding thread a wake-up a packet.
    pub fn drain(&self) -> impl Iterator<Item = Tapped> {
        self.tapped.try_iter().take(MAX_TAPPED)
    }

    /// Whether something has been lost since this was last asked.
    pub fn take_overflow(&self) -> bool {
        self.has_overflowed.swap(false, Ordering::Relaxed)
    }
}
