//! The media distributor. Voice goes from socket to socket here, and never near a link or an actor.

mod buffer;
mod channel;
mod outbox;
mod rtp;
mod strain;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use mcptt_cluster::CallId;
use mcptt_floor::LegId;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::Instant;

use self::buffer::Buffer;
pub(crate) use self::channel::{Party, Table};
pub(crate) use self::outbox::Outbox;
use self::rtp::Content;
pub(crate) use self::strain::Strain;
use crate::directory::Directory;
use crate::metrics::{Dropped, Metrics};
use crate::{Config, Outlet, PortRange};

/// Signs that wait for the control thread. One that finds no room is given again by a later packet.
const MAX_SIGNS: usize = 16_384;

/// One call's voice.
pub(crate) struct Channel {
    pub(crate) call: CallId,
    pub(crate) table: Mutex<Table>,
}

/// What the media threads tell the control thread about a leg.
pub(crate) enum Sign {
    /// A run of permitted voice began then.
    Talking(Instant),
    Stray,
    BufferFull,
    /// Its address has changed.
    Moved,
}

/// When a datagram reached its socket.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub(crate) at: Instant,
    /// It is late on an overloaded thread, and is forwarded only if it is urgent.
    pub(crate) expendable: bool,
}

/// A leg of a call.
pub(crate) type Speaker = (Arc<Channel>, LegId);

pub(crate) struct Distributor {
    /// One for each port pair. It is locked before any table.
    pub(crate) directories: Vec<Mutex<Directory<Speaker>>>,
    ports: PortRange,
    outlet: Arc<dyn Outlet>,
    signs: mpsc::Sender<(Speaker, Sign)>,
    buffered_bytes: Arc<AtomicUsize>,
    pub(crate) congested_until: Mutex<Option<Instant>>,
    metrics: Metrics,
}

impl Distributor {
    pub(crate) fn new(
        config: &Config,
        outlet: Arc<dyn Outlet>,
        metrics: Metrics,
    ) -> (Self, mpsc::Receiver<(Speaker, Sign)>) {
        let (ports, (signs, inbox)) = (config.ports, mpsc::channel(MAX_SIGNS));
        let directories = (0..ports.pairs()).map(|_| Directory::new(config.nat_learning).into());
        let (directories, (buffered_bytes, congested_until)) =
            (directories.collect(), Default::default());
        (
            Self { directories, ports, outlet, signs, buffered_bytes, congested_until, metrics },
            inbox,
        )
    }

    pub(crate) fn channel(&self, call: CallId) -> Arc<Channel> {
        let table = Table::new(Buffer::new(Arc::clone(&self.buffered_bytes)));
        Arc::new(Channel { call, table: table.into() })
    }

    pub(crate) fn is_congested(&self) -> bool {
        *self.congested_until.lock() > Some(Instant::now())
    }

    /// A datagram on the voice port of `pair`.
    pub(crate) fn receive(
        &self,
        pair: usize,
        from: SocketAddr,
        datagram: &[u8],
        arrival: Arrival,
        outbox: &mut Outbox,
    ) {
        match self.route(pair, from, datagram, arrival, outbox) {
            Ok(()) => self.metrics.received.inc(),
            Err(reason) => self.metrics.dropped(reason).inc(),
        }
    }

    fn route(
        &self,
        pair: usize,
        from: SocketAddr,
        datagram: &[u8],
        arrival: Arrival,
        outbox: &mut Outbox,
    ) -> Result<(), Dropped> {
        let content = rtp::classify(datagram).ok_or(Dropped::Malformed)?;
        let mut directory = self.directories[pair].lock();
        let found = directory.find(from)?;
        let (channel, leg) = found.value;
        let sign = |sign| self.signs.try_send((found.value.clone(), sign)).is_ok();
        let mut table = channel.table.lock();
        if let Some((learned, party)) = found.moved.zip(table.party(*leg)) {
            party.learned = learned;
            self.metrics.learned.inc_by(learned.is_some().into());
            sign(Sign::Moved);
        }
        match content {
            Content::KeepAlive => Err(Dropped::KeepAlive),
            Content::Voice => table.receive(arrival, *leg, datagram, outbox, sign),
        }
    }

    pub(crate) fn flush(&self, outbox: &mut Outbox) {
        outbox.drain(|pair, batch| {
            let sent = self.outlet.send(self.ports.media(pair), batch);
            self.metrics.forwarded.inc_by(sent as u64);
            if sent < batch.len() {
                self.metrics.dropped(Dropped::SendFailed).inc_by((batch.len() - sent) as u64);
            }
        });
    }

    /// Plays a channel's buffered voice at the pace at which it was spoken.
    pub(crate) async fn play_out(self: Arc<Self>, channel: Arc<Channel>) {
        let (mut outbox, mut due) = (Outbox::default(), Instant::now());
        loop {
            let pause = {
                // Sent under the lock, so that live voice cannot overtake the last packet.
                let mut table = channel.table.lock();
                let pause = table.play(&mut outbox);
                self.flush(&mut outbox);
                pause
            };
            let Some(pause) = pause else { return };
            due += pause;
            tokio::time::sleep_until(due).await;
        }
    }
}
