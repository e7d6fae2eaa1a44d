//! Seeded properties: what is encoded decodes to itself, and no input panics.

use mcptt_wire::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn text() -> impl Strategy<Value = String> {
    vec(any::<char>(), 0..10).prop_map(String::from_iter)
}

fn location() -> impl Strategy<Value = Location> {
    (0..7u8, any::<[u8; 7]>()).prop_map(|(kind, value)| {
        (0..=7).find_map(|size| Location::new(kind, &value[..size])).unwrap()
    })
}

/// One of every field, with random values, in random order.
fn fields() -> impl Strategy<Value = Vec<Field>> {
    let numbers = any::<(u8, u16, u32, bool)>();
    let lists = (vec(text(), 1..5), vec(any::<u32>(), 1..5), vec(location(), 1..5));
    let every = (numbers, text(), lists).prop_map(|(numbers, text, lists)| {
        let ((octet, word, long, flag), (texts, longs, locations)) = (numbers, lists);
        vec![
            Field::Priority(octet),
            Field::Duration(word),
            Field::RejectCause(word, text.clone()),
            Field::QueueInfo(QueuePosition(octet), !octet),
            Field::GrantedParty(text.clone()),
            Field::MayRequest(flag),
            Field::User(text.clone()),
            Field::QueueSize(word),
            Field::Sequence(word),
            Field::QueuedUser(text.clone()),
            Field::Source(Source(word)),
            Field::Track(TrackInfo {
                can_queue: flag,
                participant_type: text.clone(),
                references: longs.clone(),
                short_length: octet % 2 == 0,
            }),
            Field::MessageType(octet & 0x0f),
            Field::Indicator(Indicator::from_bits_truncate(word)),
            Field::Ssrc(Ssrc(long)),
            Field::GrantedUsers(texts.clone()),
            Field::Ssrcs(longs.into_iter().map(Ssrc).collect()),
            Field::Alias(text.clone()),
            Field::Aliases(texts.clone()),
            Field::Location(locations[0].clone()),
            Field::Locations(locations),
            Field::Purpose(word % 3),
            Field::QueuedUsers(texts),
            Field::CancelResult(CancelResult(word)),
            Field::MediaFlow(flag),
            Field::RevokeUser(text),
        ]
    });
    every.prop_shuffle()
}

fn encode(fields: &[Field]) -> Vec<u8> {
    let mut out = Vec::new();
    fields.iter().for_each(|field| field.encode(&mut out).unwrap());
    out
}

fn frame(subtype: u8, body: &[u8]) -> Vec<u8> {
    let [high, low] = u16::try_from(body.len() / 4 + 2).unwrap().to_be_bytes();
    [&[0x80 | subtype, 204, high, low, 0, 0, 0, 1][..], b"MCPT", body].concat()
}

/// Whatever decodes must encode, and then decode to the same. Returns how many messages did.
fn round_trips(datagram: &[u8]) -> usize {
    let check = |packet: &Packet| {
        let again = packet.message.encode(packet.ssrc).unwrap();
        assert_eq!(decode(&again).collect::<Vec<_>>(), [Ok(packet.clone())]);
    };
    decode(datagram).flatten().inspect(check).count()
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(24_380),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_field_round_trips(fields in fields()) {
        prop_assert_eq!(Field::decode_all(&encode(&fields)).unwrap(), fields);
    }

    #[test]
    fn every_message_round_trips(fields in fields(), ack: bool) {
        let body = encode(&fields);
        let subtype = |kind: &Kind| *kind as u8 | u8::from(ack && kind.may_require_ack()) << 4;
        let datagram: Vec<u8> = Kind::ALL.iter().flat_map(|kind| frame(subtype(kind), &body)).collect();
        prop_assert_eq!(round_trips(&datagram), Kind::ALL.len());
    }

    #[test]
    fn any_bytes_never_panic(bytes in vec(any::<u8>(), 0..200), subtype in 0..64u8) {
        round_trips(&bytes);
        round_trips(&frame(subtype, &bytes));
    }

    #[test]
    fn damaged_messages_never_panic(fields in fields(), damage in vec(any::<(usize, u8)>(), 1..6)) {
        let mut body = encode(&fields);
        for (at, octet) in damage {
            let at = at % body.len();
            body[at] = octet;
        }
        for subtype in 0..64 {
            round_trips(&frame(subtype, &body));
        }
    }
}
