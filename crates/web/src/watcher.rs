//! Following a radio's rights, and its colleagues' alerts.
//!
//! This never waits for a node or the store, so a call that is stuck delays neither.

use std::sync::Arc;
use std::time::Duration;

use mcptt_proto::CallId;
use mcptt_service::{Alert, Person, Proof, Rights, Service};
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;

use crate::Radios;
use crate::access::group_name;
use crate::membership::News;
use crate::prompts::Topic;
use crate::protocol::{Alerts, ColleaguesAlert, End};

/// The most alerts that a page shows.
const MAX_ALERTS: usize = 20;
/// A page that is tuned keeps its login alive.
const RENEW_EVERY: Duration = Duration::from_mins(30);

/// Returns when the radio's person may no longer have it.
pub(crate) async fn run(
    Radios { service, prompts, .. }: &Radios,
    call: &CallId,
    rights: watch::Sender<Rights>,
    news: mpsc::Sender<News>,
) -> Result<(), End> {
    let person: Person = rights.borrow().person.clone();
    let mut topics = vec![Topic::User(person.id.clone()), Topic::Group(call.clone())];
    topics.extend(matches!(person.credential.proof, Proof::Token(_)).then_some(Topic::Tokens));
    let (changes, mut told) = (prompts.subscribe(topics), None);
    loop {
        match service.rights(&person, Some(call.as_str())) {
            Ok(new) => {
                // The membership knows whether it has started its call. Here it is enough that it may.
                new.check_stay(new.may_start)?;
                let version = |it: &Rights| it.group.as_ref().map(Arc::as_ptr);
                if version(&new) != version(&rights.borrow()) {
                    rights.send_replace(new);
                }
            }
            Err(refusal) if refusal.ends_sessions() => return Err(refusal.into()),
            Err(_) => {}
        }
        let standing = service.alerts_for(&person.id, call.as_str());
        let alerts = Alerts {
            alerts: standing
                .iter()
                .take(MAX_ALERTS)
                .filter_map(|it| describe(service, it))
                .collect(),
            more: standing.len().saturating_sub(MAX_ALERTS),
        };
        if told.as_ref() != Some(&alerts) {
            told = Some(alerts.clone());
            let _ = news.send(News::Alerts(alerts)).await;
        }
        let _ = timeout(RENEW_EVERY, changes.prompted()).await;
        service.keep_logged_in(&person);
    }
}

fn describe(service: &Service, alert: &Alert) -> Option<ColleaguesAlert> {
    let group = service.directory.known_group(&alert.group)?;
    Some(ColleaguesAlert {
        group: alert.group.clone(),
        group_name: group_name(&group),
        user: alert.user.clone(),
        name: service.directory.display_name(alert.user.as_str(), Some(&group)),
        raised_at: alert.raised_at,
    })
}
