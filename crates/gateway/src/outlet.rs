//! Where a gateway's datagrams go.

use std::net::SocketAddr;

use crate::metrics::{Dropped, Metrics};

/// Sockets, or a simulation of them.
pub trait Outlet: Send + Sync {
    /// Sends `datagrams` from the local `port`, in order, and says how many went.
    fn send(&self, port: u16, datagrams: &[(SocketAddr, &[u8])]) -> usize;

    /// The same, and also says how many were left out because their radio is switched off.
    fn send_to_reachable(&self, port: u16, datagrams: &[(SocketAddr, &[u8])]) -> (usize, usize) {
        (self.send(port, datagrams), 0)
    }
}

/// Sends through `outlet`, counts what does not go, and says how much does.
pub(crate) fn send_counted(
    outlet: &dyn Outlet,
    port: u16,
    datagrams: &[(SocketAddr, &[u8])],
    metrics: &Metrics,
) -> usize {
    let (sent, unreachable) = outlet.send_to_reachable(port, datagrams);
    if sent < datagrams.len() {
        metrics.dropped(Dropped::Unreachable).inc_by(unreachable as u64);
        metrics.dropped(Dropped::SendFailed).inc_by((datagrams.len() - sent - unreachable) as u64);
    }
    sent
}
