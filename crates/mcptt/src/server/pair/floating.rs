//! An address that keepalived moves between two hosts. The gateway whose host has it is the active one.

use std::net::{IpAddr, UdpSocket};
use std::time::Duration;

use mcptt_host::udp::Interfaces;
use tokio::time::sleep;

/// What arrives meanwhile waits in the standby's sockets.
const ARRIVAL_CHECK_EVERY: Duration = Duration::from_millis(10);
const LOSS_CHECK_EVERY: Duration = Duration::from_millis(50);

/// Binding alone would not tell, since with `ip_nonlocal_bind` it always succeeds; and a new IPv6
/// address is listed before it can be bound. Only a clear answer counts as "no": running out of
/// descriptors must not stop a gateway.
pub(super) fn is_here(ip: IpAddr) -> bool {
    let is_unlisted = || Interfaces::try_read().is_ok_and(|interfaces| !interfaces.has(ip));
    let is_refused = |error: std::io::Error| error.kind() == std::io::ErrorKind::AddrNotAvailable;
    ip.is_unspecified() || !UdpSocket::bind((ip, 0)).is_err_and(is_refused) && !is_unlisted()
}

pub(super) async fn until_here(ip: IpAddr) {
    while !is_here(ip) {
        sleep(ARRIVAL_CHECK_EVERY).await;
    }
}

pub(super) async fn until_lost(ip: IpAddr) {
    while is_here(ip) {
        sleep(LOSS_CHECK_EVERY).await;
    }
}
