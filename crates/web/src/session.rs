//! One connection from beginning to end: logging in, tuning, and leaving.

use std::sync::Arc;
use std::time::Duration;

use actix_web::HttpRequest;
use mcptt_documents::Identity;
use mcptt_host::visitor::Visitor;
use mcptt_proto::ParticipantId;
use mcptt_service::Browser;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tracing::{info, warn};

use crate::{PARTICIPANT_MARK, Radios, lapses};
use crate::access::Person;
use crate::membership::Membership;
use crate::page::{Page, Received};
use crate::protocol::{End, FromPage, ToPage};
use crate::relay::Relay;

/// For each of a page's first two messages.
const GREETING_TIME: Duration = Duration::from_secs(10);
/// How long a participant waits for its page to connect again.
const RETURN_TIME: Duration = Duration::from_secs(10);
/// How much of an MCPTT ID goes into a participant's ID.
const MAX_NAME_BYTES: usize = 100;
/// Of each kind of message between the relay and the membership.
const MAX_WAITING: usize = 16;

pub(crate) async fn run(radios: Arc<Radios>, request: HttpRequest, mut page: Page) {
    let mut browser = None;
    let end = serve(&radios, &request, &mut page, &mut browser).await.err().unwrap_or(End::Lost);
    if let End::Fault(what) = end {
        radios.closed_for_faults.inc();
        warn!(peer = %Visitor(&request).address(), what, "closed a faulty page");
    }
    let browsers = &radios.services.fleet.browsers;
    let leave = async {
        let Some(browser) = browser.filter(|it| !browsers.is_replaced(it)) else { return };
        info!(target: "mcptt_audit", user = browser.user, call = %browser.call, ?end, "a browser has gone");
        match end {
            End::Lost => drop(browsers.hold(&browser, RETURN_TIME)),
            _ => lapses::take_out(&radios.services, &browser).await,
        }
    };
    tokio::join!(page.close(&end), leave);
}

/// Sets `browser` once the page has tuned.
async fn serve(
    radios: &Radios,
    request: &HttpRequest,
    page: &mut Page,
    browser: &mut Option<Browser>,
) -> Result<(), End> {
    let FromPage::LogIn { with } = greeting(page).await? else {
        return Err(End::Fault("it must log in first"));
    };
    let person = Person::log_in(radios, request, with).await?;
    let directory = &radios.services.directory;
    let name = directory.display_name(person.id.as_str(), None);
    page.send(&ToPage::Welcome { name, groups: person.groups(radios) }).await?;

    let FromPage::Tune { group: call, radio, press } = greeting(page).await? else {
        return Err(End::Fault("it must tune next"));
    };
    let _share = radios.quota.take(&person.id)?;
    let rights = person.rights(radios, &call).await?;
    let browser = browser.insert(Browser {
        call,
        participant: participant_id(&person.id, radio),
        user: person.id.to_string(),
        connection: fastrand::u64(..),
        until: 0,
    });
    info!(target: "mcptt_audit", user = browser.user, call = %browser.call, "a browser has tuned");

    let group = rights.group.clone();
    let name_of = |id: &str| directory.display_name(id, group.as_deref());
    let (wishes, wished) = mpsc::channel(MAX_WAITING);
    let (news, told) = mpsc::channel(MAX_WAITING);
    tokio::select! {
        ended = Relay::new(page, wishes, &name_of, press).run(told) => ended,
        ended = Membership::new(radios, &person, browser, rights, news).run(wished) => ended,
    }
}

async fn greeting(page: &mut Page) -> Result<FromPage, End> {
    match timeout(GREETING_TIME, page.receive()).await.map_err(|_| End::Lost)?? {
        Received::Message(message) => Ok(message),
        Received::Voice { .. } => Err(End::Fault("it must tune before it talks")),
    }
}

/// It begins as a SIP leg's does, so that a user's legs are listed together.
fn participant_id(user: &Identity, radio: u32) -> ParticipantId {
    let name = &user.as_str()[..user.as_str().floor_char_boundary(MAX_NAME_BYTES)];
    format!("{name}{PARTICIPANT_MARK}{radio:08x}")
        .parse()
        .expect("it is short, and has no control characters")
}
