//! A gateway that follows a floating address.
//!
//! Both gateways of a pair have one `--id`. Only the one whose host has the address takes the lease,
//! so to the nodes a failover looks like a restart.

use std::net::{IpAddr, TcpListener, UdpSocket};
use std::time::Duration;

use anyhow::{Error, Result, anyhow, ensure};
use mcptt_api::Service;
use mcptt_udp::Interfaces;
use prometheus::Registry;
use tokio::sync::watch;
use tokio::time::sleep;
use tracing::info;

const CHECK_EVERY: Duration = Duration::from_millis(20);

/// Whether this host has `ip`, if the kernel will say: running out of descriptors must not stop a
/// gateway. Trying to bind it would not do, since with `ip_nonlocal_bind` that always succeeds.
fn has(ip: IpAddr) -> Option<bool> {
    Interfaces::try_read().ok().map(|interfaces| interfaces.has(ip))
}

/// A new IPv6 address is listed before it can be used.
fn can_bind(ip: IpAddr) -> bool {
    UdpSocket::bind((ip, 0)).is_ok()
}

/// Serves health on `http`, as alive and not ready, until this host has `ip`.
pub(super) async fn wait_for(ip: IpAddr, http: TcpListener, registry: &Registry) -> Result<()> {
    ensure!(!ip.is_unspecified(), "--standby needs the floating address as --media-ip");
    info!(%ip, "standing by for the address");
    let server = Service::new(registry.clone(), watch::channel(false).1).serve(http)?;
    let handle = server.handle();
    actix_rt::spawn(server);
    while has(ip) != Some(true) || !can_bind(ip) {
        sleep(CHECK_EVERY).await;
    }
    // The order is sent by this call. Voice does not wait for it to be carried out.
    drop(handle.stop(false));
    Ok(())
}

/// Ends when this host no longer has `ip`.
pub(super) async fn until_lost(ip: Option<IpAddr>) -> Error {
    let Some(ip) = ip else { return std::future::pending().await };
    while has(ip) != Some(false) {
        sleep(CHECK_EVERY * 5).await;
    }
    anyhow!("this host no longer has {ip}, so the gateway stops for its standby")
}
