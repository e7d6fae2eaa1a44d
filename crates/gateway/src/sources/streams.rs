//! One port's streams, indexed by all that a packet can be matched on.

use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::net::{IpAddr, SocketAddr};
use std::ops::Index;

use hashbrown::HashTable;
use mcptt_wire::Ssrc;
use rustc_hash::{FxBuildHasher, FxHashMap};
use slab::Slab;

use super::Stream;
use super::popularity::Popularity;

pub(super) type Key = u32;

pub(super) struct Streams<T> {
    /// Boxed, since a slab never gives back its largest size.
    all: Slab<Box<(Stream, T)>>,
    /// By signalled address. That is in the stream, and a copy here would be eight times the key.
    signalled: HashTable<Key>,
    learned: FxHashMap<SocketAddr, Key>,
    by_ssrc: BTreeSet<(u32, Key)>,
    /// Under each of a stream's IP addresses, with whether it has been heard.
    by_ip: BTreeSet<(IpAddr, bool, Key)>,
    pub(super) unheard: BTreeSet<Key>,
    pub(super) popularity: Popularity,
}

impl<T> Index<Key> for Streams<T> {
    type Output = Stream;

    fn index(&self, key: Key) -> &Stream {
        &self.all[key as usize].0
    }
}

impl<T> Streams<T> {
    pub(super) fn new(popularity: Popularity) -> Self {
        Self {
            all: Slab::new(),
            signalled: HashTable::new(),
            learned: FxHashMap::default(),
            by_ssrc: BTreeSet::new(),
            by_ip: BTreeSet::new(),
            unheard: BTreeSet::new(),
            popularity,
        }
    }

    pub(super) fn insert(&mut self, stream: Stream, value: T) {
        let signalled = stream.signalled;
        let key = self.all.insert(Box::new((stream, value)));
        let key = Key::try_from(key).expect("memory runs out sooner");
        let rehash = |key: &Key| hash(self.all[*key as usize].0.signalled);
        self.signalled.insert_unique(hash(signalled), key, rehash);
        self.list(key);
    }

    pub(super) fn remove(&mut self, signalled: SocketAddr) -> Option<Stream> {
        let key = self.signalled(signalled)?;
        self.signalled.find_entry(hash(signalled), |it| *it == key).ok()?.remove();
        self.unlist(key);
        Some(self.all.remove(key as usize).0)
    }

    /// Changes a stream, and its place in the indexes.
    pub(super) fn edit(&mut self, key: Key, change: impl FnOnce(&mut Stream)) {
        self.unlist(key);
        self.touch(key, change);
        self.list(key);
    }

    /// Changes a stream, but neither its findings nor its clues.
    pub(super) fn touch(&mut self, key: Key, change: impl FnOnce(&mut Stream)) {
        change(&mut self.all[key as usize].0);
    }

    pub(super) fn value(&self, key: Key) -> &T {
        &self.all[key as usize].1
    }

    pub(super) fn signalled(&self, address: SocketAddr) -> Option<Key> {
        self.signalled.find(hash(address), |key| self[*key].signalled == address).copied()
    }

    pub(super) fn is_learned(&self, address: SocketAddr) -> bool {
        self.learned.contains_key(&address)
    }

    /// The stream that was found at `address`, or else the one that signalled it.
    pub(super) fn at(&self, address: SocketAddr) -> Option<Key> {
        self.learned.get(&address).copied().or_else(|| self.signalled(address))
    }

    pub(super) fn with_ssrc(&self, Ssrc(ssrc): Ssrc) -> impl Iterator<Item = Key> {
        self.by_ssrc.range((ssrc, 0)..=(ssrc, Key::MAX)).map(|(_, key)| *key)
    }

    /// The streams that may come from `ip`.
    pub(super) fn behind(&self, ip: IpAddr) -> impl Iterator<Item = Key> {
        self.by_ip.range((ip, false, 0)..=(ip, true, Key::MAX)).map(|(.., key)| *key)
    }

    pub(super) fn unheard_behind(&self, ip: IpAddr) -> impl Iterator<Item = Key> {
        self.by_ip.range((ip, false, 0)..=(ip, false, Key::MAX)).map(|(.., key)| *key)
    }

    fn list(&mut self, key: Key) {
        let stream = &self.all[key as usize].0;
        self.popularity.add(stream);
        self.learned.extend(stream.findings.learned.map(|address| (address, key)));
        self.by_ssrc.extend(stream.ssrcs().map(|ssrc| (ssrc.0, key)));
        self.by_ip.extend(stream.ips().map(|ip| (ip, stream.is_heard(), key)));
        if !stream.is_heard() {
            self.unheard.insert(key);
        }
    }

    fn unlist(&mut self, key: Key) {
        let stream = &self.all[key as usize].0;
        if let Some(address) = stream.findings.learned {
            self.learned.remove(&address);
        }
        for ssrc in stream.ssrcs() {
            self.by_ssrc.remove(&(ssrc.0, key));
        }
        for ip in stream.ips() {
            self.by_ip.remove(&(ip, stream.is_heard(), key));
        }
        self.unheard.remove(&key);
        self.popularity.remove(stream);
    }
}

fn hash(address: SocketAddr) -> u64 {
    FxBuildHasher.hash_one(address)
}
