//! Message bodies: one part, or several in a multipart (RFC 2046 clause 5.1).

use memchr::memmem;

use crate::{Message, parameter, token};

/// The media type of a part that is a whole SIP message.
pub const MESSAGE_TYPE: &str = "message/sip";
/// The most parts in a body, those of nested multiparts included.
const MAX_PARTS: usize = 16;
const MAX_NESTING: usize = 2;

/// One part of a body.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part<'a> {
    /// Its media type, in lower case and without parameters.
    pub kind: String,
    /// What it holds.
    pub content: &'a [u8],
}

/// The parts of a body whose Content-Type is `kind`, or why it is malformed.
pub fn parse<'a>(kind: &str, body: &'a [u8]) -> Result<Vec<Part<'a>>, &'static str> {
    let mut parts = Vec::new();
    if !body.is_empty() {
        collect(kind, body, MAX_NESTING, &mut parts)?;
    }
    Ok(parts)
}

/// The parts of the body of a whole SIP `message`. One that is malformed has none.
pub fn of_message(message: &[u8]) -> Vec<Part<'_>> {
    let (kind, body) = split_part(message);
    parse(&kind, body).unwrap_or_default()
}

fn collect<'a>(
    kind: &str,
    content: &'a [u8],
    nesting: usize,
    parts: &mut Vec<Part<'a>>,
) -> Result<(), &'static str> {
    let (kind, parameters) = kind.split_once(';').unwrap_or((kind, ""));
    let kind = kind.replace(char::is_whitespace, "").to_ascii_lowercase();
    if !kind.starts_with("multipart/") {
        parts.push(Part { kind, content });
        return if parts.len() > MAX_PARTS { Err("the body has too many parts") } else { Ok(()) };
    }
    let nesting = nesting.checked_sub(1).ok_or("the multipart body is nested too deeply")?;
    let boundary = parameter(parameters, "boundary").filter(|it| !it.is_empty());
    let delimiter = format!("--{}", boundary.ok_or("the multipart body has no boundary")?);

    let mut start = None;
    for at in
        memmem::find_iter(content, &delimiter).filter(|at| *at == 0 || content[at - 1] == b'\n')
    {
        let (rest_of_line, after) = line(&content[at + delimiter.len()..]);
        let last = rest_of_line.starts_with(b"--");
        if !last && !rest_of_line.trim_ascii().is_empty() {
            continue; // A longer boundary, or text that begins alike.
        }
        if let Some(start) = start.replace(content.len() - after.len()) {
            let (kind, inner) = split_part(without_line_end(&content[start..at]));
            collect(&kind, inner, nesting, parts)?;
        }
        if last {
            return Ok(());
        }
    }
    Err("the multipart body has no closing boundary")
}

/// A part's Content-Type, and its content.
fn split_part(mut part: &[u8]) -> (String, &[u8]) {
    let (mut kind, mut in_kind) = (String::from("text/plain"), false);
    loop {
        let header;
        (header, part) = line(part);
        let header = String::from_utf8_lossy(header);
        if header.is_empty() {
            return (kind, part);
        } else if header.starts_with([' ', '\t']) {
            kind.extend(in_kind.then_some(&*header));
        } else {
            let (name, value) = header.split_once(':').unwrap_or_default();
            in_kind = name.trim().eq_ignore_ascii_case("content-type");
            if in_kind {
                kind = value.to_owned();
            }
        }
    }
}

fn line(text: &[u8]) -> (&[u8], &[u8]) {
    let (line, rest) = text.split_at(memchr::memchr(b'\n', text).map_or(text.len(), |at| at + 1));
    (without_line_end(line), rest)
}

fn without_line_end(text: &[u8]) -> &[u8] {
    text.strip_suffix(b"\r\n").or(text.strip_suffix(b"\n")).unwrap_or(text)
}

impl Message {
    /// The parts of its body.
    pub fn parts(&self) -> Result<Vec<Part<'_>>, &'static str> {
        parse(self.header("Content-Type").unwrap_or_default(), self.body())
    }

    /// The User-Agent of the device's REGISTER that a core has passed on in the body of its own.
    pub fn embedded_user_agent(&self) -> Option<String> {
        let parts = self.is("REGISTER").then(|| self.parts())?.ok()?;
        let inner = parts.iter().find(|part| part.kind == MESSAGE_TYPE)?;
        let text = String::from_utf8_lossy(inner.content);
        let mut headers = text.lines().map_while(|line| line.split_once(':'));
        let (_, value) =
            headers.find(|(name, _)| name.trim().eq_ignore_ascii_case("user-agent"))?;
        Some(value.trim().into())
    }

    /// The same message with these media types and contents as its body.
    ///
    /// Some clients read only an unquoted boundary and this spelling of `Content-Type: `.
    pub fn with_parts(self, parts: &[(&str, String)]) -> Self {
        match parts {
            [] => self,
            [(kind, content)] => self.with("Content-Type", kind).with_body(content.clone()),
            _ => {
                // Random, so that no user's text can contain it.
                let boundary = token();
                let part = |(kind, content): &(&str, String)| {
                    format!("--{boundary}\r\nContent-Type: {kind}\r\n\r\n{content}\r\n")
                };
                let body = parts.iter().map(part).chain([format!("--{boundary}--\r\n")]);
                self.with("Content-Type", format!("multipart/mixed;boundary={boundary}"))
                    .with_body(body.collect())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(kind: &str, body: &str) -> Result<Vec<String>, &'static str> {
        let show = |it: &Part<'_>| format!("{}={}", it.kind, str::from_utf8(it.content).unwrap());
        Ok(parse(kind, body.as_bytes())?.iter().map(show).collect())
    }

    #[test]
    fn parts_are_found_however_they_are_spelt() {
        let body = "preamble\n--b \ncontent-type:Multipart/Mixed;\n boundary=b2\n\n\
                    --b2\r\nContent-Type: A/B;x=y\r\n\r\none --b\r\n--b2--\n--b\n\ntwo\n--b--";
        let parts = read("multipart/mixed; boundary=\"b\"", body).unwrap();
        assert_eq!(parts, ["a/b=one --b", "text/plain=two"]);
    }

    #[test]
    fn a_broken_multipart_is_an_error() {
        let kind = "multipart/mixed;boundary=b";
        assert!(read("multipart/mixed", "--b--").is_err());
        assert!(read(kind, "--b\r\n\r\ncut short").is_err());
        assert!(read(kind, &format!("{}--b--", "--b\n\nx\n".repeat(17))).is_err());
        let nest = |n| format!("--b{n}\nContent-Type: multipart/mixed;boundary=b{}\n\n", n + 1);
        let deep = format!("{}{}--b2\n\nx\n--b2--\n--b1--\n--b0--", nest(0), nest(1));
        assert_eq!(
            read("multipart/mixed;boundary=b0", &deep),
            Err("the multipart body is nested too deeply")
        );
    }

    #[test]
    fn what_is_written_is_read_back() {
        let parts = [("a/b", "one\r\n--\r\n".to_owned()), ("c/d", String::new())];
        let message = Message::request("INFO", "sip:x").with_parts(&parts);
        let contents: Vec<_> = message.parts().unwrap().iter().map(|it| it.content).collect();
        assert_eq!(contents, [&b"one\r\n--\r\n"[..], b""]);
    }
}
