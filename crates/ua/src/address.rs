//! Addresses in headers, and where they lead.
//!
//! The stack's own reader takes the first `<` for the URI's, even inside a display name, which would
//! let a user choose the identity that a proxy seems to assert.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

/// A transport protocol. Part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Protocol {
    Udp,
    Tcp,
    Tls,
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
            Self::Tls => "tls",
        })
    }
}

/// The way to one peer. Part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Flow {
    /// By what.
    pub protocol: Protocol,
    /// To where.
    pub peer: SocketAddr,
}

/// One value of From, To, Contact, Route or the like (RFC 3261 clause 20.10).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address<'a> {
    /// The URI, with its own parameters.
    pub uri: &'a str,
    /// The header's parameters.
    pub parameters: &'a str,
}

impl<'a> Address<'a> {
    /// Reads a header's value, or a bare URI.
    pub fn parse(value: &'a str) -> Option<Self> {
        let (uri, parameters) = match unquoted(value).find(|(_, c)| *c == '<') {
            Some((at, _)) => value[at + 1..].split_once('>')?,
            None => value.split_once(';').unwrap_or((value, "")),
        };
        let uri = uri.trim();
        let clean = !uri.contains(|c: char| c.is_whitespace() || "<>\"".contains(c));
        (clean && uri.contains(':')).then_some(Self { uri, parameters })
    }

    /// A parameter of the header; empty if it has no value.
    pub fn parameter(&self, name: &str) -> Option<&'a str> {
        parameter(self.parameters, name)
    }

    /// The protocol, host and port that a SIP URI leads to.
    pub fn target(&self) -> Option<(Protocol, &'a str, u16)> {
        let (scheme, rest) = self.uri.split_once(':')?;
        let (host, parameters) = Self::after_user(rest);
        let transport = parameter(parameters, "transport").map(str::to_ascii_lowercase);
        let protocol = match (scheme.to_ascii_lowercase().as_str(), transport.as_deref()) {
            ("sips", _) | ("sip", Some("tls")) => Protocol::Tls,
            ("sip", Some("tcp")) => Protocol::Tcp,
            ("sip", Some("udp") | None) => Protocol::Udp,
            _ => return None,
        };
        let (host, port) = match host.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')) {
            Some((_, port)) if port.starts_with('+') => return None,
            Some((host, port)) => (host, port.parse().ok()?),
            None => (host, if protocol == Protocol::Tls { 5061 } else { 5060 }),
        };
        Some((protocol, host.trim_matches(['[', ']']), port)).filter(|_| !host.is_empty())
    }

    pub(crate) fn is_loose_router(&self) -> bool {
        parameter(Self::after_user(self.uri).1, "lr").is_some()
    }

    /// The host and the parameters. A user part may itself hold `;` and `?`.
    fn after_user(uri: &str) -> (&str, &str) {
        let rest = uri.split_once('@').map_or(uri, |(_, rest)| rest);
        let rest = rest.split_once('?').map_or(rest, |(rest, _)| rest);
        rest.split_once(';').unwrap_or((rest, ""))
    }
}

/// The value, without quotes, of a parameter among those that `;` separates; empty if it has none.
pub fn parameter<'a>(parameters: &'a str, name: &str) -> Option<&'a str> {
    find(split(parameters, ';'), name)
}

pub(crate) fn find<'a>(mut pairs: impl Iterator<Item = &'a str>, name: &str) -> Option<&'a str> {
    pairs.find_map(|pair| {
        let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
        let value = value.trim();
        let bare = value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        key.trim().eq_ignore_ascii_case(name).then_some(bare.unwrap_or(value))
    })
}

/// Splits at each `separator` that is outside quotes and angle brackets.
pub(crate) fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut bracketed, mut start) = (false, 0);
    let ends = unquoted(text).filter_map(move |(at, c)| {
        bracketed = c == '<' || bracketed && c != '>';
        (c == separator && !bracketed).then_some(at)
    });
    let items = ends.chain([text.len()]).map(move |end| {
        let from = std::mem::replace(&mut start, end + 1);
        text[from..end].trim()
    });
    items.filter(|item| !item.is_empty())
}

fn unquoted(text: &str) -> impl Iterator<Item = (usize, char)> {
    let (mut quoted, mut escaped) = (false, false);
    text.char_indices().filter(move |(_, c)| {
        let outside = !quoted && *c != '"';
        (quoted, escaped) = (quoted ^ (*c == '"' && !escaped), quoted && !escaped && *c == '\\');
        outside
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_display_name_cannot_pass_for_the_uri() {
        let value = r#""<sip:chief@x>, \" <sip:chief@x>" <sip:probie@x;lr>;tag=1, <tel:+1>"#;
        let all: Vec<_> = split(value, ',').map(|it| Address::parse(it).unwrap()).collect();
        assert_eq!(all.iter().map(|it| it.uri).collect::<Vec<_>>(), ["sip:probie@x;lr", "tel:+1"]);
        assert_eq!((all[0].parameter("TAG"), all[0].parameter("lr")), (Some("1"), None));
        assert_eq!(Address::parse("\"unclosed <sip:a@x>"), None);
    }

    #[test]
    fn a_uri_leads_to_a_protocol_a_host_and_a_port() {
        let target = |uri| Address::parse(uri).unwrap().target();
        assert_eq!(target("sip:a@h"), Some((Protocol::Udp, "h", 5060)));
        assert_eq!(target("<sip:+1;p=x@[::1];transport=TCP>"), Some((Protocol::Tcp, "::1", 5060)));
        assert_eq!(target("<sips:[::1]:7?a=b>"), Some((Protocol::Tls, "::1", 7)));
        for bad in ["tel:+1", "sip:a@h:x", "sip:tel:+1", "<sip:h;transport=ws>", "sip:a@"] {
            assert_eq!(target(bad), None, "{bad}");
        }
    }
}
