//! SIP URIs: where one leads, and whether two are the same.

use std::borrow::Cow;
use std::net::SocketAddr;

use percent_encoding::percent_decode_str;

use crate::address::host_and_port;
use crate::{Protocol, parameter};

/// A URI has these either with the same value as another, or it differs (RFC 3261 19.1.4).
const STRICT_PARAMETERS: [&str; 5] = ["transport", "user", "ttl", "method", "maddr"];

/// A `sip:` or `sips:` URI.
#[derive(Clone, Copy, Debug)]
pub struct SipUri<'a> {
    /// It is `sips:`.
    pub secure: bool,
    /// What comes before the `@`.
    pub user: Option<&'a str>,
    /// A name or an IP address, without brackets.
    pub host: &'a str,
    /// The port, if it names one.
    pub port: Option<u16>,
    parameters: &'a str,
    headers: &'a str,
}

impl<'a> SipUri<'a> {
    /// Reads a URI without its angle brackets.
    pub fn parse(uri: &'a str) -> Option<Self> {
        let (scheme, rest) = uri.split_once(':')?;
        let secure = scheme.eq_ignore_ascii_case("sips");
        // A user part may itself hold `;` and `?`.
        let (user, rest) =
            rest.split_once('@').map_or((None, rest), |(user, rest)| (Some(user), rest));
        let (rest, headers) = rest.split_once('?').unwrap_or((rest, ""));
        let (host, parameters) = rest.split_once(';').unwrap_or((rest, ""));
        let (host, port) =
            host_and_port(host).filter(|_| secure || scheme.eq_ignore_ascii_case("sip"))?;
        Some(Self { secure, user, host, port, parameters, headers })
    }

    /// One of its parameters; empty if that has no value.
    pub fn parameter(self, name: &str) -> Option<&'a str> {
        parameter(self.parameters, name)
    }

    /// The protocol that it is reached by, if that is one of ours.
    pub fn protocol(self) -> Option<Protocol> {
        match self.parameter("transport").map(str::to_ascii_lowercase).as_deref() {
            _ if self.secure => Some(Protocol::Tls),
            Some("tls") => Some(Protocol::Tls),
            Some("tcp") => Some(Protocol::Tcp),
            Some("udp") | None => Some(Protocol::Udp),
            _ => None,
        }
    }

    pub(crate) fn port_or_default(self) -> u16 {
        self.port.unwrap_or(if self.protocol() == Some(Protocol::Tls) { 5061 } else { 5060 })
    }

    /// Where it leads, if its host is an IP address.
    pub(crate) fn address(self) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.host.parse().ok()?, self.port_or_default()))
    }

    /// RFC 3261 clause 19.1.4.
    pub fn is_equivalent(self, other: Self) -> bool {
        let same_host = match (self.address(), other.address()) {
            (Some(own), Some(other)) => own.ip() == other.ip(),
            _ => self.host.eq_ignore_ascii_case(other.host),
        };
        let agree = |name: &str| match (self.parameter(name), other.parameter(name)) {
            (Some(own), Some(other)) => unescaped(own).eq_ignore_ascii_case(&unescaped(other)),
            (None, None) => true,
            _ => !STRICT_PARAMETERS.iter().any(|strict| strict.eq_ignore_ascii_case(name)),
        };
        let parameters = self.parameters.split(';').chain(other.parameters.split(';'));
        let mut names = parameters.filter_map(|it| it.split('=').next());
        (self.secure, self.port) == (other.secure, other.port)
            && self.user.map(unescaped) == other.user.map(unescaped)
            && same_host
            && names.all(agree)
            && self.sorted_headers() == other.sorted_headers()
    }

    fn sorted_headers(self) -> Vec<Vec<u8>> {
        let mut headers: Vec<_> =
            self.headers.split('&').map(|it| unescaped(it).to_ascii_lowercase()).collect();
        headers.sort();
        headers
    }
}

fn unescaped(text: &str) -> Cow<'_, [u8]> {
    percent_decode_str(text).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uri_leads_to_a_protocol_a_host_and_a_port() {
        let target = |uri| {
            SipUri::parse(uri).and_then(|it| Some((it.protocol()?, it.host, it.port_or_default())))
        };
        assert_eq!(target("sip:a@h"), Some((Protocol::Udp, "h", 5060)));
        assert_eq!(target("sip:+1;p=x@[::1];transport=TCP"), Some((Protocol::Tcp, "::1", 5060)));
        assert_eq!(target("sips:[::1]:7?a=b"), Some((Protocol::Tls, "::1", 7)));
        for bad in ["tel:+1", "sip:a@h:x", "sip:tel:+1", "sip:h;transport=ws", "sip:a@"] {
            assert_eq!(target(bad), None, "{bad}");
        }
    }

    #[test]
    fn uris_are_compared_by_what_they_mean() {
        let is_same = |other| {
            let own = SipUri::parse("sip:medic@Fire.example;transport=tcp;line=1").unwrap();
            own.is_equivalent(SipUri::parse(other).unwrap())
        };
        assert!(is_same("SIP:%6dedic@fire.EXAMPLE;ob;Transport=TCP"));
        for other in [
            "sip:Medic@fire.example;transport=tcp",
            "sip:medic@fire.example:5060;transport=tcp",
            "sip:medic@fire.example",
            "sip:medic@fire.example;transport=tcp;line=2",
            "sip:medic@fire.example;transport=tcp?subject=x",
            "sips:medic@fire.example;transport=tcp",
        ] {
            assert!(!is_same(other), "{other}");
        }
    }
}
