//! Joining a simulated radio to a call through the API.

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr, UdpSocket};

use anyhow::{Context, Result};
use mcptt_radio::Sockets;
use serde_json::{Value, json};

use super::api::{Api, if_found, status};

/// The server's floor and voice addresses for a radio.
pub(super) type ServerAddresses = (SocketAddr, SocketAddr);

/// Joins the participant at `path` with these `fields`, on sockets that can reach the server.
pub(super) async fn join(
    api: &Api,
    path: &str,
    fields: Value,
) -> Result<(Sockets, ServerAddresses)> {
    let (sockets, server) = join_from(api, api.local_ip()?, path, fields.clone()).await?;
    // The API may be on loopback, and the radios' ports on another of the host's addresses.
    match route_to(server.1) {
        Ok(ip) if ip != sockets.media_addr().ip() => {
            api.json("DELETE", path.into(), None).await?;
            join_from(api, ip, path, fields).await
        }
        _ => Ok((sockets, server)),
    }
}

/// Takes the place of an earlier run of the same radio, which was killed before it could leave.
async fn join_from(
    api: &Api,
    ip: IpAddr,
    path: &str,
    mut body: Value,
) -> Result<(Sockets, ServerAddresses)> {
    let earlier = if_found(api.json("GET", path.into(), None).await)?;
    if earlier.is_some_and(|it| it["mcptt_id"] == body["mcptt_id"] && !is_running_here(&it)) {
        api.json("DELETE", path.into(), None).await?;
    }
    let sockets = Sockets::bind(ip).await?;
    body["floor_addr"] = json!(sockets.floor_addr());
    body["media_addr"] = json!(sockets.media_addr());
    let joined =
        api.json("PUT", path.into(), Some(body)).await.map_err(|error| match status(&error) {
            Some(409) => error.context("another radio has this name in the call"),
            _ => error,
        })?;
    Ok((sockets, addresses(&joined)?))
}

/// Whether a process on this host still has the socket that a participant signalled.
pub(super) fn is_running_here(participant: &Value) -> bool {
    let address = serde_json::from_value::<SocketAddr>(participant["remote_media_addr"].clone());
    address.is_ok_and(|it| UdpSocket::bind(it).is_err_and(|why| why.kind() == ErrorKind::AddrInUse))
}

/// The server's addresses, from a participant or a `moved` event.
pub(super) fn addresses(of: &Value) -> Result<ServerAddresses> {
    let address = |field: &str| serde_json::from_value(of[field].clone());
    Ok((address("floor_addr")?, address("media_addr")?))
}

/// This host's address on the way to `server`.
pub(super) fn route_to(server: SocketAddr) -> Result<IpAddr> {
    // Connecting a UDP socket only chooses a route.
    let probe = UdpSocket::bind(if server.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })?;
    probe.connect(server).with_context(|| format!("no route to {}", server.ip()))?;
    Ok(probe.local_addr()?.ip())
}
