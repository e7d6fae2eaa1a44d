//! Addresses in headers, and where they lead.
//!
//! The stack's own reader takes the first `<` for the URI's, even inside a display name, which would
//! let a user choose the identity that a proxy seems to assert.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::via::Via;
use crate::{Message, SipUri};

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

    /// Each parameter of the header, with its value.
    pub fn all_parameters(&self) -> impl Iterator<Item = &'a str> {
        split(self.parameters, ';')
    }

    /// Its URI, if that is a SIP one.
    pub fn sip_uri(&self) -> Option<SipUri<'a>> {
        SipUri::parse(self.uri)
    }
}

impl Flow {
    /// The way back to the peer that sent `request` by this flow, and gave this `contact`.
    ///
    /// Over UDP that is the contact's own port, and `None` if it asks for another protocol. But a peer
    /// that seems to be behind a NAT can be reached only as it came.
    pub fn towards(self, contact: &str, request: &Message) -> Option<Self> {
        let shows_nat = Via::of(request).is_some_and(Via::shows_nat);
        if shows_nat { Some(self) } else { self.on_same_host(contact) }
    }

    /// The same as [`towards`](Self::towards), for a peer that has shown no sign of a NAT so far.
    pub(crate) fn on_same_host(self, contact: &str) -> Option<Self> {
        let contact =
            SipUri::parse(contact).and_then(|uri| Some((uri.protocol()?, uri.address()?)));
        match contact {
            Some((protocol, peer))
                if self.protocol == Protocol::Udp && peer.ip() == self.peer.ip() =>
            {
                (protocol == Protocol::Udp).then_some(Self { protocol, peer })
            }
            _ => Some(self),
        }
    }
}

/// Reads `host`, `host:port` or `[address]:port`. The host is returned without its brackets.
pub(crate) fn host_and_port(text: &str) -> Option<(&str, Option<u16>)> {
    let (host, port) = match text.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')) {
        Some((_, port)) if port.starts_with('+') => return None,
        Some((host, port)) => (host, Some(port.parse().ok()?)),
        None => (text, None),
    };
    Some((host.trim_matches(['[', ']']), port)).filter(|(host, _)| !host.is_empty())
}

/// `text` without the white space that the grammar allows around `marks`, and with any other cut to
/// one space. What is in quotes stays.
pub(crate) fn tightened(text: &str, marks: &str) -> String {
    let mut outside = unquoted(text).map(|(at, _)| at).peekable();
    let (mut tight, mut spaced, mut after_mark) = (String::new(), false, true);
    for (at, c) in text.char_indices() {
        let is_outside = outside.next_if_eq(&at).is_some();
        if is_outside && c.is_ascii_whitespace() {
            spaced = true;
            continue;
        }
        let is_mark = is_outside && marks.contains(c);
        tight.extend((spaced && !is_mark && !after_mark).then_some(' '));
        tight.push(c);
        (spaced, after_mark) = (false, is_mark);
    }
    tight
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
    fn optional_white_space_goes_and_quoted_text_stays() {
        let via = "SIP / 2.0 / UDP \t h : 7 ; a = \"b ; c\" ;d";
        assert_eq!(tightened(via, "/:;="), "SIP/2.0/UDP h:7;a=\"b ; c\";d");
    }
}
