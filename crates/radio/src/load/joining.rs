//! Creating a load's calls through the HTTP API, and ending them.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use serde_json::{Value, json};

use super::field::Server;
use crate::driver::floor_keep_alive;
use crate::load::Field;
use crate::load::talker::rtp_header;

/// Requests under way at once.
const THREADS: usize = 8;

/// Makes a request of this method, path and body, and returns the body of its success.
pub type Api<'a> = &'a (dyn Fn(&str, &str, Option<Value>) -> Result<Value, String> + Sync);

impl Field {
    /// Creates the calls `<prefix>-0`, `<prefix>-1`, … with `settings`, and joins their radios.
    pub fn join(&mut self, api: Api<'_>, prefix: &str, settings: &Value) -> Result<(), String> {
        let (calls, size) = (self.shape.calls, self.shape.size);
        in_parallel(calls, |call| {
            let mut settings = settings.clone();
            settings["urgency"] =
                if call < self.shape.emergencies { "emergency" } else { "normal" }.into();
            let created = api("PUT", &format!("/v1/calls/{prefix}-{call}"), Some(settings))?;
            match created["participants"].as_u64() {
                Some(0) => Ok(()),
                _ => Err(format!("the call {prefix}-{call} is in use")),
            }
        })?;
        let joined = in_parallel(calls * size, |at| self.join_one(api, prefix, at))?;
        for (at, server) in joined {
            self.connect(at / size, at % size, server);
        }
        Ok(())
    }

    fn join_one(&self, api: Api<'_>, prefix: &str, number: usize) -> Result<Server, String> {
        let (call, radio) = (number / self.shape.size, number % self.shape.size);
        let (own, ssrc) = (self.address(call, radio), self.ssrc(call, radio));
        let body = json!({
            "mcptt_id": format!("sip:radio{call}-{radio}@load.example"),
            "floor_addr": own,
            "media_addr": own,
            "ssrc": ssrc.0,
            "queueing": true,
        });
        let path = format!("/v1/calls/{prefix}-{call}/participants/radio{radio}");
        let mut joined = api("PUT", &path, Some(body))?;
        let addresses = json!([joined["floor_addr"].take(), joined["media_addr"].take()]);
        let (floor, media) =
            serde_json::from_value(addresses).map_err(|error| error.to_string())?;
        // These show the server the way back through any NAT.

        self.send(call, radio, floor, &floor_keep_alive().encode(ssrc).expect("it is short"));
        self.send(call, radio, media, &rtp_header(0, ssrc));
        Ok((Some(floor), media))
    }

    /// Ends the calls, and says how many could not be ended. Those that were never made count too.
    pub fn end(&self, api: Api<'_>, prefix: &str) -> usize {
        let end = |call| Ok(api("DELETE", &format!("/v1/calls/{prefix}-{call}"), None).is_err());
        let ended = in_parallel(self.shape.calls, end).unwrap_or_default();
        ended.iter().filter(|(_, failed)| *failed).count()
    }
}

/// The result of `work` for each number below `count`, or the first error.
fn in_parallel<T: Send>(
    count: usize,
    work: impl Fn(usize) -> Result<T, String> + Sync,
) -> Result<Vec<(usize, T)>, String> {
    let (next, failed) = (AtomicUsize::new(0), AtomicBool::new(false));
    let worker = || {
        let numbers = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let numbers = numbers.take_while(|at| *at < count && !failed.load(Ordering::Relaxed));
        let done: Result<Vec<_>, _> = numbers.map(|at| Ok((at, work(at)?))).collect();
        done.inspect_err(|_| failed.store(true, Ordering::Relaxed))
    };
    std::thread::scope(|threads| {
        let workers = [(); THREADS].map(|()| threads.spawn(worker));
        let done: Result<Vec<_>, String> =
            workers.into_iter().map(|it| it.join().expect("no worker panics")).collect();
        Ok(done?.into_iter().flatten().collect())
    })
}
