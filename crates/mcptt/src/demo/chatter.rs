//! The radios take turns to call, so that someone who joins from a browser has something to hear.

use std::time::Duration;

use anyhow::Result;
use mcptt_gateway::CallControl;
use mcptt_proto::CallId;
use mcptt_radio::Radio;
use tokio::time::{Instant, sleep};

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// They speak only after this much silence, which leaves people room to talk to each other.
const SILENCE: Duration = Duration::from_secs(15);

/// Runs for good. It is quiet while no browser is in the call.
pub(super) async fn run(control: &CallControl, call: &CallId, radios: &[Radio]) -> Result<()> {
    let mut speakers = radios.iter().cycle();
    let mut quiet_until = Instant::now();
    loop {
        sleep(LOOK_EVERY).await;
        let Ok(everyone) = control.participants(call, None, 100).await else { continue };
        let now = Instant::now();
        if !everyone.iter().any(|it| it.id.as_str().contains(mcptt_web::PARTICIPANT_MARK)) {
            quiet_until = now;
        } else if everyone.iter().any(|it| it.granted.is_some()) {
            quiet_until = now + SILENCE;
        } else if quiet_until <= now
            && let Some(radio) = speakers.next()
        {
            // With the lowest priority. It lets go by itself when it has said its name.
            radio.press(None);
        }
    }
}
