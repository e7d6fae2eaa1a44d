//! A SIP message, as a datagram and as the start of a stream, with its addresses and its SDP.

#![no_main]

#[path = "../../../ua/src/address.rs"]
mod address;
#[path = "../../../ua/src/body.rs"]
mod body;
#[path = "../../../ua/src/digest.rs"]
mod digest;
#[path = "../../../ua/src/stack/framing.rs"]
mod framing;
#[path = "../../../ua/src/stack/message.rs"]
mod message;
#[path = "../../../ua/src/sdp/mod.rs"]
mod sdp;
#[path = "../../../ua/src/uri.rs"]
mod uri;
#[path = "../../../ua/src/via.rs"]
mod via;

use address::{Protocol, parameter};
use framing::Progress;
use message::Message;
use sdp::Description;
use uri::SipUri;

/// Fixed, so that a find can be repeated.
fn token() -> String {
    "5f0c3a9e17b2d4468c01e7fa".into()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let from = ([127, 0, 0, 1], 5060).into();
    match framing::datagram(input, from) {
        Ok(message) => message.iter().for_each(read),
        Err(fault) => fault.response().into_iter().for_each(send),
    }
    // Either would otherwise make a connection's reader spin.
    match framing::stream(input, from) {
        Ok(Progress::Complete(_, size)) => assert!((1..=input.len()).contains(&size)),
        Ok(Progress::Needs(size)) => assert!(size > input.len()),
        Err(_) => {}
    }
    // Most changes to a body break its Content-Length, so it is also read without its message.
    describe(input);
});

fn read(message: &Message) {
    for name in ["From", "To", "Contact", "Route", "Record-Route", "P-Asserted-Identity"] {
        let listed = message.list(name).filter_map(address::Address::parse);
        for address in listed.chain(message.address(name)) {
            let _ = (address.sip_uri().map(|uri| uri.is_equivalent(uri)), address.parameter("tag"));
        }
    }
    for fields in message.all("Authorization").filter_map(digest::Fields::parse) {
        fields.expected(message.method(), "password");
    }
    message.parts().iter().flatten().for_each(|part| describe(part.content));
    send(message.response(200, &token()));
}

/// Nothing that a response repeats may break out of its line.
fn send(response: Message) {
    let text = String::from_utf8(response.sealed().to_bytes()).unwrap();
    let head = text.strip_suffix("\r\n\r\n").unwrap();
    assert!(head.split("\r\n").all(|line| !line.is_empty() && !line.contains(['\r', '\n'])));
}

fn describe(body: &[u8]) {
    let Ok(description) = Description::parse(body) else { return };
    let again = Description::parse(description.to_string().as_bytes()).unwrap();
    assert_eq!(again.streams.len(), description.streams.len());
}
