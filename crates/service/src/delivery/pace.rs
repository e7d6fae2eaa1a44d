//! The pace at which one front sends notices.
//!
//! Answers come back to the socket that all other requests use, so only a few may be awaited eagerly.
//! A device that is switched off must not hold up the others, so a notice soon makes way for the next.

use std::pin::pin;
use std::time::Duration;

use tokio::sync::{Mutex, Semaphore, SemaphorePermit};
use tokio::time::timeout;

/// So many notices may have been sent within the time, and not been answered. That makes the pace at
/// least 3,200 a second, and as much more as the devices answer.
const WINDOW: (usize, Duration) = (64, Duration::from_millis(20));
/// The same for a longer time, which bounds their memory.
const IN_FLIGHT: (usize, Duration) = (3200, Duration::from_secs(1));
/// So many may be waited for beyond that. Others are given up, and are tried again in their turn.
const SLOW: usize = 1024;

pub(super) struct Pace {
    window: Semaphore,
    in_flight: Semaphore,
    slow: Semaphore,
    /// Held while a reminder waits, so that all reminders together take no more turns than one alert.
    reminding: Mutex<()>,
}

/// Why a notice is sent.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Occasion {
    News,
    /// It has failed before, and takes no place from a first attempt.
    Retry,
    Reminder,
}

/// Leave to send one notice.
pub(super) struct Turn<'a> {
    pace: &'a Pace,
    window: SemaphorePermit<'a>,
    place: SemaphorePermit<'a>,
    is_slow: bool,
}

impl Pace {
    pub(super) fn new() -> Self {
        let [window, in_flight, slow] = [WINDOW.0, IN_FLIGHT.0, SLOW].map(Semaphore::new);
        Self { window, in_flight, slow, reminding: Mutex::default() }
    }

    pub(super) async fn turn(&self, occasion: Occasion) -> Turn<'_> {
        let _first =
            if occasion == Occasion::Reminder { Some(self.reminding.lock().await) } else { None };
        let is_slow = occasion == Occasion::Retry;
        let place = if is_slow { &self.slow } else { &self.in_flight }.acquire().await;
        let [place, window] =
            [place, self.window.acquire().await].map(|it| it.expect("none is closed"));
        Turn { pace: self, window, place, is_slow }
    }
}

impl Turn<'_> {
    /// The outcome of `sending`, or `false` if that had to be given up.
    pub(super) async fn run(self, sending: impl Future<Output = bool>) -> bool {
        let (Self { pace, window, mut place, is_slow }, mut sending) = (self, pin!(sending));
        if let Ok(outcome) = timeout(WINDOW.1, &mut sending).await {
            return outcome;
        }
        drop(window);
        if !is_slow {
            if let Ok(outcome) = timeout(IN_FLIGHT.1, &mut sending).await {
                return outcome;
            }
            let Ok(slow) = pace.slow.try_acquire() else { return false };
            place = slow;
        }
        let outcome = sending.await;
        drop(place);
        outcome
    }
}
