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

/// Binding alone would not tell, since with `ip_nonlocal_bind` it always succeeds; and a new IPv6
/// address is listed before it can be bound. Only a clear answer counts as "no": running out of
/// descriptors must not stop a gateway.
fn has(ip: IpAddr) -> bool {
    let is_unlisted = Interfaces::try_read().is_ok_and(|interfaces| !interfaces.has(ip));
    let is_refused = |error: std::io::Error| error.kind() == std::io::ErrorKind::AddrNotAvailable;
    !is_unlisted && !UdpSocket::bind((ip, 0)).is_err_and(is_refused)
}

/// Serves health on `http`, as alive and not ready, until this host has `ip`.
pub(super) async fn wait_for(ip: IpAddr, http: TcpListener, registry: &Registry) -> Result<()> {
    ensure!(!ip.is_unspecified(), "--standby needs the floating address as --media-ip");
    info!(%ip, "standing by for the address");
    let server = Service::new(registry.clone(), watch::channel(false).1).serve(http)?;
    let handle = server.handle();
    actix_rt::spawn(server);
    while !has(ip) {
        sleep(CHECK_EVERY).await;
    }
    // The order is sent by this call. Voice does not wait for it to be carried out.
    drop(handle.stop(false));
    Ok(())
}

/// Ends when this host no longer has `ip`.
pub(super) async fn until_lost(ip: Option<IpAddr>) -> Error {
    let Some(ip) = ip else { return std::future::pending().await };
    while has(ip) {
        sleep(CHECK_EVERY * 5).await;
    }
    anyhow!("this host no longer has {ip}, so the gateway stops for its standby")
}
