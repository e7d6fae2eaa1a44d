//! The codec against octets laid out by hand from clause 8, and the habits of real clients.

use mcptt_wire::*;

const SSRC: Ssrc = Ssrc(0x0a0b_0c0d);

fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

/// A packet with the given first octet and fields.
fn packet(first: u8, fields: &str) -> Vec<u8> {
    let fields = octets(fields);
    let header = format!("{first:02x}cc{:04x} 0a0b0c0d 4d435054", fields.len() / 4 + 2);
    [octets(&header), fields].concat()
}

fn read(datagram: &[u8]) -> Vec<Result<Message, DecodeError>> {
    decode(datagram).map(|packet| packet.map(|packet| packet.message)).collect()
}

fn one(first: u8, fields: &str) -> Message {
    let [message] = read(&packet(first, fields)).try_into().unwrap();
    message.unwrap()
}

fn request(priority: Option<u8>) -> Message {
    Body::Request { priority, user: None, alias: None, location: None }.into()
}

#[track_caller]
fn both_ways(message: impl Into<Message>, first: u8, fields: &str) {
    let message = message.into();
    assert_eq!(hex::encode(message.encode(SSRC).unwrap()), hex::encode(packet(first, fields)));
    assert_eq!(one(first, fields), message);
}

#[test]
fn every_message_has_its_layout() {
    let user = || "tel:1".to_owned();
    let indicator = Some(Indicator::NORMAL | Indicator::QUEUEING);
    both_ways(Message { indicator, ..request(Some(9)) }, 0x80, "00020900 0d028400");
    let granted = Body::Granted { duration: 45, ssrc: Some(Ssrc(7)), priority: 9 };
    both_ways(
        Message { ack_required: true, ..granted.into() },
        0x91,
        "0102002d 0e060000 00070000 00020900",
    );
    let deny = Body::Deny { cause: DenyCause::QUEUE_FULL, phrase: "no".into() };
    both_ways(deny, 0x83, "02040007 6e6f0000");
    both_ways(Body::Release, 0x84, "");
    both_ways(Body::Idle { sequence: 0xfffe }, 0x85, "0802fffe");
    both_ways(Body::Revoke { cause: RevokeCause::TOO_LONG, phrase: "".into() }, 0x86, "02020002");
    let revoke = Body::RevokeRequest { priority: None, user: user(), ssrc: None };
    both_ways(revoke, 0x87, "19057465 6c3a3100");
    both_ways(
        Message {
            track: Some(TrackInfo::new(true, "chief", 3)),
            ..Body::QueuePositionRequest.into()
        },
        0x88,
        "0b0e0105 63686965 66000000 00000003",
    );
    let info = Body::QueuePositionInfo { position: QueuePosition(2), priority: 9 };
    both_ways(info, 0x89, "03020209");
    let ack = Body::Ack { source: Source::CONTROLLING, message_type: 4, location: None };
    both_ways(ack, 0x8a, "0a020002 0c020400");
    both_ways(Body::MediaFlowControl { user: None, resume: true }, 0x8b, "18028000");
    let cancel = QueuedRequests::Cancel { users: Some(vec![user()]) };
    both_ways(Body::QueuedRequests(cancel), 0x8e, "15020000 16070105 74656c3a 31000000");
    let result = QueuedRequests::Result { result: CancelResult::QUEUE_EMPTY, remaining: vec![] };
    both_ways(Body::QueuedRequests(result), 0x8e, "15020001 17020002");
    let stopped = Body::ReleaseMultiTalker { user: user(), ssrc: Some(Ssrc(7)) };
    both_ways(stopped, 0x8f, "06057465 6c3a3100 0e060000 00070000");
}

fn two_talkers() -> Message {
    let taken = Taken {
        may_request: Some(true),
        sequence: 3,
        users: vec!["a".into(), "b".into()],
        ssrcs: vec![Ssrc(1), Ssrc(2)],
        locations: vec![Location::default(), Location::new(4, &[1, 2]).unwrap()],
        ..Taken::default()
    };
    Message { indicator: Some(Indicator::MULTI_TALKER), ..Body::Taken(taken.into()).into() }
}

#[test]
fn taken_lists_its_talkers_after_the_permission() {
    both_ways(
        two_talkers(),
        0x82,
        "05020001 08020003 0d020080 0f050201 61016200 100a0200 00000001 00000002 14050200 04010200",
    );
}

