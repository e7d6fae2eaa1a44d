//! A TCP proxy that can cut connections off or slow them down, without any privilege.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::sync::{Arc, OnceLock, Weak};
use std::thread::spawn;
use std::time::Instant;

use parking_lot::Mutex;

use crate::pause;

/// The first command to Redis is within this many bytes of the start of its connection.
const GREETING: usize = 160;

#[derive(Default)]
struct Faults {
    cut: Option<String>,
    delay_ms: u64,
    /// A cut spares the connections that were made after this.
    forgotten: Option<Instant>,
}

/// Who has made a connection.
struct Caller {
    address: SocketAddr,
    /// Where it has connected to. Connections to other places may have the same `address`.
    proxy: SocketAddr,
    greeting: Mutex<Vec<u8>>,
    command: OnceLock<String>,
}

impl Caller {
    /// A link is encrypted, so only its process shows whose it is.
    fn is(&self, name: &str) -> bool {
        let find = || {
            let [from, to] = [self.address, self.proxy].map(|it| it.to_string());
            let socket = Command::new("ss").args(["-Htnp", "src", &from, "dst", &to]).output();
            let socket = String::from_utf8(socket.unwrap().stdout).unwrap();
            let process = socket.split_once("pid=")?.1.split_once(',')?.0;
            std::fs::read_to_string(format!("/proc/{process}/cmdline")).ok()
        };
        String::from_utf8_lossy(&self.greeting.lock()).contains(name)
            || self
                .command
                .get_or_init(|| find().unwrap_or_default())
                .split('\0')
                .any(|it| it == name)
    }
}

/// It stops accepting when it is dropped.
pub struct Proxy {
    /// Where it listens.
    pub address: SocketAddr,
    faults: Arc<Mutex<Faults>>,
}

impl Proxy {
    /// A proxy to `target`, on a free port of the same address.
    pub fn to(target: SocketAddr) -> Self {
        let listener = TcpListener::bind((target.ip(), 0)).unwrap();
        let proxy = Self { address: listener.local_addr().unwrap(), faults: Arc::default() };
        let (faults, own) = (Arc::downgrade(&proxy.faults), proxy.address);
        spawn(move || {
            for near in listener.incoming().flatten().take_while(|_| faults.strong_count() > 0) {
                let Ok(far) = TcpStream::connect(target) else { continue };
                let Ok(address) = near.peer_addr() else { continue };
                let caller = Arc::new(Caller {
                    address,
                    proxy: own,
                    greeting: Mutex::default(),
                    command: OnceLock::new(),
                });
                let clone = |stream: &TcpStream| stream.try_clone().unwrap();
                for (from, to, outward) in [(clone(&near), clone(&far), true), (far, near, false)] {
                    let (faults, caller) = (faults.clone(), Arc::clone(&caller));
                    spawn(move || pump(from, to, outward, &caller, &faults));
                }
            }
        });
        proxy
    }

    /// Holds back, as a partition would, all of each connection that has `name` in its first bytes or in
    /// the command line of its process. An empty name cuts every connection.
    pub fn cut(&self, name: &str) {
        self.faults.lock().cut = Some(name.into());
    }

    /// The same, but only for connections that are open now, as when a firewall forgets them.
    pub fn forget(&self, name: &str) {
        self.faults.lock().forgotten = Some(Instant::now());
        self.cut(name);
    }

    /// Delays each read by this long.
    pub fn slow(&self, delay_ms: u64) {
        self.faults.lock().delay_ms = delay_ms;
    }

    /// Ends all faults. What was held back arrives.
    pub fn heal(&self) {
        *self.faults.lock() = Faults::default();
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        // The listener's thread looks for its owner at each connection.
        self.faults = Arc::default();
        let _ = TcpStream::connect(self.address);
    }
}

fn pump(
    mut from: TcpStream,
    mut to: TcpStream,
    outward: bool,
    caller: &Caller,
    faults: &Weak<Mutex<Faults>>,
) {
    let _ = to.set_nodelay(true);
    let mut buffer = vec![0; 256 << 10];
    let opened = Instant::now();
    let is_cut = |faults: Arc<Mutex<Faults>>| {
        let Faults { cut, forgotten, .. } = &*faults.lock();
        let cut = cut.as_ref().filter(|_| forgotten.is_none_or(|at| opened < at));
        cut.is_some_and(|name| caller.is(name))
    };
    loop {
        let size = from.read(&mut buffer).unwrap_or(0);
        if outward {
            let mut greeting = caller.greeting.lock();
            let room = GREETING - greeting.len();
            greeting.extend(&buffer[..size.min(room)]);
        }
        while faults.upgrade().is_some_and(is_cut) {
            pause(5);
        }
        pause(faults.upgrade().map_or(0, |faults| faults.lock().delay_ms));
        if size == 0 || to.write_all(&buffer[..size]).is_err() {
            let _ = to.shutdown(Shutdown::Both);
            return;
        }
    }
}
