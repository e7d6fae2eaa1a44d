//! Finding the servers that a URI leads to (RFC 3263, without NAPTR).

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use hickory_resolver::TokioResolver;
use hickory_resolver::proto::rr::RData;
use hickory_resolver::proto::rr::rdata::SRV;
use tokio::sync::OnceCell;
use tokio::time::timeout;

use crate::{Flow, Protocol, SipUri};

const LOOKUP_TIME: Duration = Duration::from_secs(3);
/// Less than that, since most hosts have no SRV record, and the usual lookup follows.
const SRV_TIME: Duration = Duration::from_secs(1);
/// The most SRV records that are followed.
const MAX_SERVERS: usize = 8;

#[derive(Default)]
pub(super) struct Locator {
    /// Made when it is first needed; `None` on a host without DNS.
    resolver: OnceCell<Option<TokioResolver>>,
}

impl Locator {
    /// The servers to try, in order.
    pub(super) async fn locate(&self, uri: SipUri<'_>) -> Vec<Flow> {
        let Some(named) = uri.protocol() else { return Vec::new() };
        if uri.port.is_none() && uri.host.parse::<IpAddr>().is_err() {
            let is_open = named == Protocol::Udp && uri.parameter("transport").is_none();
            for protocol in [named].into_iter().chain(is_open.then_some(Protocol::Tcp)) {
                let found = timeout(SRV_TIME, self.by_srv(protocol, uri.host)).await;
                match found {
                    Ok(Some(peers)) => return flows(protocol, peers),
                    Ok(None) => {}
                    Err(_) => break,
                }
            }
        }
        flows(named, addresses(uri.host, uri.port_or_default()).await)
    }

    /// `None` if the domain has no records for this protocol.
    async fn by_srv(&self, protocol: Protocol, domain: &str) -> Option<Vec<SocketAddr>> {
        let make = async || TokioResolver::builder_tokio().and_then(|it| it.build()).ok();
        let resolver = self.resolver.get_or_init(make).await.as_ref()?;
        let service = match protocol {
            Protocol::Udp => "_sip._udp",
            Protocol::Tcp => "_sip._tcp",
            Protocol::Tls => "_sips._tcp",
        };
        let name = format!("{service}.{}.", domain.trim_end_matches('.'));
        let found = resolver.srv_lookup(name).await.ok()?;
        let records = found.answers().iter().filter_map(|record| match &record.data {
            RData::SRV(server) => Some(server),
            _ => None,
        });
        let mut servers: Vec<_> = records.collect();
        servers.sort_by_cached_key(|server| (server.priority, lot(server)));
        let mut peers = Vec::new();
        // A target of "." says that there is no such service.
        for server in servers.iter().filter(|it| !it.target.is_root()).take(MAX_SERVERS) {
            let ips = resolver.lookup_ip(server.target.clone()).await;
            peers.extend(
                ips.iter().flat_map(|it| it.iter()).map(|ip| SocketAddr::new(ip, server.port)),
            );
        }
        (!servers.is_empty()).then_some(peers)
    }
}

/// Sorting by this puts each server first in proportion to its weight (RFC 2782).
fn lot(server: &SRV) -> u64 {
    let wait = -(1.0 - fastrand::f64()).ln() / f64::from(server.weight).max(0.01);
    (wait * 1e12) as u64
}

async fn addresses(host: &str, port: u16) -> Vec<SocketAddr> {
    let found = timeout(LOOKUP_TIME, tokio::net::lookup_host((host, port))).await;
    found.into_iter().flatten().flatten().collect()
}

fn flows(protocol: Protocol, peers: Vec<SocketAddr>) -> Vec<Flow> {
    peers.into_iter().map(|peer| Flow { protocol, peer }).collect()
}

#[cfg(test)]
mod tests {
    use hickory_resolver::config::{NameServerConfig, ResolverConfig};
    use hickory_resolver::net::runtime::TokioRuntimeProvider;
    use hickory_resolver::proto::op::{Message, OpCode};
    use hickory_resolver::proto::rr::{Record, RecordType};
    use tokio::net::UdpSocket;

    use super::*;

    /// A name server for `sip.example`, which takes SIP over TCP at a first and a second server.
    async fn answer_queries(socket: UdpSocket) {
        let mut buffer = [0; 512];
        while let Ok((size, from)) = socket.recv_from(&mut buffer).await {
            let request = Message::from_vec(&buffer[..size]).unwrap();
            let (query, name) = (request.queries[0].clone(), request.queries[0].name().clone());
            let server = |priority, port, host: &str| {
                RData::SRV(SRV::new(priority, 1, port, host.parse().unwrap()))
            };
            let answers = match (query.query_type(), name.to_lowercase().to_string().as_str()) {
                (RecordType::SRV, "_sip._tcp.sip.example.") => {
                    vec![server(2, 72, "second.example."), server(1, 71, "first.example.")]
                }
                (RecordType::A, "first.example.") => vec![RData::A("127.0.0.1".parse().unwrap())],
                (RecordType::A, "second.example.") => vec![RData::A("127.0.0.2".parse().unwrap())],
                _ => Vec::new(),
            };
            let mut response = Message::response(request.metadata.id, OpCode::Query);
            response.add_query(query);
            response.add_answers(
                answers.into_iter().map(|it| Record::from_rdata(name.clone(), 60, it)),
            );
            socket.send_to(&response.to_vec().unwrap(), from).await.unwrap();
        }
    }

    #[tokio::test]
    async fn srv_records_give_the_protocol_and_the_servers_in_order() {
        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let mut server = NameServerConfig::udp([127, 0, 0, 1].into());
        server.connections[0].port = socket.local_addr().unwrap().port();
        tokio::spawn(answer_queries(socket));
        let config = ResolverConfig::from_parts(None, Vec::new(), vec![server]);
        let resolver = TokioResolver::builder_with_config(config, TokioRuntimeProvider::default());
        let locator = Locator { resolver: OnceCell::from(resolver.build().ok()) };

        let found = locator.locate(SipUri::parse("sip:sip.example;lr").unwrap()).await;
        let peers = ["127.0.0.1:71", "127.0.0.2:72"].map(|it| it.parse().unwrap());
        assert_eq!(found, flows(Protocol::Tcp, peers.into()));
    }
}
