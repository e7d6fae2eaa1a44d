//! The group document, and the XML bodies of SIP messages.

#![no_main]

use mcptt_documents::*;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = Group::parse(input).map_err(|error| error.to_string());
    let _ = parse_floor_request(input);
    if let Ok(info) = Info::parse(input) {
        assert_eq!(Info::parse(info.to_xml().as_bytes()), Ok(info));
    }
    for entry in parse_resource_list(input).unwrap_or_default() {
        assert_eq!(parse_resource_list(resource_list_xml(&entry).as_bytes()), Ok(vec![entry]));
    }
});
