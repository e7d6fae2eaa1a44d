//! Appending the floor record of this gateway's calls to a file.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use mcptt_gateway::CallControl;
use mcptt_host::metrics::Registrar;
use prometheus::Registry;
use tokio::sync::broadcast::error::RecvError;
use tracing::{error, info};

use crate::Turns;

/// Appends a line to `path` whenever a turn at the floor ends, on a thread of its own. Without a path
/// it only registers its metric.
pub fn keep_floor_record(
    control: &CallControl,
    path: Option<PathBuf>,
    registry: &Registry,
) -> io::Result<()> {
    let help = "Lines, or events for them, that did not reach the floor record's file.";
    let errors = Registrar(registry).counter("floor_record_errors_total", help);
    let Some(path) = path else { return Ok(()) };
    open(&path)?;
    let (mut history, mut turns, mut failing) = (control.history(), Turns::default(), false);
    // The gateway before this one has written those that ended. The others end here.
    for (time, event) in control.inherited_history().iter().cloned() {
        turns.handle(time, event);
    }
    let write = move || loop {
        let ended = match history.blocking_recv() {
            Ok(stamped) => turns.handle(stamped.0, stamped.1),
            Err(RecvError::Lagged(missed)) => {
                // An end may be among them, and its turn would swallow that talker's next.
                turns = Turns::default();
                errors.inc_by(missed);
                continue;
            }
            Err(RecvError::Closed) => return,
        };
        for turn in ended {
            let line = serde_json::to_string(&turn).expect("its keys are text") + "\n";
            // Opened for each line, so that the file can be rotated without a signal.
            let written = open(&path).and_then(|mut file| file.write_all(line.as_bytes()));
            errors.inc_by(written.is_err().into());
            match (std::mem::replace(&mut failing, written.is_err()), written) {
                (false, Err(error)) => {
                    error!(path = %path.display(), %error, "the floor record cannot be written")
                }
                (true, Ok(())) => info!("the floor record is written again"),
                _ => {}
            }
        }
    };
    mcptt_host::threads::spawn("floor-record", write)
}

/// Whether [`keep_floor_record`] could write to `path`.
pub fn check_floor_record(path: Option<&Path>) -> io::Result<()> {
    path.map(open).transpose().map(drop)
}

fn open(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).mode(0o640).open(path)
}
