//! Sends UDP datagrams through AF_XDP, past the kernel's UDP and IP layers, and so past its firewall.
//!
//! It takes the routes and the neighbours from the kernel. Whatever it cannot send, it hands back for
//! a socket to send. It needs no BPF program, and receives nothing.

mod batch;
mod follower;
mod frame;
mod kernel;
mod paths;
mod queue;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use mcptt_host::metrics::Registrar;
use nix::errno::Errno;
use prometheus::{IntCounter, Registry};
use rustc_hash::FxHashMap;

use self::batch::Batch;
use self::follower::Follower;
use self::frame::End;
use self::paths::{Entry, Paths};
use self::queue::Queue;

/// Where a datagram goes, and what it holds.
pub type Datagram<'a> = (SocketAddr, &'a [u8]);

/// Why a datagram is left to the socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Detour {
    /// Its listener is on this host.
    Local,
    /// Its route is not known yet, or is not one by plain Ethernet.
    Route,
    /// The kernel has yet to find the next hop, or to check it.
    Neighbour,
    /// It needs to be fragmented.
    Size,
    /// Another process has the interface's queue, or the queue is stuck.
    Queue,
}

const DETOURS: [&str; 5] = ["local", "route", "neighbour", "size", "queue"];

/// What the datagrams have in common.
pub struct Settings {
    /// The addresses that they leave from. For an IP version that has none, the kernel chooses.
    pub sources: Vec<IpAddr>,
    /// How they are marked.
    pub dscp: u8,
    /// The most queues to use on one interface: one for each thread that sends.
    pub queues: usize,
}

/// Whether this process may use AF_XDP. An error says what to do about it.
pub fn check() -> io::Result<()> {
    Queue::check().map_err(|error| {
        let advice = match error.raw_os_error().map(Errno::from_raw) {
            Some(Errno::EAFNOSUPPORT) => {
                "the kernel lacks AF_XDP (CONFIG_XDP_SOCKETS), or a sandbox hides it"
            }
            Some(Errno::EPERM | Errno::EACCES) => "it needs the capability CAP_NET_RAW",
            Some(Errno::ENOBUFS | Errno::ENOMEM) => {
                "it locks 2 MiB for each queue: raise `ulimit -l`, or give it CAP_IPC_LOCK"
            }
            _ => "cannot open an AF_XDP socket",
        };
        io::Error::new(error.kind(), format!("{advice} ({error})"))
    })
}

/// The way out through AF_XDP. It takes an interface's queue when it first has something to send there.
pub struct Sender {
    paths: Arc<Paths>,
    dscp: u8,
    sent: IntCounter,
    detours: [IntCounter; DETOURS.len()],
}

impl Sender {
    /// Starts following the kernel's tables, on a thread that ends when this is dropped.
    pub fn start(settings: Settings, registry: &Registry) -> io::Result<Self> {
        let (paths, dscp) = (Arc::new(Paths::default()), settings.dscp);
        let (follower, followed) = (Follower::new(settings)?, Arc::downgrade(&paths));
        mcptt_host::threads::spawn("xdp-paths", move || follower.run(&followed))?;
        let make = Registrar(registry);
        let help = "Voice packets that were left to a socket, in spite of --media-path xdp.";
        let detours = make.counters("xdp_fallbacks_total", help, "reason", DETOURS);
        Ok(Self {
            paths,
            dscp,
            sent: make.counter("xdp_packets_total", "Voice packets that left through AF_XDP."),
            detours: DETOURS.map(|reason| detours.with_label_values(&[reason])),
        })
    }

    /// Sends what it can from `port`, and says how many went. The rest are returned, to be sent by the
    /// socket next; each listener then gets its datagrams in order. One `lane` always uses one queue.
    pub fn send<'a>(
        &self,
        port: u16,
        lane: usize,
        datagrams: &[Datagram<'a>],
    ) -> (usize, Vec<Datagram<'a>>) {
        let known = self.paths.known.read();
        let (mut batch, mut rest) = (Batch::new(lane), Vec::new());
        // A later datagram must not overtake one that waits for the socket.
        let mut diverted = FxHashMap::default();
        for &(to, payload) in datagrams {
            let outcome = match (diverted.get(&to), known.get(&to.ip())) {
                (Some(why), _) => Err(*why),
                (None, Some(entry)) => self.add(&mut batch, entry, port, (to, payload)),
                (None, None) => {
                    self.paths.want(to.ip());
                    Err(Detour::Route)
                }
            };
            if let Err(why) = outcome {
                self.detours[why as usize].inc();
                diverted.insert(to, why);
                rest.push((to, payload));
            }
        }
        let sent = batch.finish();
        self.sent.inc_by(sent as u64);
        (sent, rest)
    }

    fn add<'a>(
        &self,
        batch: &mut Batch<'a>,
        entry: &'a Entry,
        port: u16,
        (to, payload): Datagram<'a>,
    ) -> Result<(), Detour> {
        // A store would take the entry's cache line from the other threads.
        if !entry.is_used.load(Relaxed) {
            entry.is_used.store(true, Relaxed);
        }
        let path = entry.path.as_ref().map_err(|why| *why)?;
        if frame::packet_length(to.ip(), payload.len()) > path.mtu {
            return Err(Detour::Size);
        }
        let from = End { mac: path.source_mac, address: (path.source, port).into() };
        let to =
            End { mac: path.next_hop.mac_for_a_frame().ok_or(Detour::Neighbour)?, address: to };
        batch.add(&path.interface, from, to, self.dscp, payload)
    }
}
