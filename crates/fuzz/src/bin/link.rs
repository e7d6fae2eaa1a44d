//! A link frame, in either direction.

#![no_main]

use std::fmt::Debug;

use mcptt_proto::codec;
use mcptt_proto::frames::{ToGateway, ToNode};
use serde::Serialize;
use serde::de::DeserializeOwned;

libfuzzer_sys::fuzz_target!(|frame: &[u8]| {
    round_trip::<ToGateway>(frame);
    round_trip::<ToNode>(frame);
});

fn round_trip<T: Debug + PartialEq + Serialize + DeserializeOwned>(frame: &[u8]) {
    if let Ok(value) = codec::decode_frame::<T>(frame) {
        assert_eq!(codec::decode::<T>(&codec::encode(&value).unwrap()).unwrap(), value);
    }
}
