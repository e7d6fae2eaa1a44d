//! Frames on their way into the queues, of which one is held at a time.

use parking_lot::MutexGuard;
use tracing::warn;

use crate::Detour;
use crate::frame::{End, MAX_HEADERS, Payload, write_headers};
use crate::paths::Interface;
use crate::queue::{Queue, Stuck};

pub(crate) struct Batch<'a> {
    lane: usize,
    held: Option<(&'a Interface, MutexGuard<'a, Option<Queue>>)>,
    /// The latest, which the next listener most likely gets too.
    payload: Payload<'a>,
    sent: usize,
}

impl<'a> Batch<'a> {
    pub(crate) fn new(lane: usize) -> Self {
        Self { lane, held: None, payload: Payload::default(), sent: 0 }
    }

    pub(crate) fn add(
        &mut self,
        interface: &'a Interface,
        from: End,
        to: End,
        dscp: u8,
        payload: &'a [u8],
    ) -> Result<(), Detour> {
        if !self.held.as_ref().is_some_and(|(held, _)| std::ptr::eq(*held, interface)) {
            self.release();
        }
        let lock = || (interface, interface.0[self.lane % interface.0.len()].lock());
        let (_, slot) = self.held.get_or_insert_with(lock);
        let queue = slot.as_mut().ok_or(Detour::Queue)?;
        if !std::ptr::eq(self.payload.bytes, payload) {
            self.payload = Payload::new(payload);
        }
        let mut room = [0; MAX_HEADERS];
        let headers = write_headers(&mut room, from, to, dscp, self.payload);
        if let Err(Stuck) = queue.push(headers, payload) {
            close(slot);
            return Err(Detour::Queue);
        }
        if queue.is_batch_full() {
            self.sent += flush(slot);
        }
        Ok(())
    }

    /// How many frames have left.
    pub(crate) fn finish(mut self) -> usize {
        self.release();
        self.sent
    }

    fn release(&mut self) {
        if let Some((_, mut slot)) = self.held.take() {
            self.sent += flush(&mut slot);
        }
    }
}

fn flush(slot: &mut Option<Queue>) -> usize {
    slot.as_mut().map_or(Ok(0), Queue::flush).unwrap_or_else(|Stuck| {
        close(slot);
        0
    })
}

fn close(slot: &mut Option<Queue>) {
    warn!("an AF_XDP queue is stuck: voice goes by the socket until it is open again");
    *slot = None;
}
