//! How each listener is reached. The threads that send only read this; the follower writes it.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::{Mutex, RwLock};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::Detour;
use crate::frame::Mac;
use crate::kernel::Neighbour;
use crate::queue::Queue;

/// Addresses that wait to be looked up. One that finds no room asks again with its next packet.
const MAX_WANTED: usize = 16_384;

#[derive(Default)]
pub(crate) struct Paths {
    pub(crate) known: RwLock<FxHashMap<IpAddr, Entry>>,
    pub(crate) wanted: Mutex<FxHashSet<IpAddr>>,
}

impl Paths {
    pub(crate) fn want(&self, ip: IpAddr) {
        let mut wanted = self.wanted.lock();
        if wanted.len() < MAX_WANTED {
            wanted.insert(ip);
        }
    }
}

pub(crate) struct Entry {
    pub(crate) path: Result<Path, Detour>,
    /// Since the follower last looked. One that is not used is forgotten.
    pub(crate) is_used: AtomicBool,
}

pub(crate) struct Path {
    pub(crate) interface: Arc<Interface>,
    pub(crate) source: IpAddr,
    pub(crate) source_mac: Mac,
    pub(crate) next_hop: Arc<NextHop>,
    /// The longest IP packet.
    pub(crate) mtu: usize,
}

/// The transmit queues that are used on an interface. One is `None` while it cannot be had.
pub(crate) struct Interface(pub(crate) Vec<Mutex<Option<Queue>>>);

/// A router, or a listener on the same network.
#[derive(Default)]
pub(crate) struct NextHop {
    /// Its six octets, and then 1 if they are known. A lock would cost each frame more.
    mac: AtomicU64,
    is_stale: AtomicBool,
}

impl NextHop {
    pub(crate) fn set(&self, neighbour: Option<Neighbour>) {
        let octets =
            neighbour.map(|Neighbour { mac: [a, b, c, d, e, f], .. }| [a, b, c, d, e, f, 1, 0]);
        self.mac.store(octets.map_or(0, u64::from_ne_bytes), Relaxed);
        self.is_stale.store(neighbour.is_some_and(|it| it.is_stale), Relaxed);
    }

    /// Where to send the next frame. The kernel checks a stale neighbour only if it sends to it
    /// itself, so one datagram is left to it.
    pub(crate) fn mac_for_a_frame(&self) -> Option<Mac> {
        let needs_check = self.is_stale.load(Relaxed) && self.is_stale.swap(false, Relaxed);
        let [mac @ .., is_known, _] = self.mac.load(Relaxed).to_ne_bytes();
        (is_known == 1 && !needs_check).then_some(mac)
    }
}
