//! The three ways to run a server, all from the same two halves.

mod admin;
mod front;
mod gateway;
mod handsets;
mod pair;
mod process;
mod sip;
mod sockets;

use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use mcptt_api::Api;
use mcptt_cluster::link::{Security, TcpDialer, pipe};
use mcptt_cluster::store::{MemoryStore, Store};
use mcptt_gateway::Gateway;
use mcptt_node::Node;
use mcptt_proto::Process;
use tracing::info;

use self::front::Front;
pub(crate) use self::front::check_front;
pub(crate) use self::gateway::gateway;
pub(crate) use self::handsets::RADIO_CLIENT;
pub(crate) use self::process::Stop;
use self::process::{cores, identity, read, redis, registry};
use self::sockets::Sockets;
use crate::{demo, settings, state};

const CLUSTER_SECRET: &str = "MCPTT_CLUSTER_SECRET";
const NODE_HTTP_PORT: u16 = 8381;

pub(crate) async fn serve(settings: settings::Serve) -> Result<()> {
    let settings::Serve { demo, data, mut front, calls, common, sip } = settings;
    let mut stop = Stop::listen()?;
    front.api_open |= demo && front.http.ip().is_loopback();
    let data = match data {
        None if !demo => Some(state::directory().context("there is no default for --data")?),
        given => given,
    };
    let mut front = Front::check(front, sip)?;
    front.guest_call = demo.then(demo::call);
    let registry = registry();
    process::begin(&common, &registry);
    let ports = front.open(&Sockets::new(None, Vec::new()))?;
    let (url, radios_ip) = (front.url(&ports.http)?, front.local_ip());

    let me = identity(None)?;
    let store: Arc<dyn Store> = match &data {
        Some(path) => Arc::new(
            MemoryStore::on_disk(path)
                .await
                .with_context(|| format!("--data {}", path.display()))?,
        ),
        None => Arc::new(MemoryStore::default()),
    };
    data.inspect(|path| info!(data = %path.display(), "keeping users and groups"));
    let ((dialer, links), security) = (pipe(), Security::within_process());
    let config = front.config(me.clone(), String::new(), &common);
    let pool = Arc::clone(&ports.pool);
    let tables = front.tables(store.clone())?;
    let gateway = Gateway::start(config, tables.clone(), links, security.clone(), pool, &registry);
    let control = gateway.control();
    let shared = front.follow(me.clone(), tables.clone(), control.membership(), &registry)?;
    tables.until_loaded().await;
    ensure!(
        shared.directory.unreadable() == 0,
        "--data has records that cannot be read, for the reason above"
    );
    let mut running = front.start(&gateway, me.clone(), ports, shared, &registry)?;
    // Handing a request to a worker and back takes longer than deciding it.
    let config = node_config(me, &calls, &common, 0);
    let _node = Node::start(config, store, Arc::new(dialer), security, &registry);
    control.readiness().wait_for(|ready| *ready).await?;

    tokio::select! {
        ended = running.ended() => ended,
        failed = demo::run(&control, radios_ip, &url), if demo => failed,
        () = stop.asked() => Ok(()),
    }
}

pub(crate) async fn node(settings: settings::Node) -> Result<()> {
    let settings::Node { member, http, link_ca, link_tls_name, calls, common } = settings;
    let mut stop = Stop::listen()?;
    let mut security = Security::new(&settings::secret(CLUSTER_SECRET)?.unwrap_or_default());
    if let Some(ca) = link_ca {
        let secured = security.with_authority(&read("--link-ca", &ca)?, &link_tls_name);
        security = secured.map_err(|why| anyhow!("--link-ca and --link-tls-name: {why}"))?;
    }
    let registry = registry();
    let (me, store) = (identity(member.id.clone())?, redis(&member, &registry)?);
    let listener = match http {
        Some(address) => TcpListener::bind(address).with_context(|| format!("--http {address}"))?,
        // So that several nodes can be tried on one host without choosing ports.
        None => {
            let choices = [NODE_HTTP_PORT, 0].map(|port| (Ipv4Addr::LOCALHOST, port).into());
            TcpListener::bind(&choices[..]).context("--http")?
        }
    };
    listener.set_nonblocking(true)?;
    process::begin(&common, &registry);

    info!(id = %me.id, http = %listener.local_addr()?, "node started");
    // With workers, the link's heartbeats do not wait while thousands of calls are adopted.
    let config = node_config(me, &calls, &common, cores());
    let node = Node::start(config, store, Arc::new(TcpDialer), security, &registry);
    let http = actix_rt::spawn(Api::new(registry, node.readiness()).serve(listener)?);
    tokio::select! {
        served = http => return Ok(served??),
        () = stop.asked() => {}
    }
    tokio::select! {
        () = node.drain() => {}
        () = stop.asked() => {}
    }
    // The last frames are still in the links' outboxes.
    tokio::time::sleep(Duration::from_millis(20)).await;
    Ok(())
}

fn node_config(
    me: Process,
    calls: &settings::Calls,
    common: &settings::Common,
    default_workers: usize,
) -> mcptt_node::Config {
    let mut config = mcptt_node::Config::new(me);
    config.workers = calls.workers.map_or(default_workers, usize::from);
    config.max_calls = common.max_calls as usize;
    config.max_participants = calls.max_participants.into();
    config.floor_rate = calls.floor_rate;
    #[cfg(feature = "fault-injection")]
    {
        config.unfenced = common.unfenced;
    }
    config
}
