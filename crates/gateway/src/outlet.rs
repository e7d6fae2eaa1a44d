//! Where a gateway's datagrams go.

use std::net::SocketAddr;

/// Sockets, or a simulation of them.
pub trait Outlet: Send + Sync {
    /// Sends `datagrams` from the local `port`, in order, and says how many went.
    fn send(&self, port: u16, datagrams: &[(SocketAddr, &[u8])]) -> usize;

    /// The same, and also says how many were left out because their radio is switched off.
    fn send_to_reachable(&self, port: u16, datagrams: &[(SocketAddr, &[u8])]) -> (usize, usize) {
        (self.send(port, datagrams), 0)
    }
}
