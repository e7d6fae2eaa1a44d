//! Putting the front's parts together, and starting their tasks.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use mcptt_documents::Identity;
use mcptt_proto::control::Event;
use tokio::sync::{Semaphore, broadcast, mpsc};
use tokio::task::spawn_local;
use tokio::time::sleep;

use crate::{Common, Config, Services};
use crate::alerts::Alerts;
use crate::authentication::Authenticator;
use crate::calls::{Calls, Restorer, Watcher, invite_members};
use crate::commands::Commands;
use crate::endpoint::Endpoint;
use crate::front::Front;
use crate::handsets::Handsets;
use crate::inbox::Inbox;
use crate::messenger::Messenger;
use crate::publications::Publications;
use crate::registrar::Registrar;
use crate::subscriptions::{Subscriptions, Waker};
use crate::succession::Succession;

pub(crate) async fn run(
    config: Config,
    endpoint: Endpoint,
    services: Services,
    pending: Arc<Semaphore>,
    events: broadcast::Receiver<Arc<Event>>,
) {
    let Services { control, directory, tables, fleet, login, passwords, documents, started_calls } =
        services;
    let commands = Commands::new(control.clone()).into();
    let common =
        Common { config: config.into(), endpoint: endpoint.into(), commands, directory, fleet };
    let authenticator = Rc::new(Authenticator::new(&common, login, passwords));
    let registrar = Rc::new(Registrar::new(&common));
    let messenger = Rc::new(Messenger::new(&common, registrar.clone()));
    let alerts = Rc::new(Alerts::new(&common, messenger.clone()));
    let calls = Rc::new(Calls::new(&common, registrar.clone(), alerts.clone()));
    let restorer = Rc::new(Restorer::new(calls.clone()));
    let subscriptions =
        Rc::new(Subscriptions::new(&common, authenticator.clone(), &tables, documents));

    let succession = || Succession::new(common.config.gateway.clone(), control.membership());
    spawn_local(registrar.clone().run(control.membership()));
    spawn_local(alerts.clone().run(succession()));
    spawn_local(restorer.clone().run());
    spawn_local(Watcher { calls: calls.clone(), restorer: restorer.clone() }.run(events));
    spawn_local(subscriptions.clone().run(succession()));
    spawn_local(Waker(subscriptions.clone()).run(common.clone()));
    spawn_local(invite_for_browsers(calls.clone(), started_calls));
    spawn_local(count_malformed(common.endpoint.clone()));

    let handsets = Handsets {
        common: common.clone(),
        authenticator: authenticator.clone(),
        registrar,
        publications: Publications::new(&common, authenticator.clone()),
        inbox: Inbox::new(&common, alerts.clone()),
        messenger,
        alerts,
        calls: calls.clone(),
    };
    let front =
        Rc::new(Front { common, authenticator, calls, restorer, handsets, subscriptions, pending });
    // It ends only by a panic, which has been logged and has cost one message.
    while spawn_local(front.clone().serve()).await.is_err() {}
}

async fn invite_for_browsers(calls: Rc<Calls>, mut started: mpsc::Receiver<(Identity, Identity)>) {
    while let Some((group, caller)) = started.recv().await {
        spawn_local(invite_members(Rc::clone(&calls), group, caller));
    }
}

async fn count_malformed(endpoint: Rc<Endpoint>) {
    loop {
        sleep(Duration::from_secs(1)).await;
        endpoint.metrics.malformed.inc_by(endpoint.stack.take_malformed());
    }
}
