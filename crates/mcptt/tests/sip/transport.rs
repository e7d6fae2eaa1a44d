//! Where messages go, and which of them belong together (RFC 3261 clauses 8.2, 17 and 18).

use std::io::Read;
use std::net::TcpListener;

use crate::*;

#[test]
fn without_a_sign_of_a_nat_messages_go_to_the_ports_that_are_named() {
    let site = Site::new("");
    let [mut a, mut listening, sending] = ["a", "b", "b"].map(|name| site.agent(name));
    sending.transmit(&listening.begin("sip:b@x").compose("REGISTER", "", None));
    assert_eq!(listening.read().unwrap().status(), 200);
    a.ring(CREW, LISTENING, "");
    listening.accept();
    a.outcome();
    a.hang_up();
    listening.confirm("BYE");
}

#[test]
fn behind_a_nat_they_go_back_as_they_came() {
    let site = Site::new("");
    let [mut a, mut inside, mut outside] = ["a", "b", "b"].map(|name| site.agent(name));
    let register = inside.begin("sip:b@x").compose("REGISTER", "", None);
    outside.transmit(&register.replace(";branch", ";rport;branch"));
    assert_eq!(outside.read().unwrap().status(), 200);
    a.ring(CREW, LISTENING, "");
    outside.receive("INVITE");
}

#[test]
fn optional_white_space_and_bytes_after_the_body_change_nothing() {
    let site = Site::new("");
    let mut a = site.agent("a");
    let offer = Some(a.sdp(""));
    let invite = a.begin(CHAT).compose("INVITE", "", offer);
    let spaced = [
        ("Via: SIP/2.0/UDP ", "Via  : SIP / 2.0 /\r\n UDP  "),
        (";branch=", " ; branch = "),
        (";tag=", "\t; tag = "),
        ("CSeq: 1 ", "CSeq:  01\t "),
        ("application/sdp", "application / sdp"),
    ];
    let invite = spaced.iter().fold(invite, |text, (tight, loose)| text.replace(tight, loose));
    a.transmit(&(invite + "\0m=junk"));
    assert_eq!(a.wait(|it| it.status() >= 200).verdict(), "200");
}

#[test]
fn a_request_that_comes_by_two_paths_is_carried_out_once() {
    let site = Site::new("");
    let [mut a, mut proxy] = ["a", "proxy"].map(|name| site.agent(name));
    let offer = Some(a.sdp(""));
    let invite = a.begin(CHAT).compose("INVITE", "", offer);
    a.transmit(&invite);
    a.wait(|it| it.status() == 200);
    a.transmit(&invite.replace("z9hG4bK", "z9hG4bKx"));
    a.wait(|it| it.status() == 482);
    let [own, other] = [&a, &proxy].map(|it| format!("UDP {}", it.socket.local_addr().unwrap()));
    proxy.transmit(&invite.replace(&own, &other));
    assert_eq!(
        proxy.wait(|it| it.status() >= 200).status(),
        482,
        "the same branch, from elsewhere"
    );
    assert_eq!(site.api.get(CHAT)["participants"], 1);
}

#[test]
fn a_large_request_goes_by_tcp_if_the_peer_takes_a_connection() {
    let site = Site::new("");
    let [mut a, b, mut c] = site.registered(["a", "b", "c"]);
    let door = TcpListener::bind(b.socket.local_addr().unwrap()).unwrap();
    a.ring(CREW, LISTENING, "");
    assert!(c.receive("INVITE").0.len() > 1300, "by UDP, since it takes none");
    door.set_nonblocking(true).unwrap();
    let mut connection = None;
    eventually("a connection", || {
        connection = door.accept().ok();
        connection.is_some()
    });
    let mut start = [0; 200];
    connection.unwrap().0.read_exact(&mut start).unwrap();
    let start = String::from_utf8_lossy(&start);
    assert!(start.starts_with("INVITE") && start.contains("Via: SIP/2.0/TCP"), "{start}");
}

#[test]
#[ignore = "needs a network namespace"]
fn in_a_namespace_a_connection_to_itself_is_not_taken_for_one_to_the_peer() {
    const SOURCE_PORTS: &str = "/proc/sys/net/ipv4/ip_local_port_range";
    let (host, flags) = host();
    host.must("ip link set lo up");
    let site = Site::on((host, flags), "");
    let [mut a, b] = site.registered(["a", "b"]);
    let port = b.socket.local_addr().unwrap().port();
    let usual = std::fs::read(SOURCE_PORTS).unwrap();
    std::fs::write(SOURCE_PORTS, format!("{port} {port}")).unwrap();
    a.ring(CREW, LISTENING, "");
    let invitation = b.read();
    std::fs::write(SOURCE_PORTS, usual).unwrap();
    assert!(invitation.is_some_and(|it| it.0.starts_with("INVITE")));
}

#[test]
fn a_sips_dialog_gets_a_sips_contact() {
    let (host, flags) = host();
    host.certify();
    let tls = format!("--sip-tls {} --sip-cert cert.pem --sip-key key.pem", host.at(5061));
    let site = Site::on((host, flags), &tls);
    for (target, contact) in [(CHAT, "<sip:"), ("sips:chat@x", "<sips:")] {
        assert!(site.agent("a").dial(target, "", "").header("Contact").starts_with(contact));
    }
}
