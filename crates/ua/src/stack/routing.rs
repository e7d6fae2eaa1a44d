//! Which way a request goes.

use std::net::IpAddr;

use super::{Message, Stack};
use crate::{Address, Flow, Protocol, SipUri};

/// A larger request should not go by UDP, which may have to fragment it (RFC 3261 18.1.1).
const MAX_DATAGRAM_BYTES: usize = 1300;

/// One way to the next hop.
#[derive(Clone, Debug)]
pub struct Way {
    /// To where, and by what.
    pub flow: Flow,
    /// Who a TLS server there must prove to be.
    host: String,
}

impl Stack {
    /// The ways to `target` by `routes`, in the order in which to try them. A `known` flow is used if
    /// it leads to the same next hop.
    pub async fn ways(&self, target: &str, routes: &[String], known: Option<Flow>) -> Vec<Way> {
        let transport = &self.0.transport;
        let is_open = |flow: &Flow| transport.connection(*flow).is_some();
        let only = |flow| vec![Way { flow, host: String::new() }];
        if let Some(flow) =
            known.filter(|it| routes.is_empty() && (it.protocol == Protocol::Udp || is_open(it)))
        {
            return only(flow);
        }
        let next_hop =
            routes.first().map_or(Some(target), |route| Some(Address::parse(route)?.uri));
        let Some(next_hop) = next_hop.and_then(SipUri::parse) else { return Vec::new() };
        let mut flows = self.0.locator.locate(next_hop).await;
        flows.retain(|flow| transport.can_reach(flow.peer));
        if let Some(known) = known {
            let is_same_host = |flow: &Flow| flow.peer.ip() == known.peer.ip();
            if is_open(&known) && flows.iter().any(is_same_host) {
                return only(known);
            }
            // What began encrypted does not go on in the clear.
            let stays_secret = known.protocol == Protocol::Tls && routes.is_empty();
            flows.retain(|flow| flow.protocol == Protocol::Tls || !stays_secret);
            flows.sort_by_key(|flow| (!is_same_host(flow), flow.peer != known.peer));
        }
        flows.into_iter().map(|flow| Way { flow, host: next_hop.host.to_owned() }).collect()
    }

    /// Opens the connection that `way` needs, unless there is one.
    pub fn take(&self, way: &Way) -> Flow {
        if way.flow.protocol != Protocol::Udp {
            self.0.transport.dial(way.flow, &way.host);
        }
        way.flow
    }

    /// The first of the [`ways`](Self::ways), ready to be sent on.
    pub async fn route(
        &self,
        target: &str,
        routes: &[String],
        known: Option<Flow>,
    ) -> Option<Flow> {
        self.ways(target, routes, known).await.first().map(|way| self.take(way))
    }

    /// TCP in place of UDP, for a large request to a peer that takes a connection.
    pub(super) async fn fit_for(&self, request: &Message, flow: Flow) -> Flow {
        let size = || self.with_via(flow.protocol, request.clone()).sealed().to_bytes().len();
        if flow.protocol != Protocol::Udp || size() <= MAX_DATAGRAM_BYTES {
            return flow;
        }
        let next_hop = request.address("Route").map_or(request.uri(), |route| route.uri);
        let behind_nat = SipUri::parse(next_hop).is_some_and(|uri| {
            uri.host.parse::<IpAddr>().is_ok() && uri.address() != Some(flow.peer)
        });
        if !behind_nat && self.0.transport.try_tcp(flow.peer).await {
            Flow { protocol: Protocol::Tcp, ..flow }
        } else {
            flow
        }
    }
}
