//! Taking a browser out of its call: when it leaves, or when its connection or its gateway is gone for good.

use std::time::Duration;

use mcptt_cluster::table::Record;
use mcptt_floor::CallKind;
use mcptt_host::now;
use mcptt_proto::control::{Command, ControlError, Reply};
use mcptt_service::Browser;
use tokio::time::sleep;

use crate::Services;

const SWEEP_EVERY: Duration = Duration::from_secs(2);
const MAX_AT_ONCE: usize = 200;

/// Every gateway does this. Two that take out the same participant do no harm.
pub(crate) async fn sweep(services: &Services) {
    loop {
        sleep(SWEEP_EVERY).await;
        for browser in services.fleet.browsers.0.page("", MAX_AT_ONCE, |it| it.until < now()) {
            // Its page may have come back meanwhile.
            if services.fleet.browsers.0.get(&browser.key()).as_ref() == Some(&browser) {
                take_out(services, &browser).await;
            }
        }
    }
}

/// If this fails, the record lapses, and a sweep tries again.
pub(crate) async fn take_out(services: &Services, browser: &Browser) {
    let leave = Command::Leave(browser.participant.clone());
    match services.control.execute(&browser.call, leave).await {
        Ok(_) => end_if_deserted(services, browser).await,
        Err(ControlError::NoSuchCall | ControlError::NoSuchParticipant) => {}
        Err(_) => return,
    }
    services.fleet.browsers.0.remove(&browser.key());
}

/// As SIP does. A call that was created through the API, with other settings, is ended through it too.
pub(crate) async fn end_if_deserted(
    Services { control, directory, .. }: &Services,
    browser: &Browser,
) {
    let group = browser.call.as_str().parse().ok().and_then(|id| directory.known_group(&id));
    let Some(group) = group else { return };
    let Ok(Reply::Call(view, _)) = control.execute(&browser.call, Command::Get).await else {
        return;
    };
    let mut planned = group.settings.clone();
    planned.urgency = view.settings.urgency;
    if planned == view.settings {
        let quorum = if planned.kind == CallKind::Chat { 1 } else { 2 };
        let _ = control.execute(&browser.call, Command::EndBelow(quorum)).await;
    }
}
