//! The event stream, followed across lost connections.

use std::io::{BufRead, BufReader, Read};
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use serde_json::Value;

use super::api::{Api, segment, status};

/// The server sends a comment every 5 s, so a stream that is quiet for this long is dead.
const SILENCE: Duration = Duration::from_secs(15);
const RETRY_AFTER: Duration = Duration::from_millis(500);
/// Far more than any event takes.
const MAX_LINE_BYTES: u64 = 1 << 16;

pub(super) enum News {
    Event(Value),
    /// The connection is gone, and is being made again.
    Lost,
    /// It is back. What happened in between is not told.
    Resumed,
}

pub(super) struct Events {
    api: Api,
    path: String,
    lines: Option<Receiver<Vec<u8>>>,
}

impl Events {
    /// Follows one call or all. A server that cannot be reached now is an error.
    pub(super) fn open(api: &Api, call: Option<&str>) -> Result<Self> {
        let query = call.map(|call| format!("?call={}", segment(call))).unwrap_or_default();
        let path = format!("/v1/events{query}");
        Ok(Self { lines: Some(connect(api, &path)?), api: api.clone(), path })
    }

    /// Waits for news. It fails only if the server refuses for good, as for a wrong token.
    pub(super) fn next(&mut self) -> Result<News> {
        while let Some(lines) = &self.lines {
            let Ok(line) = lines.recv_timeout(SILENCE) else {
                self.lines = None;
                return Ok(News::Lost);
            };
            if let Some(Ok(event)) = line.strip_prefix(b"data:").map(serde_json::from_slice) {
                return Ok(News::Event(event));
            }
        }
        while self.lines.is_none() {
            thread::sleep(RETRY_AFTER);
            self.lines = match connect(&self.api, &self.path) {
                Err(error) if matches!(status(&error), Some(400..500)) => return Err(error),
                attempt => attempt.ok(),
            };
        }
        Ok(News::Resumed)
    }
}

/// A thread reads, since the HTTP client can limit a body's whole time but not a pause in it.
fn connect(api: &Api, path: &str) -> Result<Receiver<Vec<u8>>> {
    let (mut body, (sender, lines)) = (BufReader::new(api.stream(path)?), sync_channel(64));
    mcptt_host::threads::spawn("events", move || {
        loop {
            let mut line = Vec::new();
            let read = body.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
            if !matches!(read, Ok(1..)) || sender.send(line).is_err() {
                return;
            }
        }
    })?;
    Ok(lines)
}
