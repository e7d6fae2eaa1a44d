//! Which of the processes that share a gateway's sockets may use them.
//!
//! The active gateway has a pipe with one byte in it, the baton. A standby takes over by reading that
//! byte, which only one can do. Containers cannot signal each other, so the active gateway finds out by
//! looking, before it reads or sends anything. The pipe also hangs up when the active gateway dies.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{ioctl_fionbio, ioctl_fionread};
use tokio::time::sleep;

/// One look serves for this long, so that it costs a packet no system call. A standby that takes the
/// baton from a gateway that may be running waits as long.
const LOOK_LASTS: Duration = Duration::from_millis(5);

/// The active gateway's end.
pub(super) struct Baton {
    reader: PipeReader,
    _writer: PipeWriter,
    made: Instant,
    /// Until how many microseconds after that it is known to be here.
    held_until: AtomicU64,
}

impl Baton {
    pub(super) fn new() -> io::Result<Self> {
        let (reader, mut writer) = io::pipe()?;
        ioctl_fionbio(&reader, true)?;
        writer.write_all(&[0])?;
        Ok(Self { reader, _writer: writer, made: Instant::now(), held_until: AtomicU64::new(0) })
    }

    /// What a standby makes its [`Claim`] from.
    pub(super) fn for_standby(&self) -> BorrowedFd<'_> {
        self.reader.as_fd()
    }

    pub(super) fn is_held(&self) -> bool {
        loop {
            let now = self.made.elapsed();
            if (now.as_micros() as u64) < self.held_until.load(Relaxed) {
                return true;
            }
            if ioctl_fionread(&self.reader) == Ok(0) {
                return false;
            }
            // The process may have been frozen during the look, so the clock is read again.
            self.held_until.fetch_max((now + LOOK_LASTS).as_micros() as u64, Relaxed);
        }
    }
}

/// A standby's end.
pub(super) struct Claim(PipeReader);

impl Claim {
    pub(super) fn new(pipe: OwnedFd) -> Self {
        Self(pipe.into())
    }

    /// Whether the active gateway's process is gone, or goes within this `time`.
    pub(super) async fn holder_dies_within(&self, time: Duration) -> bool {
        let deadline = Instant::now() + time;
        while !self.holder_is_dead() && Instant::now() < deadline {
            sleep(Duration::from_millis(1)).await;
        }
        self.holder_is_dead()
    }

    fn holder_is_dead(&self) -> bool {
        let mut pipe = [PollFd::new(&self.0, PollFlags::empty())];
        poll(&mut pipe, Some(&Timespec::default())).is_ok()
            && pipe[0].revents().contains(PollFlags::HUP)
    }

    /// Takes the baton, unless another standby has. The sockets are then this process's alone.
    pub(super) async fn take(mut self) -> bool {
        let has_won = self.0.read(&mut [0]).is_ok_and(|size| size == 1);
        if has_won {
            self.holder_dies_within(LOOK_LASTS).await;
        }
        has_won
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claim(baton: &Baton) -> Claim {
        Claim::new(baton.for_standby().try_clone_to_owned().unwrap())
    }

    #[tokio::test]
    async fn one_standby_gets_the_baton_and_by_then_the_holder_knows() {
        let baton = Baton::new().unwrap();
        let (first, second) = (claim(&baton), claim(&baton));
        assert!(baton.is_held() && !first.holder_dies_within(Duration::ZERO).await);
        assert!(first.take().await);
        assert!(!baton.is_held() && !second.take().await);
    }

    #[tokio::test]
    async fn the_baton_outlives_its_holder() {
        let claim = claim(&Baton::new().unwrap());
        assert!(claim.holder_dies_within(Duration::from_secs(20)).await && claim.take().await);
    }
}
