//! The sockets: UDP, and TCP and TLS connections in both directions.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use mcptt_host::recent::Recent;
use mcptt_host::udp::canonical;
use parking_lot::Mutex;
use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{OnceCell, OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tracing::debug;

use super::backlog::Backlog;
use super::framing::{self, Fault, Progress};
use super::udp::Udp;
use super::{Message, Tls};
use crate::{Flow, Protocol};

/// From one IP address, which may be a carrier's NAT.
const MAX_CONNECTIONS_PER_IP: usize = 1024;
/// Messages that wait for one connection. A proxy's may carry a whole group's invitations at once.
const MAX_OUTGOING: usize = 16_384;
/// And their bytes, for all connections together.
const MAX_OUTGOING_BYTES: usize = 128 << 20;
/// A connection is not read while this many wait, so that asking without reading fills nothing.
const BACKED_UP: usize = 32;
/// For connecting, and for a new connection's first message.
const OPENING_TIME: Duration = Duration::from_secs(10);
/// For the rest of a message that has begun, and for a peer to take what we write.
const MESSAGE_TIME: Duration = Duration::from_secs(3);
/// Longer than the longest registration.
const IDLE_TIME: Duration = Duration::from_secs(3700);

/// How long a large request waits for a connection before it goes by UDP. A firewall may never answer.
const TRY_TCP_TIME: Duration = Duration::from_millis(200);
/// How many peers that took no connection are remembered, and for how long.
const MAX_TRIED: usize = 65_536;
const TRIED_TIME: Duration = Duration::from_secs(600);
const BACKLOG_AT_ONCE: usize = 16;

/// What the sockets pass up.
pub(super) type Arrival = (Result<Message, Fault>, Flow);
pub(super) type Outbox = mpsc::Sender<Outgoing>;
/// A message, with its share of [`MAX_OUTGOING_BYTES`].
type Outgoing = (Vec<u8>, OwnedSemaphorePermit);

pub(super) struct Transport {
    pub(super) udp: Arc<Udp>,
    local: SocketAddr,
    tls: Tls,
    max_connections: usize,
    arrivals: mpsc::Sender<Arrival>,
    backlog: Backlog,
    budget: Arc<Semaphore>,
    /// Connections for large requests that are being made, or could not be.
    tried: Mutex<Recent<SocketAddr, Arc<OnceCell<bool>>>>,
    connections: Mutex<(HashMap<Flow, Outbox>, HashMap<IpAddr, usize>)>,
}

impl Transport {
    pub(super) fn new(
        udp: Udp,
        tls: Tls,
        max_connections: usize,
        arrivals: mpsc::Sender<Arrival>,
    ) -> Self {
        Self {
            local: udp.local_addr(),
            udp: udp.into(),
            tls,
            max_connections,
            arrivals,
            backlog: Backlog::default(),
            budget: Semaphore::new(MAX_OUTGOING_BYTES).into(),
            tried: Recent::new(MAX_TRIED, TRIED_TIME).into(),
            connections: Mutex::default(),
        }
    }

    /// Sends without waiting. What cannot be sent is lost, like anything else on a network.
    pub(super) fn send(&self, flow: Flow, bytes: Vec<u8>) {
        if flow.protocol == Protocol::Udp {
            self.udp.send(flow.peer, &bytes);
        } else if let Some(outbox) = self.connection(flow)
            && let Ok(share) = Arc::clone(&self.budget).try_acquire_many_owned(bytes.len() as u32)
        {
            let _ = outbox.try_send((bytes, share));
        }
    }

    pub(super) fn can_reach(&self, peer: SocketAddr) -> bool {
        peer.is_ipv4() == self.local.is_ipv4()
            || self.local.is_ipv6() && self.local.ip().is_unspecified()
    }

    pub(super) fn connection(&self, flow: Flow) -> Option<Outbox> {
        self.connections.lock().0.get(&flow).cloned()
    }

    pub(super) async fn read_datagrams(self: Arc<Self>) {
        let mut buffer = vec![0; usize::from(u16::MAX)];
        loop {
            let Ok((size, peer)) = self.udp.receive(&mut buffer).await else { continue };
            if !self.backlog.takes(&buffer[..size], peer) {
                self.read_datagram(&buffer[..size], peer).await;
            }
        }
    }

    /// A few at a time, so that the requests under way are finished before many more are begun.
    pub(super) async fn read_backlog(self: Arc<Self>) {
        loop {
            for _ in 0..BACKLOG_AT_ONCE {
                let (datagram, peer) = self.backlog.next().await;
                self.read_datagram(&datagram, peer).await;
            }
            tokio::task::yield_now().await;
        }
    }

    async fn read_datagram(&self, datagram: &[u8], peer: SocketAddr) {
        // No datagram may cost the others their reader.
        let read = std::panic::catch_unwind(|| framing::datagram(datagram, peer));
        if let Some(message) = read.ok().and_then(Result::transpose) {
            let _ = self.arrivals.send((message, Flow { protocol: Protocol::Udp, peer })).await;
        }
    }

    pub(super) async fn accept(self: Arc<Self>, listener: TcpListener, protocol: Protocol) {
        loop {
            let Ok((socket, from)) = listener.accept().await else {
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            let flow = Flow { protocol, peer: canonical(from) };
            self.open(flow, async move |transport| {
                let socket = tuned(socket)?;
                Ok(match transport.tls.acceptor.as_ref().filter(|_| protocol == Protocol::Tls) {
                    Some(tls) => Box::new(tls.accept(socket).await?) as Box<dyn Stream>,
                    None => Box::new(socket),
                })
            });
        }
    }

    /// Opens a connection unless there is one. Over TLS, the peer must prove that it is `host`.
    pub(super) fn dial(self: &Arc<Self>, flow: Flow, host: &str) {
        let name = ServerName::try_from(host.to_owned());
        self.open(flow, async move |transport| {
            let socket = transport.connect(flow.peer).await?;
            Ok(match (flow.protocol, &transport.tls.connector, name) {
                (Protocol::Tls, Some(tls), Ok(name)) => {
                    Box::new(tls.connect(name, socket).await?) as Box<dyn Stream>
                }
                (Protocol::Tls, ..) => {
                    return Err(io::Error::other("its certificate cannot be checked"));
                }
                _ => Box::new(socket),
            })
        });
    }

    async fn connect(&self, peer: SocketAddr) -> io::Result<TcpStream> {
        let socket = if peer.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        if !self.local.ip().is_unspecified() {
            socket.bind((self.local.ip(), 0).into())?;
        }
        let socket = socket.connect(peer).await?;
        // If the peer is on this host and does not listen, the kernel may give us its port.
        if socket.local_addr()? == socket.peer_addr()? {
            return Err(io::ErrorKind::ConnectionRefused.into());
        }
        tuned(socket)
    }

    /// Whether there is a TCP connection to `peer`, or one can be made at once. These take at most
    /// half of the connections, since UDP will do for them and not for others.
    pub(super) async fn try_tcp(self: &Arc<Self>, peer: SocketAddr) -> bool {
        let flow = Flow { protocol: Protocol::Tcp, peer };
        if self.connection(flow).is_none()
            && self.connections.lock().0.len() < self.max_connections / 2
        {
            let attempt = {
                let mut tried = self.tried.lock();
                tried.get(&peer).cloned().unwrap_or_else(|| {
                    let attempt = Arc::default();
                    tried.newer().insert(peer, Arc::clone(&attempt));
                    attempt
                })
            };
            let connect = async || {
                let Ok(Ok(socket)) = timeout(TRY_TCP_TIME, self.connect(peer)).await else {
                    return false;
                };
                self.open(flow, async move |_| Ok(Box::new(socket) as Box<dyn Stream>));
                self.tried.lock().remove(&peer);
                true
            };
            attempt.get_or_init(connect).await;
        }
        self.connection(flow).is_some()
    }

    /// Lists a connection at once, so that messages can queue for it, and runs it once it is `ready`.
    fn open<F>(self: &Arc<Self>, flow: Flow, ready: impl FnOnce(Arc<Self>) -> F)
    where
        F: Future<Output = io::Result<Box<dyn Stream>>> + Send + 'static,
    {
        let (flows, sharing) = &mut *self.connections.lock();
        let crowded =
            sharing.get(&flow.peer.ip()).is_some_and(|count| *count >= MAX_CONNECTIONS_PER_IP);
        if flows.contains_key(&flow) || flows.len() >= self.max_connections || crowded {
            return;
        }
        let (outbox, mut queued) = mpsc::channel(MAX_OUTGOING);
        flows.insert(flow, outbox.clone());
        *sharing.entry(flow.peer.ip()).or_default() += 1;

        let (transport, ready) = (Arc::clone(self), timeout(OPENING_TIME, ready(Arc::clone(self))));
        tokio::spawn(async move {
            let run = async {
                let (reader, writer) = tokio::io::split(ready.await??);
                tokio::select! {
                    ended = transport.read(reader, flow, &outbox) => ended,
                    ended = write(writer, &mut queued) => ended,
                    () = transport.arrivals.closed() => Ok(()),
                }
            };
            let ended = run.await;
            debug!(peer = %flow.peer, ?ended, "connection closed");
            let (flows, sharing) = &mut *transport.connections.lock();
            flows.remove(&flow);
            match sharing.get_mut(&flow.peer.ip()) {
                Some(count @ 2..) => *count -= 1,
                _ => drop(sharing.remove(&flow.peer.ip())),
            }
        });
    }

    async fn read(
        &self,
        mut reader: impl AsyncRead + Unpin,
        flow: Flow,
        outbox: &Outbox,
    ) -> io::Result<()> {
        let (mut buffer, mut needs) = (Vec::new(), 1);
        let mut idle_until = Instant::now() + OPENING_TIME;
        let (mut deadline, mut spoken) = (idle_until, false);
        let fault = loop {
            if buffer.len() < needs {
                let begins = buffer.is_empty();
                buffer.reserve(if begins { 512 } else { 4096 });
                match timeout_at(deadline, reader.read_buf(&mut buffer)).await {
                    Ok(Ok(1..)) if begins => deadline = Instant::now() + MESSAGE_TIME,
                    Ok(Ok(1..)) => {}
                    _ if begins => return Ok(()),
                    _ => break framing::cut_short(&buffer, flow.peer),
                }
                continue;
            }
            let taken = match buffer.len() - buffer.trim_ascii_start().len() {
                0 => match framing::stream(&buffer, flow.peer) {
                    Ok(Progress::Complete(message, size)) => {
                        while MAX_OUTGOING - outbox.capacity() >= BACKED_UP {
                            sleep(Duration::from_millis(2)).await;
                        }
                        let _ = self.arrivals.send((Ok(*message), flow)).await;
                        spoken = true;
                        size
                    }
                    Ok(Progress::Needs(size)) => {
                        needs = size;
                        continue;
                    }
                    Err(fault) => break fault,
                },
                // The keep-alive of RFC 5626 clause 3.5.1, and its answer.
                blank => {
                    if buffer.starts_with(b"\r\n\r\n") {
                        self.send(flow, b"\r\n".to_vec());
                    }
                    blank
                }
            };
            (buffer, needs) = (buffer.split_off(taken), 1);
            if spoken {
                idle_until = Instant::now() + IDLE_TIME;
            }
            deadline = if buffer.is_empty() { idle_until } else { Instant::now() + MESSAGE_TIME };
        };
        // The next message cannot be found, so the connection ends, after time for the response.
        let _ = self.arrivals.send((Err(fault), flow)).await;
        sleep(Duration::from_millis(100)).await;
        Err(io::ErrorKind::InvalidData.into())
    }
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

async fn write(
    mut writer: impl AsyncWrite + Unpin,
    queued: &mut mpsc::Receiver<Outgoing>,
) -> io::Result<()> {
    while let Some((bytes, _share)) = queued.recv().await {
        timeout(MESSAGE_TIME, writer.write_all(&bytes)).await??;
        timeout(MESSAGE_TIME, writer.flush()).await??;
    }
    Ok(())
}

fn tuned(socket: TcpStream) -> io::Result<TcpStream> {
    socket.set_nodelay(true)?;
    SockRef::from(&socket)
        .set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(120)))?;
    Ok(socket)
}
