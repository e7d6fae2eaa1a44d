//! A SIP message. Headers and URIs stay the text that they came as, so they go out again unchanged.

use std::fmt::Display;

use rsipstack::sip::headers::make_header;
use rsipstack::sip::{
    Domain, HasHeaders, Header, Headers, Method, Request, Response, SipMessage, Uri, Version,
};

use crate::address::{Address, split};

/// The requests that a handset sends as it starts.
pub(super) const CAN_WAIT: [&str; 3] = ["REGISTER", "PUBLISH", "SUBSCRIBE"];

/// A request or a response.
#[derive(Clone, Debug)]
pub struct Message(pub(super) SipMessage);

/// The stack would escape a URI's escapes a second time, so it is given one that is all host.
pub(super) fn verbatim(uri: &str) -> Uri {
    Uri { host_with_port: Domain(one_line(uri)).into(), ..Uri::default() }
}

fn one_line(text: &str) -> String {
    text.replace(|c: char| c.is_control(), " ")
}

impl Message {
    /// A request with no headers but Max-Forwards.
    ///
    /// # Panics
    /// If `method` is not one of SIP's.
    pub fn request(method: &str, uri: &str) -> Self {
        let method: Method = method.parse().expect("methods are chosen by the program");
        // RFC 3261 19.1.5: a Contact may have headers, but not a Request-URI. A user may have a `?`.
        let host = uri.find('@').unwrap_or(0);
        let uri = uri[host..].find('?').map_or(uri, |headers| &uri[..host + headers]);
        let request = Request {
            method,
            uri: verbatim(uri),
            version: Version::V2,
            headers: Headers::default(),
            body: Vec::new(),
        };
        Self(request.into()).with("Max-Forwards", 70)
    }

    /// A response to this request, with `tag` in its To unless that has one (RFC 3261 8.2.6).
    pub fn response(&self, status: u16, tag: &str) -> Self {
        let (status_code, headers, body) = (status.into(), Headers::default(), Vec::new());
        let response =
            Response { status_code, wire_reason: None, version: Version::V2, headers, body };
        let untagged =
            status > 100 && self.address("To").is_some_and(|to| to.parameter("tag").is_none());
        let to = self
            .header("To")
            .map(|to| if untagged { format!("{to};tag={tag}") } else { to.into() });
        let recorded = self.all("Record-Route").filter(|_| (101..300).contains(&status));
        Self(response.into())
            .with_each("Via", self.all("Via"))
            .with_each("Record-Route", recorded)
            .with_each("From", self.header("From"))
            .with_each("To", to)
            .with_each("Call-ID", self.header("Call-ID"))
            .with_each("CSeq", self.header("CSeq"))
    }

    /// A response of the stack's own, which says `why`.
    pub(super) fn refusal(&self, status: u16, why: &'static str) -> Self {
        self.response(status, &crate::token()).with("Warning", format!("399 mcptt \"{why}\""))
    }

    /// The same with one more header. No value can break out of its line.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        self.0.headers_mut().push(make_header(name, one_line(&value.to_string())));
        self
    }

    /// The same with a header for each of `values`.
    #[must_use]
    pub fn with_each(self, name: &str, values: impl IntoIterator<Item = impl Display>) -> Self {
        values.into_iter().fold(self, |message, value| message.with(name, value))
    }

    /// The same without any header of this name.
    #[must_use]
    pub fn without(mut self, name: &str) -> Self {
        self.0.headers_mut().retain(|header| !is_named(header, name));
        self
    }

    pub(crate) fn with_body(mut self, body: String) -> Self {
        *self.body_mut() = body.into();
        self
    }

    /// Whether it is a request of this method.
    pub fn is(&self, method: &str) -> bool {
        self.0.is_request() && self.method() == method
    }

    /// Whether it is one of the requests that a handset sends as it starts. Under load, they make way for calls.
    pub fn can_wait(&self) -> bool {
        CAN_WAIT.iter().any(|method| self.is(method))
    }

    /// Its method, or that of the request that it answers.
    pub fn method(&self) -> &str {
        self.sequence().map_or("", |(_, method)| method)
    }

    /// A request's URI; empty for a response.
    pub fn uri(&self) -> &str {
        match &self.0 {
            SipMessage::Request(Request { uri, .. }) => match uri.host() {
                rsipstack::sip::Host::Domain(Domain(text)) => text,
                rsipstack::sip::Host::IpAddr(_) => "",
            },
            SipMessage::Response(_) => "",
        }
    }

    /// A response's status; 0 for a request.
    pub fn status(&self) -> u16 {
        match &self.0 {
            SipMessage::Request(_) => 0,
            SipMessage::Response(response) => response.status_code.code(),
        }
    }

    /// Whether it is a 2xx response.
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status())
    }

    /// The first header of this name.
    pub fn header(&self, name: &'static str) -> Option<&str> {
        self.all(name).next()
    }

    /// Every header of this name.
    pub fn all(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.0.headers().iter().filter(move |header| is_named(header, name)).map(Header::value)
    }

    /// The values of every header of this name, split at their commas.
    pub fn list(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.all(name).flat_map(|value| split(value, ','))
    }

    /// Whether such a list has this token.
    pub fn lists(&self, name: &'static str, token: &str) -> bool {
        self.list(name).any(|item| item.eq_ignore_ascii_case(token))
    }

    /// The first address in a header of this name.
    pub fn address(&self, name: &'static str) -> Option<Address<'_>> {
        // From and To hold one address, whose display name some clients fail to quote.
        let value =
            if matches!(name, "From" | "To") { self.header(name) } else { self.list(name).next() };
        Address::parse(value?)
    }

    /// The number and the method in its CSeq.
    pub fn sequence(&self) -> Option<(u32, &str)> {
        let (number, method) = self.header("CSeq")?.split_once([' ', '\t'])?;
        Some((number.parse().ok()?, method.trim()))
    }

    /// Its body.
    pub fn body(&self) -> &[u8] {
        match &self.0 {
            SipMessage::Request(Request { body, .. })
            | SipMessage::Response(Response { body, .. }) => body,
        }
    }

    pub(super) fn body_mut(&mut self) -> &mut Vec<u8> {
        match &mut self.0 {
            SipMessage::Request(Request { body, .. })
            | SipMessage::Response(Response { body, .. }) => body,
        }
    }

    /// The same, ready to be sent.
    pub(super) fn sealed(self) -> SipMessage {
        let length = self.body().len();
        self.without("Content-Length").with("Content-Length", length).0
    }
}

/// The stack expands most compact names, but not these.
fn is_named(header: &Header, name: &str) -> bool {
    let own = match header.name() {
        "a" | "A" => "Accept-Contact",
        "e" | "E" => "Content-Encoding",
        "k" | "K" => "Supported",
        "o" | "O" => "Event",
        "x" | "X" => "Session-Expires",
        own => own,
    };
    own.eq_ignore_ascii_case(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_text_breaks_out_of_its_line() {
        let message = Message::request("BYE", "sip:a\r\nX: 1").with("Subject", "b\r\nY: 2\n\nbody");
        let text = String::from_utf8(message.sealed().to_bytes()).unwrap();
        assert_eq!(text.lines().count(), 5, "{text}");
    }
}
