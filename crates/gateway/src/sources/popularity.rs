//! How many streams behind one IP address use one SSRC, on all ports together.
//!
//! Some makes of radio all send the same SSRC. Neighbours are spread over the ports, so one port's
//! table alone would take that SSRC for a single radio's.

use std::collections::hash_map::Entry;
use std::net::IpAddr;
use std::sync::Arc;

use mcptt_wire::Ssrc;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::Stream;

/// A clone shares the counts.
#[derive(Clone, Default)]
pub(super) struct Popularity(Arc<Mutex<FxHashMap<(IpAddr, u32), u32>>>);

impl Popularity {
    pub(super) fn add(&self, stream: &Stream) {
        if let Some(mark) = mark(stream) {
            *self.0.lock().entry(mark).or_default() += 1;
        }
    }

    pub(super) fn remove(&self, stream: &Stream) {
        let Some(mark) = mark(stream) else { return };
        if let Entry::Occupied(mut count) = self.0.lock().entry(mark) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }

    pub(super) fn is_common(&self, ip: IpAddr, Ssrc(ssrc): Ssrc) -> bool {
        self.0.lock().get(&(ip, ssrc)).is_some_and(|count| *count > 1)
    }
}

fn mark(stream: &Stream) -> Option<(IpAddr, u32)> {
    Some((stream.address().ip(), stream.ssrcs().next()?.0))
}
