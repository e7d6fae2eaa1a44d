//! One connection from beginning to end: logging in, tuning, and leaving.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use actix_web::HttpRequest;
use mcptt_host::visitor::Visitor;
use mcptt_service::{Listener, Person};
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;
use tracing::{info, warn};

use crate::membership::Membership;
use crate::page::{Page, Received};
use crate::protocol::{End, FromPage, ToPage};
use crate::relay::Relay;
use crate::{Entrance, PARTICIPANT_MARK, Radios, access, lapses, watcher};

/// For each of a page's first two messages.
const GREETING_TIME: Duration = Duration::from_secs(10);
/// Of each kind of message between the relay and the membership.
const MAX_WAITING: usize = 16;

pub(crate) async fn run(entrance: Arc<Entrance>, request: HttpRequest, mut page: Page) {
    let (radios, mut listener, revision) = (&entrance.radios, None, Cell::new(None));
    let served = serve(&entrance, &request, &mut page, (&mut listener, &revision)).await;
    let end = served.err().unwrap_or(End::Lost);
    if let End::Fault(what) = end {
        radios.closed_for_faults.inc();
        warn!(peer = %Visitor(&request).address(), what, "closed a faulty page");
    }
    let leave = async {
        let service = &radios.service;
        let Some(listener) = listener.filter(|it| !service.listeners.is_replaced(it)) else {
            return;
        };
        info!(target: "mcptt_audit", user = listener.user, call = %listener.call, ?end, "a browser has gone");
        lapses::after(&end, service, &listener, revision.get()).await;
    };
    tokio::join!(page.close(&end), leave);
}

/// Sets `listener` once the page has tuned, and `revision` once it has a participant.
async fn serve(
    entrance: &Entrance,
    request: &HttpRequest,
    page: &mut Page,
    (listener, revision): (&mut Option<Listener>, &Cell<Option<u64>>),
) -> Result<(), End> {
    let FromPage::LogIn { with } = greeting(page).await? else {
        return Err(End::Fault("it must log in first"));
    };
    let person = access::log_in(entrance, request, with).await?;
    let radios @ Radios { service, quota, .. } = &*entrance.radios;
    let name = service.directory.display_name(person.id.as_str(), None);
    page.send(&ToPage::Welcome { name, groups: access::groups(service, &person) }).await?;

    let FromPage::Tune { group: call, radio, press } = greeting(page).await? else {
        return Err(End::Fault("it must tune next"));
    };
    let _share = quota.take(&person.id)?;
    let suffix = format!("{}{radio:08x}", PARTICIPANT_MARK.trim_start_matches('~'));
    let person = Person { credential: person.credential.marked([&suffix]), ..person };
    let rights = service.rights(&person, Some(call.as_str()))?;
    rights.check_stay(rights.may_start)?;
    let listener = &*listener.insert(Listener {
        call,
        participant: Person::participant_id(&person.id, &suffix),
        credential: Some(person.credential.clone()),
        user: person.id.to_string(),
        connection: fastrand::u64(..),
        run: service.settings.gateway.instance,
        gateway: Some(service.settings.gateway.id.clone()),
    });
    service.listeners.add(listener).map_err(End::refused)?;
    info!(target: "mcptt_audit", user = listener.user, call = %listener.call, "a browser has tuned");

    let group = rights.group.clone();
    let name_of = |id: &str| service.directory.display_name(id, group.as_deref());
    let (wishes, wished) = mpsc::channel(MAX_WAITING);
    let (news, told) = mpsc::channel(MAX_WAITING);
    let membership = Membership::new(radios, (listener, revision), rights.clone(), news.clone());
    let (rights, new_rights) = watch::channel(rights);
    tokio::select! {
        ended = Relay::new(page, wishes, &name_of, press).run(told) => ended,
        ended = membership.run(wished, new_rights) => ended,
        ended = watcher::run(radios, &listener.call, rights, news) => ended,
    }
}

async fn greeting(page: &mut Page) -> Result<FromPage, End> {
    match timeout(GREETING_TIME, page.receive()).await.map_err(|_| End::Lost)?? {
        Received::Message(message) => Ok(message),
        Received::Voice { .. } => Err(End::Fault("it must tune before it talks")),
    }
}
