//! A Content-Type on the first line, and then a body.

#![no_main]

#[path = "../../../ua/src/address.rs"]
mod address;
#[path = "../../../ua/src/body.rs"]
mod body;
#[path = "../../../ua/src/stack/message.rs"]
mod message;
#[path = "../../../ua/src/uri.rs"]
mod uri;
#[path = "../../../ua/src/via.rs"]
mod via;

use address::{Protocol, parameter};
use message::Message;
use uri::SipUri;

/// Fixed, so that a find can be repeated.
fn token() -> String {
    "5f0c3a9e17b2d4468c01e7fa".into()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(end) = memchr::memchr(b'\n', input) else { return };
    let (kind, content) = (String::from_utf8_lossy(&input[..end]), &input[end + 1..]);
    let parts = body::parse(&kind, content).unwrap_or_default();
    assert!(parts.iter().map(|part| part.content.len()).sum::<usize>() <= content.len());
    assert!(body::of_message(content).iter().all(|part| part.content.len() <= content.len()));

    // Any text comes back as it was written.
    if let Ok(text) = str::from_utf8(content)
        && !text.contains(&token())
    {
        let written = [("a/b", text.to_owned()), ("c/d", text.to_owned())];
        let register = Message::request("REGISTER", "sip:x").with("CSeq", "1 REGISTER");
        let _ = register.with_parts(&[(body::MESSAGE_TYPE, text.to_owned())]).embedded_user_agent();
        let message = Message::request("INFO", "sip:x").with_parts(&written);
        let read: Vec<_> = message.parts().unwrap().iter().map(|part| part.content).collect();
        assert_eq!(read, [content; 2]);
    }
});
