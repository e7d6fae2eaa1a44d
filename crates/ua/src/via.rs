//! The topmost Via of a request: who sent it, and where its responses go (RFC 3261 18.2, RFC 3581).

use std::net::{IpAddr, SocketAddr};

use crate::address::{host_and_port, split};
use crate::{Message, parameter};

const DEFAULT_PORT: u16 = 5060;

/// One value of a Via header, without its optional white space.
#[derive(Clone, Copy)]
pub(crate) struct Via<'a> {
    /// As in `SIP/2.0/UDP host:5060`.
    start: &'a str,
    pub(crate) sent_by: &'a str,
    host: &'a str,
    port: Option<u16>,
    parameters: &'a str,
}

impl Message {
    /// Two things that tell the sender of a request from others behind the same NAT or proxy. The first
    /// is its whole path, which no other can have. The second is the host that it believes it is, which
    /// stays when it reconnects, or its NAT gives it another port.
    pub fn marks_of_sender(&self, source: SocketAddr) -> [String; 2] {
        let vias: Vec<_> = self.list("Via").filter_map(Via::parse).collect();
        let before = vias.iter().skip(1);
        let hops: Vec<_> = before
            .map(|it| (it.sent_by, parameter(it.parameters, "received"), it.rport()))
            .collect();
        // A proxy may use any of its ports.
        let port = if hops.is_empty() { source.port() } else { 0 };
        let (ip, host) = (source.ip(), vias.last().map_or("", |it| it.host));
        [format!("path {ip} {port} {hops:?}"), format!("host {ip} {host}")]
    }
}

impl<'a> Via<'a> {
    pub(crate) fn of(message: &'a Message) -> Option<Self> {
        Self::parse(message.list("Via").next()?)
    }

    fn parse(value: &'a str) -> Option<Self> {
        let (start, parameters) = value.split_once(';').unwrap_or((value, ""));
        let (_, sent_by) = start.split_once(' ')?;
        let (host, port) = host_and_port(sent_by)?;
        Some(Self { start, sent_by, host, port, parameters })
    }

    pub(crate) fn branch(self) -> Option<&'a str> {
        parameter(self.parameters, "branch")
    }

    /// The same with where it really came from. It gets an `rport` if it asks for one, and also if its
    /// IP address has been translated, since its port then means nothing either.
    pub(crate) fn stamped(self, source: SocketAddr) -> String {
        let is_ours = |it: &&str| {
            ["received", "rport", "maddr"].iter().any(|name| parameter(it, name).is_some())
        };
        let kept: String = split(self.parameters, ';')
            .filter(|it| !is_ours(it))
            .map(|it| format!(";{it}"))
            .collect();
        let symmetric =
            parameter(self.parameters, "rport").is_some() || self.is_other_than(source.ip());
        let rport = if symmetric { format!(";rport={}", source.port()) } else { String::new() };
        format!("{}{kept};received={}{rport}", self.start, source.ip())
    }

    /// Where responses to a [stamped](Self::stamped) request go, over UDP.
    pub(crate) fn response_port(self) -> Option<u16> {
        parameter(self.parameters, "received")?;
        Some(self.rport().unwrap_or(self.own_port())).filter(|port| *port != 0)
    }

    /// Whether a [stamped](Self::stamped) request came from another address than its sender believes.
    pub(crate) fn shows_nat(self) -> bool {
        let received = parameter(self.parameters, "received").and_then(|ip| ip.parse().ok());
        received.is_some_and(|ip| self.is_other_than(ip))
            || self.rport().is_some_and(|port| port != self.own_port())
    }

    fn is_other_than(self, ip: IpAddr) -> bool {
        self.host.parse::<IpAddr>().is_ok_and(|own| own.to_canonical() != ip)
    }

    fn own_port(self) -> u16 {
        self.port.unwrap_or(DEFAULT_PORT)
    }

    fn rport(self) -> Option<u16> {
        parameter(self.parameters, "rport")?.parse().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_response_goes_to_the_via_port_unless_there_is_a_sign_of_a_nat() {
        let request = |via: &str| Message::request("OPTIONS", "sip:x").with("Via", via);
        for (sent_by, port, nat) in [
            ("127.0.0.1:7", 7, false),
            ("127.0.0.1", 5060, false),
            ("phone.example:7;received=127.0.0.2", 7, false),
            ("127.0.0.1:9;rport", 9, false),
            ("127.0.0.1:7;rport=3", 9, true),
            ("10.0.0.1:7", 9, true),
        ] {
            let sent = request(&format!("SIP/2.0/UDP {sent_by}"));
            let stamped = request(&Via::of(&sent).unwrap().stamped("127.0.0.1:9".parse().unwrap()));
            let via = Via::of(&stamped).unwrap();
            assert_eq!((via.response_port(), via.shows_nat()), (Some(port), nat), "{sent_by}");
        }
    }
}
