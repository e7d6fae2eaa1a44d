//! Lines on their way to the log. One thread writes them, so a reader that stops holds up no other.

use std::io::{self, Write};
use std::sync::mpsc::{Sender, SyncSender, TrySendError, channel, sync_channel};
use std::time::{Duration, Instant};

use prometheus::IntCounter;

use crate::output::printable;

/// The most lines that wait. Later ones are dropped.
const MAX_LINES: usize = 16_384;
/// How long a process that is ending waits for its last lines to be read.
const FLUSH_TIME: Duration = Duration::from_millis(500);

enum Job {
    Write(Vec<u8>),
    /// Say when all before this has been written.
    Mark(Sender<()>),
}

/// Each write becomes one line, in which nothing can command a terminal or reorder the text.
pub(super) struct Queue {
    jobs: SyncSender<Job>,
    dropped: IntCounter,
}

impl Queue {
    pub(super) fn start(mut log: impl Write + Send + 'static, dropped: IntCounter) -> Self {
        let (jobs, inbox) = sync_channel(MAX_LINES);
        let failed = dropped.clone();
        let write_all = move || {
            for job in inbox {
                match job {
                    Job::Write(line) => {
                        let line = printable(String::from_utf8_lossy(line.trim_ascii_end())) + "\n";
                        failed.inc_by(log.write_all(line.as_bytes()).is_err().into());
                    }
                    Job::Mark(reached) => drop(reached.send(())),
                }
            }
        };
        mcptt_host::threads::spawn("log", write_all).expect("the process is only starting");
        Self { jobs, dropped }
    }

    /// Waits until all that is queued has been written, but not for long.
    pub(super) fn drain(&self) {
        let deadline = Instant::now() + FLUSH_TIME;
        let (mark, reached) = channel();
        let mut job = Job::Mark(mark);
        while let Err(TrySendError::Full(refused)) = self.jobs.try_send(job) {
            if Instant::now() >= deadline {
                return;
            }
            job = refused;
            std::thread::sleep(Duration::from_millis(1));
        }
        let _ = reached.recv_timeout(deadline.saturating_duration_since(Instant::now()));
    }
}

impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.jobs.try_send(Job::Write(line.to_vec())).is_err() {
            self.dropped.inc();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn with_no_reader_lines_are_dropped_and_counted_and_the_rest_come_in_order() {
        let (mut reader, writer) = io::pipe().unwrap();
        let dropped = IntCounter::new("dropped", "-").unwrap();
        let queue = Queue::start(writer, dropped.clone());
        for number in 0..50_000 {
            (&queue).write_all(format!("{number:0100}\n").as_bytes()).unwrap();
        }
        queue.drain();
        drop(queue);

        let mut text = String::new();
        reader.read_to_string(&mut text).unwrap();
        assert!(text.lines().is_sorted() && text.lines().count() >= MAX_LINES);
        assert!(dropped.get() > 0);
        assert_eq!(text.lines().count() as u64 + dropped.get(), 50_000);
    }
}
