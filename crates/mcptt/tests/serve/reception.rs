//! When each participant was last heard from, and its loss and jitter as a talker.

use crate::*;

fn reception(api: &Api) -> Value {
    api.get("fire/reception")["participants"].clone()
}

/// Sends the packets that have these numbers at once, each with 20 ms of PCMU.
fn send(talker: &Peer, listener: &Peer, numbers: impl IntoIterator<Item = usize>) {
    for nth in numbers {
        talker.send_media(&Format::PCMU.packet(0, 7, nth, &[0xff; 160]));
        listener.hear_packet();
    }
}

#[test]
fn loss_and_jitter_are_counted_for_each_talker_across_its_turns() {
    let (_server, api) = host().serve("");
    api.must("PUT", "fire", still());
    let [a, b, _c] =
        ["a", "b", "c"].map(|it| Peer::join(&api, "fire", it, json!({ "codec": "pcmu" })));
    let counts = |at: usize| ["received", "lost"].map(|field| reception(&api)[at][field].clone());

    a.press(0, "granted");
    send(&a, &b, (0..100).filter(|nth| nth % 10 != 5));
    assert_eq!(counts(0), [90, 10]);
    send(&a, &b, [95]);
    assert_eq!(counts(0), [91, 9]);
    a.release();
    a.expect("idle");

    // Their timestamps are two seconds apart, and they come together.
    b.press(0, "granted");
    for nth in 0..40 {
        let mut packet = Format::PCMU.packet(0, 7, 100 * nth, &[0xff; 160]);
        packet[2..4].copy_from_slice(&(nth as u16).to_be_bytes());
        b.send_media(&packet);
        a.hear_packet();
    }
    b.release();
    b.expect("idle");
    b.heard();
    a.press(0, "granted");
    send(&a, &b, 300..309);
    assert_eq!([counts(0), counts(1), counts(2)], [[100, 9], [40, 0], [0, 0]]);
    let jitter = [0, 1, 2].map(|at| reception(&api)[at]["jitter_ms"].as_f64().unwrap());
    assert!(
        jitter[0] > 0.0 && (1500.0..2000.0).contains(&jitter[1]) && jitter[2] == 0.0,
        "{jitter:?}"
    );
}

#[test]
fn each_socket_has_the_age_of_its_last_packet_even_a_keep_alive() {
    let (_server, api) = host().serve("");
    let [a, b, _c] = Peer::crew(&api, "fire", still());
    a.press(0, "granted");
    b.send_media(&[]);
    eventually("the keep-alive", || reception(&api)[1]["last_media_ms"].is_u64());
    pause(300);

    let all = reception(&api);
    let is_aged = |at: usize| {
        ["last_floor_ms", "last_media_ms"].map(|it| all[at][it].as_u64().map(|ms| ms >= 300))
    };
    assert_eq!([0, 1, 2].map(is_aged), [[Some(true), None], [None, Some(true)], [None, None]]);
}

#[test]
fn it_is_paged_and_needs_a_call() {
    let (_server, api) = host().serve("");
    let _peers: [Peer; 3] = Peer::crew(&api, "fire", still());
    let page = api.get("fire/reception?limit=1&after=a");
    assert_eq!([&page["participants"][0]["mcptt_id"], &page["next"]], ["b", "b"]);
    assert_eq!(api.get("fire/reception?after=b")["next"], Value::Null);
    assert_eq!(
        ["none/reception", "fire/reception?limit=0"].map(|it| api.status("GET", it, "")),
        [404, 400]
    );
}
