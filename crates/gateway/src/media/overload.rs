//! Whether a media thread keeps up. If not, new calls are refused first, and then ordinary voice that
//! is already late is dropped, so that the rest and all emergency voice stay on time.

use std::time::Duration;

use tokio::time::Instant;

const WINDOW: Duration = Duration::from_millis(250);
/// One bad window may be a stall of the machine, which the thread works off by itself.
const WINDOWS: u8 = 2;
/// A packet that has waited this long is late. It is about what a jitter buffer absorbs.
const LATE: Duration = Duration::from_millis(60);
/// A thread that works for more than this share of a window has no room for another call.
const BUSY: f64 = 0.85;
/// One that is late though it works for less than this is short of a core, not of capacity. Dropping
/// its voice or refusing calls would help nobody.
const IDLE: f64 = 0.15;
/// How long each measure lasts after its cause.
const HOLD: Duration = Duration::from_secs(2);

pub(crate) struct Overload {
    began: Instant,
    /// The thread's CPU time then.
    used: Duration,
    packets: u32,
    late: u32,
    /// How many windows in a row were busy or behind, and how many behind.
    streaks: (u8, u8),
    shed_until: Instant,
}

impl Overload {
    pub(crate) fn new(now: Instant) -> Self {
        Self {
            began: now,
            used: Duration::ZERO,
            packets: 0,
            late: 0,
            streaks: (0, 0),
            shed_until: now,
        }
    }

    /// A packet has waited `age`. Says whether it is to be dropped, unless it is urgent.
    pub(crate) fn handle_packet(&mut self, now: Instant, age: Duration) -> bool {
        self.packets += 1;
        self.late += u32::from(age > LATE);
        age > LATE && now < self.shed_until
    }

    /// The thread has done a round of work, and `used` reads its CPU time. Says until when to refuse
    /// calls, if that is news.
    pub(crate) fn handle_work(
        &mut self,
        now: Instant,
        used: impl FnOnce() -> Duration,
    ) -> Option<Instant> {
        let length = Some(now - self.began).filter(|length| *length >= WINDOW)?;
        // A window that ran far over was spent asleep, or stopped.
        let used = used();
        let share = (used - self.used).div_duration_f64(length);
        let counts = length < 2 * WINDOW && share > IDLE;
        // While voice is being dropped, few packets get the time to be late.
        let behind = counts && self.late > if now < self.shed_until { 0 } else { self.packets / 4 };
        let busy = behind || counts && share > BUSY;
        let extend = |streak: u8, goes_on: bool| streak.saturating_add(1) * u8::from(goes_on);
        let streaks = (extend(self.streaks.0, busy), extend(self.streaks.1, behind));
        let shed_until = if streaks.1 >= WINDOWS { now + HOLD } else { self.shed_until };
        *self = Self { used, streaks, shed_until, ..Self::new(now) };
        (streaks.0 >= WINDOWS).then_some(now + HOLD)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Thread(Overload, Instant, Duration);

    impl Thread {
        fn new() -> Self {
            Self(Overload::new(Instant::now()), Instant::now(), Duration::ZERO)
        }

        /// A packet every 10 ms, of this age and this much work. Whether calls were refused, and voice shed.
        fn run(&mut self, packets: u32, age: u64, work: u64) -> (bool, bool) {
            let (Self(overload, now, used), ms, mut seen) =
                (self, Duration::from_millis, (false, false));
            for _ in 0..packets {
                seen.1 |= overload.handle_packet(*now, ms(age));
                (*now, *used) = (*now + ms(10), *used + ms(work));
                seen.0 |= overload.handle_work(*now, || *used).is_some();
            }
            seen
        }
    }

    #[test]
    fn calls_are_refused_before_voice_is_dropped_and_both_end_by_themselves() {
        let mut thread = Thread::new();
        assert_eq!(thread.run(200, 1, 8), (false, false));
        assert_eq!(thread.run(200, 30, 9), (true, false));
        assert_eq!(thread.run(200, 100, 10), (true, true));
        thread.run(300, 1, 1);
        assert_eq!(thread.run(10, 100, 2), (false, false));
    }

    #[test]
    fn neither_a_stall_nor_a_crowded_machine_costs_a_packet_or_a_call() {
        let mut thread = Thread::new();
        thread.run(110, 1, 1);
        thread.1 += Duration::from_secs(1);
        assert_eq!(thread.run(20, 900, 10), (false, false));
        assert_eq!(thread.run(100, 1, 1), (false, false));
        assert_eq!(thread.run(500, 200, 1), (false, false));
    }
}
