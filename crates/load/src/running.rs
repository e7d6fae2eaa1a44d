//! The loop that runs all radios.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::buffer::spare_capacity;
use rustix::event::{Timespec, epoll};

use crate::report::Tally;
use crate::schedule::Schedule;
use crate::talker::{Talker, read_stamp};
use crate::{Field, Report};

/// The loop sleeps, and no datagram wakes it: on loopback the server would pay for that wake-up.
const TICK: Duration = Duration::from_millis(1);
/// Datagrams read before the talkers get their turn again.
const BATCH: usize = 512;
/// For the last presses to be answered; and then for the last voice to arrive.
const PATIENCE: Duration = Duration::from_secs(1);
const LAST_VOICE: Duration = Duration::from_millis(400);

/// The longest that is spent on what waits in the sockets, before and after a run.
const DRAIN_TIME: Duration = Duration::from_secs(10);

pub(crate) fn now() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

#[derive(Default)]
struct Call {
    talker: Option<Talker>,
    next_press: Option<Duration>,
    frames: u32,
    /// The entry in the heap that counts.
    wake: Option<Duration>,
}

struct Run<'a> {
    field: &'a Field,
    schedule: Schedule,
    calls: Vec<Call>,
    wakes: BinaryHeap<Reverse<(Duration, usize)>>,
    tally: Tally,
}

impl Field {
    /// Talks for `length`. `progress` gets the figures so far once a second, and says whether to go on.
    pub fn run(&self, length: Duration, mut progress: impl FnMut(&Report) -> bool) -> Report {
        let (schedule, tally) = (Schedule::new(&self.shape), Tally::new());
        let mut run =
            Run { field: self, schedule, calls: Vec::new(), wakes: BinaryHeap::new(), tally };
        let mut events = Vec::with_capacity(BATCH);
        // What came while the radios joined, or in an earlier run.

        run.drain(&mut events);
        run.tally = Tally::new();

        let started = now();
        for call in 0..self.shape.calls {
            let next_press = run.schedule.first_pause().map(|pause| started.saturating_add(pause));
            run.calls.push(Call { next_press, ..Call::default() });
            run.arm(call);
        }
        let mut reported = started;
        while now() < started + length {
            run.tick(&mut events);
            if now() >= reported + Duration::from_secs(1) {
                reported += Duration::from_secs(1);
                if !progress(&run.tally.report(&self.shape, now().saturating_sub(started))) {
                    break;
                }
            }
        }
        let elapsed = now().saturating_sub(started);
        run.wind_down(&mut events);
        run.tally.finish().report(&self.shape, elapsed)
    }
}

impl Run<'_> {
    fn tick(&mut self, events: &mut Vec<epoll::Event>) {
        let time = now();
        // First, or after a stall of our own a grant that came in time would count as missed.
        let received = self.receive(events);
        while let Some(&Reverse((due, call))) = self.wakes.peek().filter(|next| next.0.0 <= time) {
            self.wakes.pop();
            if self.calls[call].wake.take_if(|wake| *wake == due).is_some() {
                self.tally.late(now().saturating_sub(due));
                self.wake(call, time);
                self.arm(call);
            }
        }
        if received < BATCH / 4 {
            std::thread::sleep((time + TICK).saturating_sub(now()).min(TICK));
        }
    }

    fn wake(&mut self, number: usize, time: Duration) {
        let (call, size) = (&mut self.calls[number], self.field.shape.size);
        if let Some(talker) = &mut call.talker {
            talker.handle_timeout(self.field, time, &mut call.frames, &mut self.tally);
        }
        if let Some(due) = call.next_press.take_if(|due| *due <= time) {
            let until = due + self.schedule.burst();
            call.next_press = self.schedule.pause().map(|pause| until.saturating_add(pause));
            let first = self.schedule.random.usize(..size);
            let press = |radio| Talker::press(self.field, (number, radio), until, &mut self.tally);
            call.talker = (first..size).chain(0..first).find_map(press);
        }
    }

    fn arm(&mut self, number: usize) {
        let call = &mut self.calls[number];
        let due = call
            .talker
            .as_ref()
            .and_then(Talker::deadline)
            .into_iter()
            .chain(call.next_press)
            .min();
        if std::mem::replace(&mut call.wake, due) != due {
            self.wakes.extend(due.map(|due| Reverse((due, number))));
        }
    }

    /// Reads a datagram from each socket that has one, and says how many those were.
    fn receive(&mut self, events: &mut Vec<epoll::Event>) -> usize {
        let _ = epoll::wait(&self.field.poll, spare_capacity(events), Some(&Timespec::default()));
        let (count, mut buffer) = (events.len(), [0; 2048]);
        for socket in events.drain(..).map(|event| event.data.u64() as usize) {
            let Some(arrival) = self.field.receive(socket, &mut buffer) else { continue };
            let Some((call, radio)) = arrival.floor_of else {
                if let Some((sent, emergency)) = read_stamp(arrival.bytes) {
                    self.tally.heard(emergency, arrival.at.saturating_sub(sent));
                }
                continue;
            };
            let talker = self.calls.get_mut(call).and_then(|it| it.talker.as_mut());
            if let Some(talker) = talker.filter(|it| it.radio == radio) {
                for packet in mcptt_wire::decode(arrival.bytes).flatten() {
                    talker.handle_message(self.field, arrival.at, &packet.message, &mut self.tally);
                }
                self.arm(call);
            }
        }
        count
    }

    fn drain(&mut self, events: &mut Vec<epoll::Event>) {
        let until = now() + DRAIN_TIME;
        while self.receive(events) > 0 && now() < until {}
    }

    fn wind_down(&mut self, events: &mut Vec<epoll::Event>) {
        let time = now();
        for number in 0..self.calls.len() {
            let call = &mut self.calls[number];
            call.next_press = None;
            call.talker.iter_mut().for_each(|talker| talker.wind_down(time, PATIENCE));
            self.arm(number);
        }
        let ends = self.calls.iter().filter_map(|call| call.talker.as_ref()?.until);
        let over = ends.fold(time, Duration::max) + LAST_VOICE;
        while now() < over {
            self.tick(events);
        }
        self.drain(events);
    }
}
