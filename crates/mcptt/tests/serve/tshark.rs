//! Wireshark's dissector, which shares no code with ours, reads what the server sends.

use mcptt_wire::{Location, QueuedRequests, TrackInfo};

use crate::*;

/// For each datagram, the values of `fields` that tshark finds, and any complaint of its.
fn dissect(host: &Host, datagrams: &[Vec<u8>], fields: &[&str]) -> Vec<String> {
    let line = |datagram: &Vec<u8>| {
        datagram.iter().fold("0000".to_owned(), |line, octet| format!("{line} {octet:02x}")) + "\n"
    };
    host.write("floor.txt", datagrams.iter().map(line).collect::<String>());
    host.must("text2pcap -q -u 5000,5000 floor.txt floor.pcap");
    let fields: String = fields.iter().map(|field| format!(" -e rtcp.{field}")).collect();
    let output = host.must(&format!(
        "tshark -n -r floor.pcap -d udp.port==5000,rtcp -T fields -e rtcp.app.name{fields} -e _ws.expert.message"
    ));
    let rows = output.lines().filter_map(|row| row.strip_prefix("MCPT"));
    rows.map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

const FIELDS: &[&str] = &[
    "app.subtype",
    "app_data.mcptt.duration",
    "app_data.mcptt.priority",
    "mcptt.granted_partys_id",
    "app_data.mcptt.perm_to_req_floor",
    "app_data.mcptt.msg_seq_num",
    "app_data.mcptt.rej_cause.floor_deny",
    "app_data.mcptt.rej_cause.floor_revoke",
    "app_data.mcptt.queue_pos_inf",
    "app_data.mcptt.source",
    "app_data.mcptt.msg_type",
    "app_data.mcptt.user_id",
    "mcptt.func_alias",
    "mcptt.participant_type",
    "app_data.mcptt.floor_participant_ref",
];

#[test]
fn tshark_reads_every_kind_of_message_that_the_server_sends() {
    let host = host();
    let (_server, api) = host.serve("");
    let mut settings = still();
    settings["floor"] = json!({ "mode": "multi_talker", "max_talkers": 1 });
    api.must("PUT", "fire", settings);
    let a = Peer::join(
        &api,
        "fire",
        "a",
        json!({ "mcptt_id": "sip:é@fire.example", "functional_alias": "sip:pump@x" }),
    );
    let b = Peer::join(&api, "fire", "b", json!({ "participant_type": "dispatcher" }));
    let group = Peer::join(&api, "fire", "group", json!({ "role": "constituent" }));

    let location = Location::new(6, &[0x48, 0, 0, 0x05, 0, 0]);
    a.send(Body::Request { priority: Some(5), user: None, alias: None, location });
    b.expect("taken");
    group.send(Message { track: Some(TrackInfo::new(false, "unknown", 77)), ..request(None) });
    group.expect("deny");
    b.press(250, "queued");
    a.expect("revoke");
    a.send(Message { ack_required: true, ..Body::Release.into() });
    a.expect("taken");
    b.send(Body::QueuedRequests(QueuedRequests::Cancel { users: None }));
    b.expect("result");

    let (sent_a, sent_b, sent_group) =
        (a.datagrams.take(), b.datagrams.take(), group.datagrams.take());
    let all = [&sent_a[..], &sent_b[1..3], &sent_group[2..]].concat();
    assert_eq!(
        dissect(&host, &all, FIELDS),
        [
            "5 2",
            "1 600 5",
            "6 4",
            "10 2 4",
            "15 sip:é@fire.example",
            "2 b 1 6",
            "2 sip:é@fire.example 1 5 sip:pump@x",
            "9 1",
            "3 1 unknown 77",
        ]
    );
    // It knows the fields of this message by name only.
    let result = dissect(&host, &sent_b[sent_b.len() - 1..], &["app.subtype", "mcptt.fld_id"]);
    assert!(result[0].starts_with("14 21,23,13") && !result[0].contains("Malformed"), "{result:?}");
}
