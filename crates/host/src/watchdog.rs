//! Notices a thread that has stopped working in a process that lives on.
//!
//! Heartbeats and health checks are answered by other threads than those that do the work, so by
//! themselves they would vouch for a process that does nothing.

use std::convert::Infallible;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock, OnceLock, Weak};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tracing::{error, info};

/// How often a watched thread must beat, even when it has nothing to do.
pub const BEAT_EVERY: Duration = Duration::from_millis(250);
/// Far longer than any one piece of work takes, such as adopting thousands of calls.
pub const USUAL_PATIENCE: Duration = Duration::from_secs(3);
/// A thread that has been stuck for this long is not going to run again.
const HOPELESS_AFTER: Duration = Duration::from_secs(10);
/// Time is counted in checks, so that a stall of the whole process is not taken for a stuck thread.
const CHECK_EVERY: Duration = Duration::from_millis(250);

static WATCHDOG: LazyLock<Watchdog> = LazyLock::new(Watchdog::default);

/// A watched thread's way to say that it works. Dropping it ends the watch.
pub struct Heartbeat(Arc<Watched>);

impl Heartbeat {
    /// Has the current thread watched. It is stuck if it does not beat for as long as `patience`.
    pub fn start(patience: Duration) -> Self {
        static CHECKER: OnceLock<()> = OnceLock::new();
        CHECKER.get_or_init(|| {
            crate::threads::spawn("watchdog", keep_checking).expect("the process is only starting");
        });
        WATCHDOG.watch(patience)
    }

    /// The thread has done a round of its work, or had none to do.
    pub fn beat(&self) {
        self.0.missed.store(0, Relaxed);
    }
}

/// Has the thread that polls this watched, for as long as it does.
pub async fn watch_this_thread() -> Infallible {
    let heartbeat = Heartbeat::start(USUAL_PATIENCE);
    loop {
        tokio::time::sleep(BEAT_EVERY).await;
        heartbeat.beat();
    }
}

/// Whether some watched thread is stuck.
pub fn is_stuck() -> bool {
    *WATCHDOG.stuck.borrow()
}

/// Ends once [`is_stuck`] gives this answer.
pub async fn until_stuck_is(wanted: bool) {
    let mut stuck = WATCHDOG.stuck.subscribe();
    stuck.wait_for(|stuck| *stuck == wanted).await.expect("the sender is static");
}

/// Has `end` called if a thread stays stuck, to make way for a process that works.
pub fn when_hopeless(end: fn() -> !) {
    WATCHDOG.end.get_or_init(|| end);
}

fn keep_checking() {
    loop {
        thread::sleep(CHECK_EVERY);
        if WATCHDOG.check() >= HOPELESS_AFTER
            && let Some(end) = WATCHDOG.end.get()
        {
            end();
        }
    }
}

#[derive(Default)]
struct Watchdog {
    threads: Mutex<Vec<Weak<Watched>>>,
    stuck: watch::Sender<bool>,
    end: OnceLock<fn() -> !>,
}

struct Watched {
    name: String,
    patience: Duration,
    /// The checks since its last beat.
    missed: AtomicU32,
}

impl Watchdog {
    fn watch(&self, patience: Duration) -> Heartbeat {
        let name = thread::current().name().unwrap_or_default().to_owned();
        let watched = Arc::new(Watched { name, patience, missed: AtomicU32::new(0) });
        self.threads.lock().push(Arc::downgrade(&watched));
        Heartbeat(watched)
    }

    /// Publishes whether a thread is stuck, and says for how long the worst has been.
    fn check(&self) -> Duration {
        let mut threads = self.threads.lock();
        threads.retain(|thread| thread.strong_count() > 0);
        let overdue = threads.iter().filter_map(Weak::upgrade).filter_map(|thread| {
            let silence = CHECK_EVERY * thread.missed.fetch_add(1, Relaxed);
            Some((silence.checked_sub(thread.patience)?, thread))
        });
        let worst = overdue.max_by_key(|(stuck_for, _)| *stuck_for);
        let is_stuck = worst.is_some();
        if self.stuck.send_if_modified(|was| std::mem::replace(was, is_stuck) != is_stuck) {
            match &worst {
                Some((_, thread)) => error!(thread = thread.name, "a thread is stuck"),
                None => info!("all threads work again"),
            }
        }
        worst.map(|(stuck_for, _)| stuck_for).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_is_stuck_from_the_end_of_its_patience_until_it_beats_or_ends() {
        let watchdog = Watchdog::default();
        let check = |times| {
            let stuck_for = (0..times).map(|_| watchdog.check()).last().unwrap();
            (*watchdog.stuck.borrow(), stuck_for)
        };
        let (quick, slow) = (watchdog.watch(CHECK_EVERY * 4), watchdog.watch(CHECK_EVERY * 100));
        assert_eq!(check(4), (false, Duration::ZERO));
        assert_eq!(check(3), (true, CHECK_EVERY * 2));
        quick.beat();
        assert_eq!(check(4), (false, Duration::ZERO));
        drop(quick);
        assert_eq!(check(50), (false, Duration::ZERO));
        assert!(check(50).0);
        drop(slow);
        assert!(!check(1).0);
    }
}
