//! The thread that looks paths up and follows their changes, so that no packet waits for netlink.

use std::collections::hash_map::Entry as Slot;
use std::io;
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use mcptt_host::udp::{Netlink, neighbour_ip};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::neighbour::NeighbourMessage;
use nix::libc;
use nix::poll::{PollFd, PollFlags, poll};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use tracing::{info, warn};

use crate::frame::ETHERNET_HEADER;
use crate::kernel::{self, Ethernet, Neighbour};
use crate::paths::{Entry, Interface, NextHop, Path, Paths};
use crate::queue::{MAX_FRAME, Queue};
use crate::{Detour, Settings};

const CHANGES: libc::c_int = libc::RTMGRP_LINK
    | libc::RTMGRP_NEIGH
    | libc::RTMGRP_IPV4_IFADDR
    | libc::RTMGRP_IPV4_ROUTE
    | libc::RTMGRP_IPV4_RULE
    | libc::RTMGRP_IPV6_IFADDR
    | libc::RTMGRP_IPV6_ROUTE;
/// A new listener's voice goes by the socket for about this long.
const TICK_MS: u8 = 20;
/// The kernel announces no change of a path's MTU, so all are looked up again this often.
const REFRESH: Duration = Duration::from_secs(10);
const REOPEN: Duration = Duration::from_millis(250);
/// Listeners beyond these go by the socket.
const MAX_PATHS: usize = 1 << 20;
/// Of the kernel's announcements in one tick, so that a storm of them holds nothing else up.
const MAX_NEWS: usize = 4096;

pub(crate) struct Follower {
    settings: Settings,
    questions: Netlink,
    changes: Netlink,
    interfaces: FxHashMap<u32, Arc<Interface>>,
    /// What has been looked up since the last refresh.
    ethernets: FxHashMap<u32, Option<Ethernet>>,
    next_hops: FxHashMap<(u32, IpAddr), Arc<NextHop>>,
}

impl Follower {
    pub(crate) fn new(settings: Settings) -> io::Result<Self> {
        Ok(Self {
            settings,
            questions: Netlink::open()?,
            changes: Netlink::subscribe(CHANGES as u32)?,
            interfaces: FxHashMap::default(),
            ethernets: FxHashMap::default(),
            next_hops: FxHashMap::default(),
        })
    }

    /// Runs until `paths` is dropped.
    pub(crate) fn run(mut self, paths: &Weak<Paths>) {
        let (mut refreshed, mut reopened) = (Instant::now(), Instant::now());
        while let Some(paths) = paths.upgrade() {
            let _ = poll(&mut [PollFd::new(self.changes.as_fd(), PollFlags::POLLIN)], TICK_MS);
            let have_routes_changed = self.read_changes();
            if refreshed.elapsed() >= REFRESH {
                paths.known.write().retain(|_, entry| entry.is_used.swap(false, Relaxed));
                refreshed = Instant::now();
                self.refresh(&paths);
            } else if have_routes_changed {
                self.refresh(&paths);
            }
            self.add_wanted(&paths);
            if reopened.elapsed() >= REOPEN {
                reopened = Instant::now();
                self.reopen_queues();
            }
        }
    }

    /// Applies what has changed among the neighbours, and says whether anything else may have.
    fn read_changes(&self) -> bool {
        let mut is_anything_else = false;
        for _ in 0..MAX_NEWS {
            let news = match self.changes.news() {
                Ok(news) => news,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(_) => return true,
            };
            for message in news {
                match message {
                    RouteNetlinkMessage::NewNeighbour(entry) => {
                        self.set_neighbour(&entry, kernel::read_neighbour(&entry));
                    }
                    RouteNetlinkMessage::DelNeighbour(entry) => self.set_neighbour(&entry, None),
                    _ => is_anything_else = true,
                }
            }
        }
        is_anything_else
    }

    fn set_neighbour(&self, entry: &NeighbourMessage, neighbour: Option<Neighbour>) {
        let key = neighbour_ip(entry).map(|ip| (entry.header.ifindex, ip));
        if let Some(next_hop) = key.and_then(|key| self.next_hops.get(&key)) {
            next_hop.set(neighbour);
        }
    }

    /// Each old path serves until its new one is known.
    fn refresh(&mut self, paths: &Paths) {
        self.ethernets.clear();
        self.next_hops.clear();
        let listeners: Vec<_> = paths.known.read().keys().copied().collect();
        for ip in listeners {
            let path = self.look_up(ip);
            if let Some(entry) = paths.known.write().get_mut(&ip) {
                entry.path = path;
            }
        }
        let (questions, interfaces) = (&self.questions, &mut self.interfaces);
        interfaces.retain(|index, _| kernel::ethernet(questions, *index).is_some());
    }

    fn add_wanted(&mut self, paths: &Paths) {
        let wanted = std::mem::take(&mut *paths.wanted.lock());
        let room = MAX_PATHS.saturating_sub(paths.known.read().len());
        for ip in wanted.into_iter().take(room) {
            let entry = Entry { path: self.look_up(ip), is_used: true.into() };
            paths.known.write().insert(ip, entry);
        }
    }

    fn look_up(&mut self, to: IpAddr) -> Result<Path, Detour> {
        let (questions, settings) = (&self.questions, &self.settings);
        let from = settings.sources.iter().copied().find(|ip| ip.is_ipv4() == to.is_ipv4());
        let route = kernel::route(questions, from, to)?;
        let ethernet = self.ethernets.entry(route.interface);
        let ethernet = ethernet.or_insert_with(|| kernel::ethernet(questions, route.interface));
        let Ethernet { mac, mtu } = ethernet.ok_or(Detour::Route)?;

        let next_hop =
            self.next_hops.entry((route.interface, route.next_hop)).or_insert_with(|| {
                let next_hop = NextHop::default();
                next_hop.set(kernel::look_up_neighbour(questions, route.interface, route.next_hop));
                Arc::new(next_hop)
            });
        let interface = match self.interfaces.entry(route.interface) {
            Slot::Occupied(known) => known.into_mut(),
            Slot::Vacant(new) => new.insert(Arc::new(open(route.interface, settings.queues))),
        };
        Ok(Path {
            interface: Arc::clone(interface),
            source: route.source,
            source_mac: mac,
            next_hop: Arc::clone(next_hop),
            mtu: (route.mtu.unwrap_or(mtu).min(mtu) as usize).min(MAX_FRAME - ETHERNET_HEADER),
        })
    }

    /// A queue comes free when the gateway that had it has ended.
    fn reopen_queues(&self) {
        for (interface, queues) in &self.interfaces {
            for (number, slot) in (0..).zip(&queues.0).filter(|(_, slot)| slot.lock().is_none()) {
                if let Ok(queue) = Queue::open(*interface, number) {
                    info!(interface, number, "took an AF_XDP queue");
                    *slot.lock() = Some(queue);
                }
            }
        }
    }
}

/// Up to `wanted` of an interface's queues.
fn open(interface: u32, wanted: usize) -> Interface {
    let mut queues = Vec::new();
    for number in (0..).take(wanted.max(1)) {
        let queue = Queue::open(interface, number);
        match &queue {
            Ok(_) => info!(interface, number, "took an AF_XDP queue"),
            // The interface has no more.
            Err(error) if number > 0 && error.kind() == io::ErrorKind::InvalidInput => break,
            Err(error) => {
                warn!(interface, number, %error, "no AF_XDP queue yet: voice goes by the socket")
            }
        }
        queues.push(Mutex::new(queue.ok()));
    }
    Interface(queues)
}