#[test]
fn a_list_of_ssrcs_may_have_two_spare_octets() {
    let fields = Field::decode_all(&octets("10070100 00000000 09000000")).unwrap();
    assert_eq!(fields, [Field::Ssrcs(vec![Ssrc(9)])]);
}

#[test]
fn track_info_with_the_short_length_is_echoed_as_it_came() {
    let fields = "0b050105 63686965 66000000 00000003 0d028000";
    let message = one(0x88, fields);
    assert_eq!(message.track.as_ref().unwrap().references, [3]);
    assert_eq!(message.indicator, Some(Indicator::NORMAL));
    assert_eq!(message.encode(SSRC).unwrap(), packet(0x88, fields));
}

#[test]
fn release_13_ids_are_read_as_todays() {
    let old = Field::decode_all(&octets("66020900 6a016100 6c020001 6f020005 74021000")).unwrap();
    assert_eq!(old.iter().map(Field::id).collect::<Vec<_>>(), [0, 4, 5, 8, 13]);
    assert_eq!(one(0x80, "66020900"), request(Some(9)));
}

#[test]
fn odd_fields_are_skipped_and_the_first_good_one_counts() {
    // Unknown, unknown with a long length, the wrong size, good with a dirty spare octet, repeated.
    let fields = "63016100 d0000201 02000000 00010500 000207ff 00020800";
    assert_eq!(one(0x80, fields), request(Some(7)));
}

#[test]
fn rtcp_padding_is_removed() {
    assert_eq!(one(0xa0, "00020700 ffffff04"), request(Some(7)));
}

#[test]
fn an_ack_may_keep_the_ack_bit_in_its_message_type() {
    assert!(matches!(one(0x8a, "0c021100 0a020000").body, Body::Ack { message_type: 1, .. }));
}

#[test]
fn a_datagram_may_hold_several_messages_and_other_packets() {
    let report = octets("80c90001 00000001");
    let other_protocol = octets("80cc0002 00000001 4d435043");
    let datagram =
        [report, packet(0x8c, ""), other_protocol, packet(0x80, ""), packet(0x84, "")].concat();
    let expected =
        [Err(DecodeError::UnknownSubtype(12)), Ok(request(None)), Ok(Body::Release.into())];
    assert_eq!(read(&datagram), expected);
}

#[test]
fn malformed_messages_are_errors() {
    assert_eq!(read(b"hello"), [Err(DecodeError::NotRtcp)]);
    assert_eq!(read(&packet(0x80, "00020700")[..14]), [Err(DecodeError::Truncated)]);
    assert_eq!(read(&packet(0x80, "06ff6162")), [Err(DecodeError::FieldOverrun)]);
    assert_eq!(read(&packet(0x90, "")), [Err(DecodeError::UnknownSubtype(16))]);
    assert_eq!(read(&packet(0x85, "")), [Err(DecodeError::MissingField("Sequence"))]);
}

#[test]
fn a_cancel_with_an_unreadable_list_does_not_mean_everyone() {
    let cancel = packet(0x8e, "15020000 16020109");
    assert_eq!(read(&cancel), [Err(DecodeError::MissingField("QueuedUsers"))]);
}

#[test]
fn a_value_over_255_octets_is_refused() {
    let message: Message = Body::ReleaseMultiTalker { user: "x".repeat(256), ssrc: None }.into();
    assert_eq!(message.encode(SSRC), Err(EncodeError::FieldTooLong(6)));
}

#[test]
fn release_13_clients_get_only_what_they_know() {
    let ids = |message: Message| {
        message.for_release_13().map(|old| old.fields().iter().map(Field::id).collect::<Vec<_>>())
    };
    assert_eq!(ids(two_talkers()), Some(vec![4, 5, 8, 13, 14]));
    let deny = Body::Deny { cause: DenyCause::QUEUE_FULL, phrase: String::new() };
    assert_eq!(ids(Message { indicator: Some(Indicator::NORMAL), ..deny.into() }), Some(vec![2]));
    assert_eq!(ids(Body::ReleaseMultiTalker { user: "a".into(), ssrc: None }.into()), None);
    let private = Message::from(Body::Taken(Box::default())).for_release_13().unwrap();
    assert_eq!(private.fields()[0], Field::GrantedParty(ANONYMOUS.into()));
}

#[test]
fn coordinates_are_signed_degrees() {
    let place = Location::new(6, &[0xc0, 0, 0, 0xc0, 0, 0]).unwrap();
    assert_eq!(place.coordinates(), Some((-45.0, -90.0)));
}
