//! A child process that ends with its owner.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::{Host, eventually};

/// Dropping it kills it, and shows the end of its output if a test is failing.
pub struct Process {
    child: Child,
    log: PathBuf,
    /// Keeps its address and directory.
    _host: Host,
}

impl Process {
    pub(crate) fn spawn(host: &Host, command: &mut Command, log: PathBuf) -> Self {
        let file = File::create(&log).unwrap();
        command.stdin(Stdio::null()).stdout(file.try_clone().unwrap()).stderr(file);
        let child = command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        Self { child, log, _host: host.clone() }
    }

    /// Its process ID.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// The seconds that it has run, in the kernel too.
    pub fn cpu(&self) -> f64 {
        self.cpu_of("")
    }

    /// The same for those of its threads whose names start with `prefix`.
    pub fn cpu_of(&self, prefix: &str) -> f64 {
        let threads = fs::read_dir(format!("/proc/{}/task", self.id())).unwrap().flatten();
        let nanoseconds = threads.filter_map(|thread| {
            let read = |name| fs::read_to_string(thread.path().join(name)).ok();
            read("comm").filter(|name| name.starts_with(prefix))?;
            read("schedstat")?.split(' ').next()?.parse::<u64>().ok()
        });
        nanoseconds.sum::<u64>() as f64 / 1e9
    }

    /// Its resident memory, in KiB.
    pub fn memory(&self) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
        line.trim().trim_end_matches(" kB").parse().unwrap()
    }

    /// All that it has written.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// What it has written since it last began to stand by, or all of it if it never did.
    pub fn latest_run(&self) -> String {
        self.output().rsplit("standing by").next().unwrap_or_default().into()
    }

    /// Waits until it has written `text`.
    #[track_caller]
    pub fn says(&self, text: &str) {
        eventually(text, || self.output().contains(text));
    }

    /// SIGKILL, and waits for it to be gone.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// SIGKILL, without waiting.
    pub fn doom(&self) {
        self.signal(Signal::KILL);
    }

    /// SIGTERM.
    pub fn terminate(&self) {
        self.signal(Signal::TERM);
    }

    /// SIGSTOP.
    pub fn freeze(&self) {
        self.signal(Signal::STOP);
    }

    /// SIGCONT.
    pub fn thaw(&self) {
        self.signal(Signal::CONT);
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for it to exit.
    #[track_caller]
    pub fn exit(&mut self) -> ExitStatus {
        eventually("an exit", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let output = self.output();
            let lines: Vec<_> = output.lines().collect();
            eprintln!(
                "--- {}\n{}",
                self.log.display(),
                lines[lines.len().saturating_sub(25)..].join("\n")
            );
        }
    }
}
