//! Transactions, routes and session timers.

use crate::*;

#[test]
fn a_repeated_invite_joins_once_and_the_answer_is_repeated_until_it_is_acknowledged() {
    let site = Site::new("");
    let mut a = site.agent("a");
    let offer = Some(a.sdp(""));
    let invite = a.begin(CHAT).compose("INVITE", "", offer);
    a.transmit(&invite);
    a.transmit(&invite);
    let mut answers = std::iter::from_fn(|| a.read()).filter(|it| it.status() == 200);
    assert_eq!(answers.next().unwrap().0, answers.nth(1).unwrap().0);
    assert_eq!(site.api.get(CHAT)["participants"], 1);
}

#[test]
fn the_ack_of_an_invitation_is_repeated_and_a_second_device_is_hung_up_on() {
    let site = Site::new("");
    let [mut a, mut b] = site.registered(["a", "b"]);
    a.ring(CREW, LISTENING, "");
    let invite = b.accept();
    b.reply(&invite, 200, "", Some(b.sdp("")));
    assert!(std::iter::from_fn(|| b.read()).any(|it| it.0.starts_with("ACK")));
    let to = format!("To: {}", invite.header("To"));
    b.reply(&Text(invite.0.replace(&to, &format!("{to};tag=other"))), 200, "", Some(b.sdp("")));
    assert!(b.confirm("BYE").header("To").ends_with("tag=other"));
    assert_eq!((a.outcome().status(), &site.api.get(CREW)["participants"]), (200, &json!(2)));
}

#[test]
fn requests_to_a_peer_follow_its_record_route() {
    let site = Site::new("");
    let [mut a, mut proxy] = ["a", "proxy"].map(|name| site.agent(name));
    let route = format!("<sip:{};lr>", proxy.socket.local_addr().unwrap());
    let offer = Some(a.sdp(""));
    let answer = a.begin(CHAT).ask("INVITE", &format!("Record-Route: {route}\r\n"), offer);
    assert_eq!(answer.header("Record-Route"), route);
    site.api.must("DELETE", CHAT, "");
    let bye = proxy.confirm("BYE");
    assert!(
        bye.header("Route") == route
            && bye.0.starts_with(&format!("BYE sip:a@{} ", a.socket.local_addr().unwrap()))
    );
}

#[test]
fn a_session_lasts_while_either_end_refreshes_it() {
    let site = Site::new("--sip-session-seconds 3");
    let [mut a, mut b, mut c] = ["a", "b", "c"].map(|name| site.agent(name));
    let offers = [&a, &b, &c].map(|agent| Some(agent.sdp("")));
    let [of_a, of_b, of_c] = offers.clone();
    let too_short = a.begin(CHAT).ask(
        "INVITE",
        "Supported: timer\r\nSession-Expires: 1\r\n",
        offers[0].clone(),
    );
    assert_eq!((too_short.status(), too_short.header("Min-SE")), (422, "3"));
    let answer = a.begin(CHAT).ask("INVITE", "Supported: timer\r\nSession-Expires: 600\r\n", of_a);
    assert_eq!(
        (answer.header("Session-Expires"), answer.header("Require")),
        ("3;refresher=uac", "timer")
    );
    b.begin(CHAT).ask("INVITE", "Allow: BYE, UPDATE\r\n", of_b);
    c.begin(CHAT).ask("INVITE", "", of_c);

    std::thread::scope(|threads| {
        threads.spawn(|| (0..3).for_each(|_| drop(b.confirm("UPDATE"))));
        threads.spawn(|| (0..3).for_each(|_| drop(c.accept())));
        for _ in 0..8 {
            pause(500);
            assert_eq!(a.ask("UPDATE", "Supported: timer\r\n", None).status(), 200);
        }
    });
    assert_eq!(site.api.get(CHAT)["participants"], 3);
    // Now all three fall silent.
    a.receive("BYE");
    site.has_no_calls();
    assert_eq!(a.ask("UPDATE", "", None).status(), 481);
}

#[test]
fn what_is_not_supported_is_refused_in_the_standard_way() {
    let site = Site::new("--sip-strict");
    let mut a = site.agent("a");
    assert!(a.begin(CHAT).ask("OPTIONS", "", None).header("Allow").contains("UPDATE"));
    assert_eq!(a.ask("REFER", "", None).status(), 405);
    assert_eq!(a.ask("BYE", "", None).status(), 481);
    assert_eq!(a.ask("INVITE", "Require: timer, gruu\r\n", None).header("Unsupported"), "gruu");
    assert!(a.dial(CHAT, "", "").verdict().starts_with("403 Accept-Contact"));
    a.headers += "Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\n\
                  a: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"\r\n";
    let offer = Some(a.sdp(""));
    let encoded = a.begin(CHAT).ask("INVITE", "Content-Encoding: gzip\r\n", offer);
    assert_eq!((encoded.status(), encoded.header("Accept-Encoding")), (415, "identity"));
    assert_eq!(a.begin("mailto:a@x").ask("OPTIONS", "", None).status(), 416);
    assert_eq!(
        a.begin(CHAT).ask("INVITE", "", Some(("text/plain".into(), "hello".into()))).status(),
        415
    );
    a.joined(CHAT);
}
