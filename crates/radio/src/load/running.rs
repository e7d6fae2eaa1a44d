//! The loop that runs all radios.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use mcptt_wire::Ssrc;
use mcptt_wire::srtcp::ReplayWindows;
use rustix::buffer::spare_capacity;
use rustix::event::{Timespec, epoll};

use crate::load::report::Tally;
use crate::load::schedule::Schedule;
use crate::load::talker::{Stamp, Talker};
use crate::load::{Field, Report};

/// The loop sleeps, and no datagram wakes it: on loopback the server would pay for that wake-up.
const TICK: Duration = Duration::from_millis(1);
/// Datagrams read before the talkers get their turn again.
const BATCH: usize = 512;
/// For the last presses to be answered; and then for the last voice to arrive.
const PATIENCE: Duration = Duration::from_secs(1);
const LAST_VOICE: Duration = Duration::from_millis(400);
/// Under the 30 s after which many NATs forget a UDP mapping.
const KEEP_ALIVE: Duration = Duration::from_secs(20);

/// The longest that is spent on what waits in the sockets, before and after a run.
const DRAIN_TIME: Duration = Duration::from_secs(10);

pub(crate) fn now() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

#[derive(Default)]
struct Call<'a> {
    talker: Option<Talker<'a>>,
    next_press: Option<Duration>,
    frames: u32,
    /// The entry in the heap that counts.
    wake: Option<Duration>,
}

struct Run<'a> {
    field: &'a Field,
    schedule: Schedule,
    calls: Vec<Call<'a>>,
    wakes: BinaryHeap<Reverse<(Duration, usize)>>,
    /// The frames that each radio has heard.
    heard: Vec<ReplayWindows>,
    tally: Tally,
}

impl Field {
    /// Talks for `length`. `progress` gets the figures so far once a second, and says whether to go on.
    pub fn run(&self, length: Duration, mut progress: impl FnMut(&Report) -> bool) -> Report {
        let mut events = Vec::with_capacity(BATCH);
        // What came while the radios joined, or in an earlier run.
        Run::new(self).drain(&mut events);
        let mut run = Run::new(self);

        let started = now();
        for call in 0..self.shape.calls {
            let next_press = run.schedule.first_pause().map(|pause| started.saturating_add(pause));
            run.calls.push(Call { next_press, ..Call::default() });
            run.arm(call);
        }
        let mut reported = started;
        let mut kept_alive = 0;
        while now() < started + length {
            run.tick(&mut events);
            // The radios take turns, so that their keep-alives make no burst.
            let radios = self.shape.calls * self.shape.size;
            let rounds = now().saturating_sub(started).div_duration_f64(KEEP_ALIVE);
            while self.sends_keep_alives && kept_alive < (rounds * radios as f64) as usize {
                self.keep_alive(kept_alive % radios);
                kept_alive += 1;
            }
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

impl<'a> Run<'a> {
    fn new(field: &'a Field) -> Self {
        Self {
            field,
            schedule: Schedule::new(&field.shape),
            calls: Vec::new(),
            wakes: BinaryHeap::new(),
            heard: vec![ReplayWindows::default(); field.shape.calls * field.shape.size],
            tally: Tally::default(),
        }
    }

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
            talker.handle_timeout(time, &mut call.frames, &mut self.tally);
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
        let deadline = call.talker.as_ref().and_then(Talker::deadline);
        let due = deadline.into_iter().chain(call.next_press).min();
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
                if let Some(stamp) = Stamp::read(arrival.bytes) {
                    self.hear(socket, stamp, arrival.at);
                }
                continue;
            };
            let talker = self.calls.get_mut(call).and_then(|it| it.talker.as_mut());
            if let Some(talker) = talker.filter(|it| it.radio == radio) {
                for packet in mcptt_wire::decode(arrival.bytes).flatten() {
                    talker.handle_message(arrival.at, &packet.message, &mut self.tally);
                }
                self.arm(call);
            }
        }
        count
    }

    /// Only a call's own radios count, and each once, so that nothing can make up for a loss.
    fn hear(&mut self, socket: usize, Stamp { sent, call, frame }: Stamp, at: Duration) {
        let call = call as usize;
        let Some(listener) = self.field.listener(socket, call) else { return };
        if self.heard[listener].accept(Ssrc(0), frame) {
            self.tally.heard(call < self.field.shape.emergencies, at.saturating_sub(sent));
        }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::load::Shape;

    #[test]
    fn neither_a_duplicate_nor_another_call_s_voice_hides_a_loss() {
        let field = Field::open([127, 0, 0, 1].into(), Shape::new(2, 3, 1.0)).unwrap();
        let mut run = Run::new(&field);
        let stamp = Stamp { sent: Duration::ZERO, call: 1, frame: 7 };
        run.tally.spoken(false, 2);
        for socket in [4, 4, 1] {
            run.hear(socket, stamp, Duration::from_millis(1));
        }
        let voice = run.tally.finish().report(&field.shape, Duration::ZERO).mouth_to_ear;
        assert_eq!((voice.count, voice.missed), (2, 1));
    }
}
