//! Emergency voice on a gateway that is behind.

use std::time::SystemTime;

use mcptt_host::udp::Socket;

use crate::*;

const ORDINARY: usize = 100;

/// What reaches a listener, with the time at which each packet did.
fn arrivals(socket: &Socket, count: usize) -> Vec<(SystemTime, Vec<u8>)> {
    let (mut all, mut buffer) = (Vec::new(), [0; 256]);
    eventually("every packet", || {
        while let Ok(got) = socket.receive(&mut buffer) {
            all.push((got.at.unwrap(), buffer[..got.size].to_vec()));
        }
        all.len() == count
    });
    all
}

#[test]
fn emergency_voice_passes_what_waits_on_its_socket_and_that_follows_whole_and_in_order() {
    let (server, api) = host().serve("--media-ports 28000-28001");
    let [talker, listener] = Peer::crew(&api, "routine", still());
    let [caller, helper] = Peer::crew(&api, "help", still());
    api.must("PUT", "help/urgency", json!({ "urgency": "emergency" }));
    talker.press(0, "granted");
    caller.press(0, "granted");
    caller.say("first");
    assert_eq!(helper.hear(), "first");
    let [listener, helper] = [listener, helper].map(|peer| {
        let socket = Socket::new(peer.media.try_clone().unwrap()).unwrap();
        socket.report_arrival_times().unwrap();
        socket
    });

    server.freeze();
    pause(20);
    let words: Vec<_> = (0..ORDINARY).map(|number| number.to_string()).collect();
    words.iter().for_each(|word| talker.say(word));
    caller.say("mayday");
    pause(20);
    server.thaw();

    let (mayday, _) = arrivals(&helper, 1).remove(0);
    let routine = arrivals(&listener, ORDINARY);
    let passed = routine.iter().filter(|(at, _)| *at > mayday).count();
    assert!(passed > ORDINARY / 2, "it passed only {passed}");
    assert!(routine.iter().zip(&words).all(|((_, packet), word)| packet[12..] == *word.as_bytes()));
}
