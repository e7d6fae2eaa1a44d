//! Malformed and oversized messages, on each transport.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Command, Stdio};

use crate::*;

/// All that the server sends before it closes the connection.
fn over_tcp(server: SocketAddr, text: &str) -> Text {
    let mut stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    // The server may close before it has read it all.
    let _ = stream.write_all(text.as_bytes());
    let mut answer = Vec::new();
    let ended = stream.read_to_end(&mut answer).map_err(|error| error.kind());
    assert_ne!(ended, Err(std::io::ErrorKind::WouldBlock), "it stayed open");
    Text(String::from_utf8(answer).unwrap())
}

#[test]
fn bad_messages_are_refused_and_cost_a_running_call_nothing() {
    let site = Site::new("");
    let [a, b] = ["a", "b"].map(|name| site.agent(name).joined(CHAT));
    let mut c = site.agent("c");
    let xml = |text: String| multipart(&[c.sdp(""), (info("").0, text)]);
    let bodies = [
        xml("<!DOCTYPE a [<!ENTITY e 'x'>]><mcpttinfo>&e;</mcpttinfo>".into()),
        xml(format!("<mcpttinfo>{}", "<a>".repeat(10_000))),
        c.body("", "<mcptt-request-uri>\"a\r\nX: 1</mcptt-request-uri>"),
        ("multipart/mixed;boundary=b".into(), "--b\r\n\r\nnever closed".into()),
        ("application/sdp".into(), "m=audio\r\n".into()),
    ];
    for body in bodies {
        let response = c.begin(CHAT).ask("INVITE", "", Some(body));
        assert!(
            response.status() == 400 && response.header("Warning").matches('"').count() == 2,
            "{}",
            response.0
        );
    }
    let (kind, sdp) = c.sdp("");
    let multicast = sdp.replace(&site.host.ip.to_string(), "224.0.0.1");
    assert_eq!(c.begin(CHAT).ask("INVITE", "", Some((kind, multicast))).status(), 488);

    let offer = Some(c.sdp(""));
    let open_quote =
        c.begin(CHAT).compose("INVITE", "", offer).replace("@x>\r\nCall", "@x>;a=\"\r\nCall");
    c.transmit(&open_quote);
    c.wait(|it| it.verdict().starts_with("400 Contact or To"));

    let offer = Some(c.sdp(""));
    let good = c.begin(CHAT).compose("INVITE", "", offer).replace(";branch", ";rport;branch");
    let length = format!("Content-Length: {}", Text(good.clone()).header("Content-Length"));
    let broken = [
        (good.replace(&length, "Content-Length: 9999"), 400),
        (good.replace(&length, "Content-Length: 99999999999999999999999"), 400),
        (good.replace(&length, "Content-Length: 40000") + &"x".repeat(40_000), 413),
        (good.replace(&length, &format!("X: {}\r\n{length}", "x".repeat(20_000))), 413),
        (good.replace("CSeq: ", "CSeq: x"), 400),
        (good.replacen("INVITE ", "INVITE  ", 1), 400),
    ];
    let stranger = site.agent("c");
    for (text, status) in &broken {
        stranger.transmit(text);
        assert_eq!(stranger.read().unwrap().status(), *status, "{text:.300}");
        assert_eq!(over_tcp(c.server, text).status(), *status, "{text:.300}");
    }
    assert_eq!(over_tcp(c.server, "GET / HTTP/1.1\r\n\r\n").0, "");
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..2000 {
        let mut bytes = good.replace("P-Asserted", "P-Unsaid").into_bytes();
        (0..4).for_each(|_| {
            let at = random.usize(..bytes.len());
            bytes[at] = random.u8(..);
        });
        stranger.socket.send_to(&bytes, c.server).unwrap();
    }
    eventually("a count", || site.api.metric("mcptt_sip_malformed_total") > 100.0);
    talks(&a, &b);
    assert!(site.api.get(CHAT)["participants"] == 2 && !site.server.output().contains("panicked"));
}

#[test]
fn a_stream_carries_keep_alives_and_messages_in_any_pieces() {
    let site = Site::new("");
    let mut a = site.agent("a");
    let requests =
        [(); 2].map(|()| a.begin(CHAT).compose("OPTIONS", "", Some(("a/b".into(), "body".into()))));
    let mut stream = TcpStream::connect(a.server).unwrap();
    stream.set_nodelay(true).unwrap();
    stream.write_all(b"\r\n\r\n").unwrap();
    requests.concat().as_bytes().chunks(7).for_each(|piece| stream.write_all(piece).unwrap());
    stream.write_all(b"not SIP\r\n\r\n").unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    assert!(
        answer.starts_with("\r\nSIP/2.0 200") && answer.matches("SIP/2.0 200").count() == 2,
        "{answer}"
    );
}

#[test]
fn openssl_joins_over_tls_and_is_hung_up_on_over_the_same_connection() {
    let (host, flags) = host();
    host.certify();
    let (secure, ca) = (host.at(5061), host.path("ca.pem"));
    let site = Site::on(
        (host, flags),
        &format!("--sip-tls {secure} --sip-cert cert.pem --sip-key key.pem"),
    );
    let log = site.host.path("tls.log");
    let mut client = Command::new("openssl");
    client
        .args([
            "s_client",
            "-verify_return_error",
            "-quiet",
            "-no_ign_eof",
            "-nocommands",
            "-CAfile",
        ])
        .arg(ca);
    client.args(["-connect", &secure.to_string(), "-bind", &site.host.at(0).to_string()]);
    client.stdin(Stdio::piped()).stdout(std::fs::File::create(&log).unwrap()).stderr(Stdio::null());
    let mut client = client.spawn().unwrap();
    let mut say = |text: String| {
        client.stdin.as_mut().unwrap().write_all(text.replace("/UDP", "/TLS").as_bytes()).unwrap()
    };
    let heard = |wanted: &str| {
        let read = || std::fs::read_to_string(&log).unwrap();
        eventually(wanted, || read().contains(wanted));
        Text(read().split_once(wanted).unwrap().1.to_owned())
    };

    let mut a = site.agent("a");
    let offer = Some(a.sdp(""));
    say(a.begin(CHAT).compose("INVITE", "", offer));
    let answer = heard("SIP/2.0 200");
    assert!(answer.header("Contact").contains(&format!("@{secure};transport=tls>")));
    say(a
        .compose("ACK", "", None)
        .replace(&format!("To: <{CHAT}>"), &format!("To: {}", answer.header("To"))));
    site.api.must("DELETE", CHAT, "");
    assert!(heard("BYE sip:a@").header("Via").starts_with("SIP/2.0/TLS"));
    drop(client.stdin.take());
    client.wait().unwrap();
}
