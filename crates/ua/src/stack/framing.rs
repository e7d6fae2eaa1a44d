//! From bytes to messages. The stack trusts Content-Length and sets no limits, so that is done here.

use std::net::SocketAddr;

use memchr::memmem;
use rsipstack::sip::headers::make_header;
use rsipstack::sip::parser::parse_message;
use rsipstack::sip::{HasHeaders, Method, SipMessage};

use super::message::{Message, verbatim};
use crate::address::tightened;
use crate::via::Via;

/// The start line and the headers.
const MAX_HEAD_BYTES: usize = 12 << 10;
/// Four times a large MCPTT INVITE with its key material.
const MAX_BODY_BYTES: usize = 32 << 10;
const MAX_HEADERS: usize = 128;

/// Bytes that are no acceptable message.
#[derive(Debug)]
pub(super) struct Fault {
    status: u16,
    why: &'static str,
    /// What could be read of it.
    head: Option<Box<Message>>,
}

impl Fault {
    fn new(status: u16, why: &'static str, head: Option<Message>) -> Self {
        Self { status, why, head: head.map(Box::new) }
    }

    /// The response, if there is a request to answer.
    pub(super) fn response(&self) -> Option<Message> {
        let request = self.head.as_ref().filter(|it| it.0.is_request() && it.method() != "ACK")?;
        request.header("Via")?;
        Some(request.refusal(self.status, self.why))
    }
}

/// The message in a datagram, or `None` for a keep-alive.
pub(super) fn datagram(bytes: &[u8], from: SocketAddr) -> Result<Option<Message>, Fault> {
    let bytes = bytes.trim_ascii_start();
    if bytes.iter().all(|byte| *byte == 0) {
        return Ok(None);
    }
    let Some((head, length, size)) = head(bytes, from)? else { return Err(cut_short(bytes, from)) };
    let rest = &bytes[size..];
    match rest.split_at_checked(length.unwrap_or(rest.len())) {
        Some((body, _)) if body.len() > MAX_BODY_BYTES => Err(too_large(head)),
        // RFC 3261 18.3: what follows the body is discarded.
        Some((body, _)) => Ok(Some(with_body(head, body))),
        None => Err(Fault::new(400, "the body is shorter than its Content-Length", Some(head))),
    }
}

/// The start of a stream.
pub(super) enum Progress {
    /// A message, and how many bytes it took.
    Complete(Box<Message>, usize),
    /// Nothing can be said before there are this many bytes.
    Needs(usize),
}

pub(super) fn stream(bytes: &[u8], from: SocketAddr) -> Result<Progress, Fault> {
    match head(bytes, from)? {
        None => Ok(Progress::Needs(bytes.len() + 1)),
        Some((head, None, _)) => Err(Fault::new(400, "Content-Length is missing", Some(head))),
        Some((head, Some(length), size)) => Ok(match bytes.get(size..size + length) {
            Some(body) => Progress::Complete(with_body(head, body).into(), size + length),
            None => Progress::Needs(size + length),
        }),
    }
}

/// The fault of a message whose rest never came.
pub(super) fn cut_short(bytes: &[u8], from: SocketAddr) -> Fault {
    let head =
        &bytes[..memmem::find(bytes, b"\r\n\r\n").unwrap_or(bytes.len()).min(MAX_HEAD_BYTES)];
    let why = "the message ends early, or its Content-Length is too large";
    Fault::new(400, why, parse(head, from).map_or_else(|fault| fault.head.map(|it| *it), Some))
}

fn too_large(head: Message) -> Fault {
    Fault::new(413, "the body is over 32 KiB", Some(head))
}

fn with_body(mut head: Message, body: &[u8]) -> Message {
    *head.body_mut() = body.to_vec();
    head
}

/// A complete head, its Content-Length and its own size.
fn head(bytes: &[u8], from: SocketAddr) -> Result<Option<(Message, Option<usize>, usize)>, Fault> {
    let Some(end) = memmem::find(&bytes[..bytes.len().min(MAX_HEAD_BYTES)], b"\r\n\r\n") else {
        if bytes.len() < MAX_HEAD_BYTES {
            return Ok(None);
        }
        let why = "the headers are over 12 KiB";
        return Err(Fault { status: 413, why, ..cut_short(bytes, from) });
    };
    let head = parse(&bytes[..end], from)?;
    let mut lengths: Vec<_> = head.all("Content-Length").map(str::parse::<usize>).collect();
    lengths.dedup();
    match lengths[..] {
        [] => Ok(Some((head, None, end + 4))),
        [Ok(length @ ..=MAX_BODY_BYTES)] => Ok(Some((head, Some(length), end + 4))),
        [Ok(_)] => Err(too_large(head)),
        _ => Err(Fault::new(400, "Content-Length is not one number", Some(head))),
    }
}

