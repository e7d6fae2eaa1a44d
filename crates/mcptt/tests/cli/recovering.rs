//! `mcptt radio`, `drill` and `load` after being killed, and with a server that ignores them.

use std::net::{SocketAddr, UdpSocket};

use crate::*;

#[test]
fn a_killed_radio_can_join_again_but_a_running_one_keeps_its_name() {
    let host = host();
    let (_server, api) = host.serve("");
    let line = client(&api, "radio fire --name engine7");
    let mut first = host.run(&line);
    first.says("joined");
    has(&refusal(&host, &line), &["another radio has this name"]);
    first.kill();
    host.run(&line).says("joined");
    assert_eq!(api.get("fire")["participants"], 1);
}

#[test]
fn a_killed_drill_can_be_run_again_but_no_other_call_is_ended() {
    let host = host();
    let (_server, api) = host.serve("");
    let mut first = host.run(&client(&api, "drill --seconds 60"));
    first.says("1 s");
    has(&refusal(&host, &client(&api, "drill --seconds 1")), &["is in use"]);
    first.kill();
    host.must(&client(&api, "drill --seconds 1 --allow-ms 1000"));

    drop(Peer::crew::<1>(&api, "drill", still()));
    has(&refusal(&host, &client(&api, "drill --seconds 1")), &["is in use"]);
    assert_eq!(api.get("drill")["participants"], 1);
}

/// Passes datagrams from `outside` on to `inside` from another IP address, as a port proxy does.
fn proxy(outside: SocketAddr, inside: SocketAddr) {
    let socket = UdpSocket::bind(outside).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    std::thread::spawn(move || {
        let mut buffer = [0; 2048];
        while let Ok(size) = socket.recv(&mut buffer) {
            let _ = socket.send_to(&buffer[..size], inside);
        }
    });
}

/// Each of the commands, for a server at `api`.
fn commands(host: &Host, api: &Api) -> [Process; 3] {
    let load = "load --calls 1 --size 2 --talking 1 --burst-ms 400 --seconds 2";
    host.write("keys", " ");
    [
        script(host, "radio.sh", &format!("exec \"$1\" radio fire --url {} < keys", api.address)),
        host.run(&client(api, "drill --seconds 1")),
        host.run(&client(api, load)),
    ]
}

#[test]
fn they_say_why_the_server_drops_their_packets() {
    let (host, elsewhere) = (crate::host(), crate::host());
    (28000..28032).for_each(|port| proxy(elsewhere.at(port), host.at(port)));
    let (_server, api) = host.serve(&format!("--advertise-ip {}", elsewhere.ip));
    for command in commands(&host, &api) {
        command.says("packets as unknown_source: they came from an address");
    }
}

#[test]
fn they_say_when_their_packets_do_not_reach_the_server() {
    let (host, nowhere) = (crate::host(), crate::host());
    let (_server, api) = host.serve(&format!("--advertise-ip {}", nowhere.ip));
    for command in commands(&host, &api) {
        command.says(&format!("UDP does not seem to get to the server at {}", nowhere.ip));
    }
}
