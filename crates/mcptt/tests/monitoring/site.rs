//! A cluster with everything turned on, and some of each kind of traffic.

use std::net::UdpSocket;

use crate::*;

/// The flags with which a gateway has every metric.
pub(crate) fn every_feature(host: &Host) -> String {
    format!(
        "--sip {} --sip-trust {} --groups deploy/examples/groups --floor-record floor.jsonl",
        host.at(5060),
        host.ip
    )
}

pub(crate) fn cluster(nodes: usize) -> Cluster {
    let mut cluster = Cluster::on_redis(host(), "").direct();
    cluster.gateway_flags = vec![every_feature(&cluster.host)];
    cluster.with(1, nodes)
}

/// Grants, voice, a dropped packet, a SIP call, a SIP refusal and a takeover.
pub(crate) fn exercise(cluster: &mut Cluster) {
    let [a, b] = Peer::crew(&cluster.api(), "fire", still());
    a.press(0, "granted");
    b.press(0, "queued 1");
    a.say("over");
    assert_eq!(b.hear(), "over");
    a.send_media(b"not RTP");
    assert_eq!(invite(&cluster.host, "ops"), "200");
    assert_eq!(invite(&cluster.host, "nobody"), "404");
    cluster.fail_over("fire");
}

/// Calls a group of the examples, and returns the final status.
fn invite(host: &Host, group: &str) -> String {
    let [socket, media] = [(); 2].map(|()| UdpSocket::bind(host.at(0)).unwrap());
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let (own, ip, port) =
        (socket.local_addr().unwrap(), host.ip, media.local_addr().unwrap().port());
    let sdp = format!(
        "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\nm=audio {port} RTP/AVP 0\r\n"
    );
    let request = format!(
        "INVITE sip:{group}@fire.example SIP/2.0\r\nVia: SIP/2.0/UDP {own};branch=z9hG4bK{group}\r\n\
         From: <sip:chief@fire.example>;tag=1\r\nTo: <sip:{group}@fire.example>\r\n\
         Call-ID: {group}\r\nCSeq: 1 INVITE\r\nContact: <sip:chief@{own}>\r\n\
         P-Asserted-Identity: <sip:chief@fire.example>\r\n\
         Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{sdp}",
        sdp.len()
    );
    socket.send_to(request.as_bytes(), host.at(5060)).unwrap();
    loop {
        let mut start = *b"SIP/2.0 000";
        socket.recv(&mut start).expect("a response");
        if start[8] != b'1' {
            return String::from_utf8_lossy(&start[8..]).into_owned();
        }
    }
}
