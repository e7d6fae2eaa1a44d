//! What a media thread does with the voice that it reads: forward it, put it off, or drop it.

use std::time::{Duration, SystemTime};

use rustix::time::{ClockId, clock_gettime};
use tokio::time::Instant;

use super::backlog::{Backlog, Packet};
use crate::media::{Arrival, Distributor, Outbox, Overload};
use crate::metrics::Dropped;

/// The kernel stamps datagrams by the wall clock. A step of that must not look like a talker's silence.
const MAX_AGE: Duration = Duration::from_millis(250);
/// Voice that has waited this long is not played. The links have ended meanwhile, so its call may have
/// moved, and another have the floor.
const STALE: Duration = Duration::from_secs(1);
/// How many packets of the backlog are forwarded before the sockets are read again: 2 ms of work, in
/// calls of twenty.
const BACKLOG_TURN: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Forwarded,
    /// It is urgent, and was forwarded ahead of the backlog.
    Overtook,
    PutOff,
    /// It is too late to be worth forwarding, unless it is urgent.
    Expendable,
}

pub(super) struct Forwarder<'a> {
    distributor: &'a Distributor,
    outbox: Outbox,
    overload: Overload,
    pub(super) backlog: Backlog,
    /// When the round began, by both clocks.
    began: (Instant, SystemTime),
}

impl<'a> Forwarder<'a> {
    pub(super) fn new(distributor: &'a Distributor) -> Self {
        Self {
            distributor,
            outbox: Outbox::default(),
            overload: Overload::new(Instant::now()),
            backlog: Backlog::default(),
            began: (Instant::now(), SystemTime::now()),
        }
    }

    pub(super) fn begin_round(&mut self) {
        self.began = (Instant::now(), SystemTime::now());
    }

    pub(super) fn take(&mut self, packet: Packet<&[u8]>) -> Outcome {
        let (now, Packet { pair, from, bytes, stamp }) = (self.began.0, &packet);
        if !self.backlog.takes(now, self.age(*stamp)) {
            self.forward(&packet)
        } else if self.distributor.is_urgent(*pair, *from, bytes, now) {
            self.forward(&packet);
            Outcome::Overtook
        } else {
            self.backlog.push(packet);
            Outcome::PutOff
        }
    }

    /// Sends what the round has led to, and then some of the backlog.
    pub(super) fn end_round(&mut self) {
        self.flush();
        let mut forwarded = 0;
        while forwarded < BACKLOG_TURN
            && let Some(packet) = self.backlog.pop()
        {
            forwarded += usize::from(self.forward(&packet) == Outcome::Forwarded);
        }
        self.flush();
        let used = || clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default();
        if let Some(until) = self.overload.handle_work(Instant::now(), used) {
            *self.distributor.congested_until.lock() = Some(until);
        }
    }

    fn age(&self, stamp: SystemTime) -> Duration {
        self.began.1.duration_since(stamp).unwrap_or_default()
    }

    fn forward(&mut self, packet: &Packet<impl AsRef<[u8]>>) -> Outcome {
        let (now, age) = (self.began.0, self.age(packet.stamp));
        if age > STALE {
            self.distributor.metrics.dropped(Dropped::Stale).inc();
            return Outcome::Expendable;
        }
        let age = age.min(MAX_AGE);
        let expendable = self.overload.handle_packet(now, age);
        let arrival = Arrival { at: now - age, expendable };
        let Packet { pair, from, bytes, .. } = packet;
        self.distributor.receive(*pair, *from, bytes.as_ref(), arrival, &mut self.outbox);
        if expendable { Outcome::Expendable } else { Outcome::Forwarded }
    }

    fn flush(&mut self) {
        if self.outbox.has_urgent {
            self.backlog.handle_emergency_voice(self.began.0);
        }
        self.distributor.flush(&mut self.outbox);
    }
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;
    use std::sync::Arc;

    use mcptt_floor::LegId;

    use super::*;
    use crate::media::distributor_for_tests;
    use crate::sources::Stream;

    #[test]
    fn emergency_voice_that_passes_a_backlog_does_not_use_up_its_sockets_turn() {
        let distributor = distributor_for_tests();
        let [ordinary, emergency] = [1, 2].map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
        let channel = distributor.channel("mayday".parse().unwrap());
        channel.table.lock().urgent = true;
        let stream = Stream::new(emergency, Default::default(), Default::default(), None);
        distributor.sources[0].lock().insert(stream, (Arc::clone(&channel), LegId(0)));

        let mut forwarder = Forwarder::new(&distributor);
        forwarder.backlog.handle_emergency_voice(Instant::now());
        let now = forwarder.began.1;
        let late = now - Duration::from_millis(10);
        let outcomes =
            [(emergency, now), (ordinary, late), (emergency, now)].map(|(from, stamp)| {
                forwarder.take(Packet { pair: 0, from, stamp, bytes: &[0x80; 13] })
            });
        assert_eq!(outcomes, [Outcome::Forwarded, Outcome::PutOff, Outcome::Overtook]);
    }
}
