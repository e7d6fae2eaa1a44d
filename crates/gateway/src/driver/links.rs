//! Accepting the links of nodes and standbys, and carrying their frames.

use std::convert::Infallible;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::link::{Listener, Peer, Role, Security, Sender, Stream};
use mcptt_proto::frames::ToNode;
use tokio::sync::Semaphore;
use tokio::task::{spawn_local, yield_now};
use tokio::time::sleep;
use tracing::{debug, info, warn};

use super::Driver;
use crate::core::{Acknowledgement, LinkId, Update};

/// The most connections that have not yet proved themselves. More wait in the listener's backlog.
const MAX_HANDSHAKES: usize = 256;
/// Each costs the control thread a copy of every change. Two are needed during an upgrade.
const MAX_STANDBYS: usize = 4;
/// A node is quiet when it has missed two heartbeats.
const QUIET_AFTER: Duration = Duration::from_millis(200);
const CHECK_QUIET_EVERY: Duration = Duration::from_millis(20);
/// More often than a link's own heartbeat, since a standby must tell a freeze from a short stall.
const STANDBY_HEARTBEAT: Duration = Duration::from_millis(50);
/// A new standby is sent more calls while fewer bytes than this wait for it.
const STANDBY_WINDOW: usize = 256 << 10;

pub(super) async fn accept(driver: Rc<Driver>, mut links: impl Listener, security: Security) {
    let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
    while let Ok(permit) = Arc::clone(&handshakes).acquire_owned().await {
        let stream = match links.accept().await {
            Ok(stream) => stream,
            Err(error) => {
                warn!(%error, "cannot accept a link");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let (link_driver, security) = (Rc::clone(&driver), security.clone());
        driver.spawn(async move {
            let (driver, roles) = (link_driver, [Role::Node, Role::Standby, Role::Probe]);
            let me = &driver.config.process;
            let accepted = security.accept(&roles, stream, me).await;
            drop(permit);
            match accepted {
                Ok((stream, peer)) if peer.role == Role::Node => {
                    serve_node(&driver, stream, peer).await
                }
                Ok((stream, peer)) if peer.role == Role::Standby && peer.process.id == me.id => {
                    serve_standby(&driver, stream, false);
                }
                Ok(_) => {}
                Err(error) => {
                    // The node says it louder, and a stranger must not fill the log.
                    debug!(%error, "link refused");
                    driver.media.metrics.refused_links.inc();
                }
            }
        });
    }
}

async fn serve_node(driver: &Rc<Driver>, stream: Stream, node: Peer) {
    let (link, sender, name) =
        (LinkId(driver.serial()), Sender::default(), node.process.id.clone());
    info!(node = %name, "linked");
    driver.nodes.borrow_mut().insert(link, sender.clone());
    driver.step(|core| core.handle_node(link, node));

    let error = tokio::select! {
        biased;
        error = sender.run(stream, |frame| driver.step(|core| core.handle_frame(link, frame))) => error,
        never = watch_for_quiet(driver, link, &sender) => match never {},
    };

    info!(node = %name, %error, "unlinked");
    driver.nodes.borrow_mut().remove(&link);
    driver.step(|core| core.handle_node_gone(link));
}

/// Tells the core when a node goes quiet, without waiting a second for its link to end.
async fn watch_for_quiet(driver: &Rc<Driver>, link: LinkId, sender: &Sender<ToNode>) -> Infallible {
    loop {
        sleep(QUIET_AFTER.saturating_sub(sender.quiet_for())).await;
        // If it was this thread that stalled, the link is read in this time.
        if sender.quiet_for() >= QUIET_AFTER {
            sleep(CHECK_QUIET_EVERY).await;
        }
        while sender.quiet_for() >= QUIET_AFTER {
            driver.step(|core| core.handle_quiet(link, true));
            sleep(CHECK_QUIET_EVERY).await;
        }
        driver.step(|core| core.handle_quiet(link, false));
    }
}

/// Keeps a standby up to date, in a task that outlasts a handover, to send the last updates.
pub(crate) fn serve_standby(driver: &Rc<Driver>, stream: Stream, shares_sockets: bool) {
    if driver.core().standbys().len() >= MAX_STANDBYS {
        return warn!("a standby is refused: a gateway has at most {MAX_STANDBYS}");
    }
    let (driver, link, sender) = (Rc::clone(driver), LinkId(driver.serial()), Sender::default());
    info!(shares_sockets, "a standby has linked");
    driver.standbys.borrow_mut().insert(link, sender.clone());
    driver.step(|core| core.handle_standby(link, shares_sockets));
    spawn_local(async move {
        let for_rows = sender.clone();
        let mirror = driver.tables.mirror(move |row| for_rows.send(&Update::Row(row)));
        let receive = |frame| match frame {
            Acknowledgement::Ready => driver.step(|core| core.handle_standby_ready(link)),
            Acknowledgement::Row => mirror.note_taken(),
        };
        let error = tokio::select! {
            biased;
            error = sender.run(stream, receive) => error,
            never = feed(&driver, link, &sender) => match never {},
        };
        warn!(%error, "a standby has gone");
        driver.standbys.borrow_mut().remove(&link);
        driver.step(|core| core.handle_standby_gone(link));
    });
}

/// Sends a standby the calls as fast as it takes them, and then heartbeats.
async fn feed(driver: &Rc<Driver>, link: LinkId, sender: &Sender<Update>) -> Infallible {
    while driver.core().standbys().is_catching_up(link) {
        if sender.backlog() < STANDBY_WINDOW {
            driver.step(|core| core.handle_standby_room(link));
            yield_now().await;
        } else {
            sleep(Duration::from_millis(1)).await;
        }
    }
    loop {
        sender.send(&Update::Heartbeat);
        sleep(STANDBY_HEARTBEAT).await;
    }
}
