//! Reading the sockets: floor messages on the control thread, and voice on threads of its own.

use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use mcptt_udp::{Socket, canonical};
use rustix::buffer::spare_capacity;
use rustix::event::epoll;
use rustix::time::{ClockId, clock_gettime};
use tokio::time::Instant;

use super::Pool;
use crate::MAX_DATAGRAM;
use crate::core::Core;
use crate::media::{Arrival, Distributor, Outbox, Strain};
use crate::metrics::Dropped;

/// The kernel stamps datagrams by the wall clock. A step of that must not look like a talker's silence.
const MAX_AGE: Duration = Duration::from_millis(250);
/// Voice that has waited this long is not played. The links have ended meanwhile, so its call may have
/// moved, and another have the floor.
const STALE: Duration = Duration::from_secs(1);
/// The most datagrams in one socket's turn, so that a flood on it starves no other.
const MAX_TURN: usize = 64;

impl Pool {
    pub(crate) fn read_floor(&self, core: &Rc<Core>) -> io::Result<()> {
        for pair in 0..self.ports.pairs() {
            let socket = self.socket(self.ports.floor(pair)).duplicate()?;
            let (socket, core) = (tokio::net::UdpSocket::from_std(socket)?, Rc::clone(core));
            tokio::task::spawn_local(async move {
                let mut buffer = [0; MAX_DATAGRAM + 1];
                loop {
                    if let Ok((size, from)) = socket.recv_from(&mut buffer).await {
                        core.receive_floor(pair, canonical(from), &buffer[..size]);
                    }
                }
            });
        }
        Ok(())
    }

    /// Each socket is read by one thread, which keeps a talker's packets in order.
    pub(crate) fn read_media(
        self: &Arc<Self>,
        distributor: &Arc<Distributor>,
        threads: usize,
    ) -> io::Result<()> {
        let threads = threads.clamp(1, self.ports.pairs());
        for thread in 0..threads {
            let poll = epoll::create(epoll::CreateFlags::CLOEXEC)?;
            for pair in (thread..self.ports.pairs()).step_by(threads) {
                let key = epoll::EventData::new_u64(pair as u64);
                epoll::add(&poll, self.socket(self.ports.media(pair)), key, epoll::EventFlags::IN)?;
            }
            let (pool, distributor) = (Arc::clone(self), Arc::clone(distributor));
            let builder = std::thread::Builder::new().name(format!("media-{thread}"));
            builder.spawn(move || pool.forward(&poll, &distributor))?;
        }
        Ok(())
    }

    /// Gives each ready socket a turn, and sends what they lead to together.
    fn forward(&self, poll: &OwnedFd, distributor: &Distributor) -> ! {
        let mut ready = Vec::with_capacity(self.ports.pairs());
        let (mut buffer, mut outbox) = ([0; MAX_DATAGRAM + 1], Outbox::default());
        let mut strain = Strain::new(Instant::now());
        loop {
            // It fails only when a signal interrupts it.
            let _ = epoll::wait(poll, spare_capacity(&mut ready), None);
            let (woke, clock) = (Instant::now(), SystemTime::now());
            for pair in ready.drain(..).map(|event: epoll::Event| event.data.u64() as usize) {
                let socket = self.socket(self.ports.media(pair));
                take_turn(socket, &mut buffer, |from, datagram, stamp| {
                    let age = clock.duration_since(stamp).unwrap_or_default();
                    if age > STALE {
                        distributor.metrics.dropped(Dropped::Stale).inc();
                        return true;
                    }
                    let age = age.min(MAX_AGE);
                    let expendable = strain.handle_packet(woke, age);
                    let arrival = Arrival { at: woke - age, expendable };
                    distributor.receive(pair, from, datagram, arrival, &mut outbox);
                    expendable
                });
            }
            distributor.flush(&mut outbox);
            let used = || clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default();
            if let Some(until) = strain.handle_work(Instant::now(), used) {
                *distributor.congested_until.lock() = Some(until);
            }
        }
    }
}

/// One socket's turn, which ends with the first datagram that `handle` does not find expendable.
/// If those used the turn up, the busiest socket would fall ever further behind, emergencies and all.
fn take_turn(
    socket: &Socket,
    buffer: &mut [u8],
    mut handle: impl FnMut(SocketAddr, &[u8], SystemTime) -> bool,
) {
    for _ in 0..MAX_TURN {
        let Ok(got) = socket.receive(buffer) else { return };
        if !handle(got.from, &buffer[..got.size], got.at.unwrap_or_else(SystemTime::now)) {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_turn_goes_on_past_what_is_expendable_but_not_for_ever() {
        let socket = crate::pool::open("127.0.0.1:0".parse().unwrap(), 0).unwrap();
        let expendable = [&[0, 1, 1, 0][..], &[1; MAX_TURN + 2]].concat();
        for mark in expendable {
            socket.send(&[], &[(socket.local_addr(), &[mark])]);
        }
        let turn = |()| {
            let mut taken = 0;
            take_turn(&socket, &mut [0], |_, datagram, _| {
                taken += 1;
                datagram == [1]
            });
            taken
        };
        assert_eq!([(); 5].map(turn), [1, 3, MAX_TURN, 2, 0]);
    }
}
