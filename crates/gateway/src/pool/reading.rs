//! Reading the sockets: floor messages on the control thread, and voice on threads of its own.

use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use mcptt_host::udp::Socket;
use mcptt_host::watchdog::{BEAT_EVERY, Heartbeat};
use rustix::buffer::spare_capacity;
use rustix::event::epoll;
use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
    timerfd_settime,
};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::Pool;
use super::backlog::Packet;
use super::forwarder::{Forwarder, Outcome};
use crate::MAX_DATAGRAM;
use crate::driver::Driver;
use crate::media::Distributor;

/// The most datagrams in one socket's turn, so that a flood on it starves no other.
const MAX_TURN: usize = 64;
/// A thread that forwards nothing for this long is stuck. The largest call's packet takes 50 ms.
const PATIENCE: Duration = Duration::from_secs(1);
/// Stands for a thread's timer where the number of a pair would be.
const TIMER: u64 = u64::MAX;

impl Pool {
    pub(crate) fn read_floor(self: &Arc<Self>, driver: &Rc<Driver>) -> io::Result<()> {
        for pair in 0..self.ports.pairs() {
            let port = self.ports.floor(pair);
            let readiness = UdpSocket::from_std(self.socket(port).duplicate()?)?;
            let (pool, reader) = (Arc::clone(self), Rc::clone(driver));
            driver.spawn(async move {
                let (socket, mut buffer) = (pool.socket(port), [0; MAX_DATAGRAM + 1]);
                loop {
                    let got =
                        readiness.async_io(Interest::READABLE, || socket.receive(&mut buffer));
                    if let Ok(got) = got.await {
                        reader
                            .step(|core| core.handle_datagram(pair, got.from, &buffer[..got.size]));
                    }
                    // A flood on one socket must not keep this thread from all else.
                    tokio::task::coop::consume_budget().await;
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
            // A timeout on each wait would cost each packet more than this costs in all.
            let timer = repeating_timer(BEAT_EVERY)?;
            epoll::add(&poll, &timer, epoll::EventData::new_u64(TIMER), epoll::EventFlags::IN)?;
            let (pool, distributor) = (Arc::clone(self), Arc::clone(distributor));
            let forward = move || pool.forward(&poll, &timer, &distributor);
            mcptt_host::threads::spawn(&format!("media-{thread}"), forward)?;
        }
        Ok(())
    }

    /// Gives each ready socket a turn, and sends what they lead to together.
    fn forward(&self, poll: &OwnedFd, timer: &OwnedFd, distributor: &Distributor) {
        let heartbeat = Heartbeat::start(PATIENCE);
        let mut ready = Vec::with_capacity(self.ports.pairs() + 1);
        let (mut buffer, mut forwarder) = ([0; MAX_DATAGRAM + 1], Forwarder::new(distributor));
        loop {
            let timeout = (!forwarder.backlog.is_empty()).then(Timespec::default);
            // It fails only when a signal interrupts it.
            let _ = epoll::wait(poll, spare_capacity(&mut ready), timeout.as_ref());
            let is_running = distributor.is_running.read();
            if !*is_running {
                return;
            }
            heartbeat.beat();
            forwarder.begin_round();
            for key in ready.drain(..).map(|event: epoll::Event| event.data.u64()) {
                if key == TIMER {
                    let _ = rustix::io::read(timer, &mut [0; 8]);
                } else if !forwarder.backlog.is_full() {
                    let pair = key as usize;
                    let socket = self.socket(self.ports.media(pair));
                    take_turn(socket, &mut buffer, |from, bytes, stamp| {
                        forwarder.take(Packet { pair, from, stamp, bytes }) != Outcome::Forwarded
                    });
                }
            }
            forwarder.end_round();
        }
    }
}

fn repeating_timer(period: Duration) -> io::Result<OwnedFd> {
    let timer =
        timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC | TimerfdFlags::NONBLOCK)?;
    let period = period.try_into().map_err(io::Error::other)?;
    let times = Itimerspec { it_interval: period, it_value: period };
    timerfd_settime(&timer, TimerfdTimerFlags::empty(), &times)?;
    Ok(timer)
}

/// One socket's turn, which goes on while `handle` says so: past what is dropped, is put off, or
/// overtakes the backlog. If those used the turn up, the busiest socket would fall ever further
/// behind, emergencies and all.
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
        let socket = Socket::new(std::net::UdpSocket::bind("127.0.0.1:0").unwrap()).unwrap();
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