fn parse(head: &[u8], from: SocketAddr) -> Result<Message, Fault> {
    // A display name in another character set is no reason to refuse a call.
    let head = String::from_utf8_lossy(head);
    let (start, headers) = head.split_once("\r\n").unwrap_or((&head, ""));
    // A request's headers are read even under a bad start line, so that it can be answered.
    let stand_in = if start.starts_with("SIP/") { start } else { "OPTIONS sip:x SIP/2.0" };
    let lines: String = headers.split_inclusive('\n').take(MAX_HEADERS).collect();
    let parsed = parse_message(format!("{stand_in}\r\n{lines}\r\n\r\n").as_bytes());
    let mut message = Message(parsed.map_err(|_| Fault::new(400, "not SIP", None))?);

    tighten(&mut message);
    if message.0.is_request() {
        stamp(&mut message, from);
    }

    let is_stray = |c: char| c.is_control() && c != '\t';
    let checked = match () {
        () if lines.len() < headers.len() => Err((413, "there are over 128 header lines")),
        () if head.split("\r\n").any(|line| line.contains(is_stray)) => {
            Err((400, "a header holds a control character"))
        }
        () => complete(&mut message, start),
    };
    match checked {
        Ok(()) => Ok(message),
        Err((status, why)) => Err(Fault::new(status, why, Some(message))),
    }
}

/// Checks what every message must have, and gives a request its start line.
fn complete(message: &mut Message, start: &str) -> Result<(), (u16, &'static str)> {
    let once = |name| message.all(name).count() == 1;
    let parties = message.address("From").zip(message.address("To"));
    if !["From", "To", "Call-ID", "CSeq"].into_iter().all(once) || parties.is_none() {
        return Err((400, "From, To, Call-ID or CSeq is missing, repeated or malformed"));
    }
    let method = message.sequence().ok_or((400, "CSeq is malformed"))?.1.to_owned();
    let SipMessage::Request(request) = &mut message.0 else { return Ok(()) };
    match start.split(' ').collect::<Vec<_>>()[..] {
        [own, uri, version] if own == method && uri.contains(':') => {
            let is_ours = version.eq_ignore_ascii_case("SIP/2.0");
            request.uri =
                is_ours.then(|| verbatim(uri)).ok_or((505, "only SIP/2.0 is spoken here"))?;
        }
        _ => return Err((400, "the request line is malformed, or its method is not that of CSeq")),
    }
    let known = method.parse::<Method>().ok().filter(|known| known.to_string() == method);
    request.method = known.ok_or((501, "the method is unknown"))?;
    match Via::of(message) {
        Some(_) => Ok(()),
        None => Err((400, "Via is missing or malformed")),
    }
}

/// Takes the optional white space out of the headers that the stack reads, since it expects none,
/// and from the start of a value that begins on a line of its own.
fn tighten(message: &mut Message) {
    for header in message.0.headers_mut().iter_mut() {
        let marks = match header.name() {
            "Via" => "/:;=",
            "From" | "To" => ";=",
            "CSeq" => "",
            name if header.value().starts_with([' ', '\t']) => {
                *header = make_header(name, header.value().trim().to_owned());
                continue;
            }
            _ => continue,
        };
        *header = make_header(header.name(), tightened(header.value(), marks));
    }
}

/// Notes in a request's Via where it came from, whatever it claims.
fn stamp(request: &mut Message, from: SocketAddr) {
    let Some(top) = Via::of(request).map(|via| via.stamped(from)) else { return };
    let others = crate::address::split(request.header("Via").unwrap_or_default(), ',').skip(1);
    let value = others.fold(top, |list, via| format!("{list}, {via}"));
    if let Some(header) = request.0.headers_mut().iter_mut().find(|it| it.name() == "Via") {
        *header = make_header("Via", value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEAD: &str = "INFO sip:a%20b@x SIP/2.0\r\nv: SIP/2.0/UDP h;branch=z9hG4bK1;received=192.0.2.1\r\n\
                        f: <sip:a@x>;tag=1\r\nt: sip:b@x\r\ni: c\r\nCSeq: 1 INFO\r\n";

    fn read(text: &str) -> Result<Message, Option<u16>> {
        let read = datagram(text.as_bytes(), "127.0.0.1:9".parse().unwrap());
        read.map(Option::unwrap).map_err(|fault| fault.response().map(|it| it.status()))
    }

    #[test]
    fn a_request_keeps_its_uri_and_is_stamped_with_its_source() {
        let request = read(&format!("{HEAD}\r\nno length")).unwrap();
        assert_eq!((request.uri(), request.body()), ("sip:a%20b@x", &b"no length"[..]));
        assert_eq!(request.header("Via"), Some("SIP/2.0/UDP h;branch=z9hG4bK1;received=127.0.0.1"));
    }

    #[test]
    fn what_follows_the_body_is_discarded() {
        assert_eq!(read(&format!("{HEAD}l: 2\r\n\r\nlong")).unwrap().body(), b"lo");
    }

    #[test]
    fn each_fault_has_its_status() {
        let many = "A: b\r\n".repeat(200);
        let long = format!("A: {}\r\n", "b".repeat(13_000));
        for (rest, status) in [
            ("l: 9\r\n\r\nshort", 400),
            ("l: -1\r\n\r\n", 400),
            ("l: 0\r\nContent-Length: 1\r\n\r\n", 400),
            ("l: 40000\r\n\r\n", 413),
            ("A: b\rc\r\n\r\n", 400),
            ("From: <sip:second@x>\r\n\r\n", 400),
            ("", 400),
            (&format!("{many}\r\n"), 413),
            (&format!("{long}\r\n"), 413),
        ] {
            assert_eq!(read(&format!("{HEAD}{rest}")).err(), Some(Some(status)), "{rest:.40}");
        }
        assert_eq!(read(&format!("{}\r\n", HEAD.replace("INFO", "FOO"))).err(), Some(Some(501)));
        assert_eq!(read("GET / HTTP/1.1\r\n\r\n").err(), Some(None));
    }
}
