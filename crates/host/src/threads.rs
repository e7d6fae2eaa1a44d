//! Starting threads, and which of them wait when there are too few cores for all.

/// Starts a thread that nobody joins. Its name shows in `top`, and decides what its panic does.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    std::thread::Builder::new().name(name.into()).spawn(work).map(drop)
}

/// Starts a thread that runs the tasks which it is given, until the process ends.
pub fn spawn_runtime(name: &str) -> std::io::Result<tokio::runtime::Handle> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    spawn(name, move || runtime.block_on(std::future::pending())).map(|()| handle)
}

/// Work that gives way to voice and floor control, with its niceness.
#[derive(Clone, Copy)]
pub enum Signalling {
    /// It comes before HTTP, since what waits for it is repeated and then lost.
    Sip = 3,
    /// What waits for it is held in memory, for half a minute or more.
    Recording = 5,
    /// What waits for it is held by TCP.
    Http = 7,
}

/// Lowers the priority of the calling thread, and of those that it starts.
pub fn give_way_to_voice(work: Signalling) {
    // On Linux each thread has its own niceness, and raising it needs no privilege.
    if let Err(error) = rustix::process::nice(work as i32) {
        tracing::warn!(%error, "signalling cannot be given a lower priority than voice");
    }
}

#[cfg(test)]
mod tests {
    use rustix::process::getpriority_process;

    use super::*;

    #[test]
    fn only_the_thread_that_gives_way_is_lowered() {
        let before = getpriority_process(None).unwrap();
        let lowered = std::thread::spawn(|| {
            give_way_to_voice(Signalling::Http);
            getpriority_process(None).unwrap()
        });
        assert_eq!(lowered.join().unwrap(), 19.min(before + 7));
        assert_eq!(getpriority_process(None).unwrap(), before);
    }
}
