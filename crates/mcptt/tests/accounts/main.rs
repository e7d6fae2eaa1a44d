//! Accounts as an agency runs them: hires and leavers, logins, lost phones, sign-on and neighbours.

mod agencies;
#[path = "../sip/agent.rs"]
#[expect(dead_code, reason = "the SIP tests use the rest")]
mod agent;
mod devices;
#[path = "../sip/handset.rs"]
#[expect(dead_code, reason = "the SIP tests use the rest")]
mod handset;
mod leavers;
mod logins;
mod passwords;
mod provider;
mod restoring;
#[path = "../rules/socket.rs"]
#[expect(dead_code, reason = "the rules use the rest")]
mod socket;

pub(crate) use mcptt_testkit::*;
pub(crate) use serde_json::{Value, json};

pub(crate) use self::agent::*;
pub(crate) use self::handset::*;
use self::socket::Socket;

const ANN: &str = "users/sip:ann@x";
const OPS: &str = "sip:ops@x";
const PASSWORD: &str = "a-long-password";

fn host() -> Host {
    Host::new(env!("CARGO_BIN_EXE_mcptt"))
}

/// The flags for SIP, which believes whatever the host's own address asserts.
fn sip(host: &Host) -> String {
    format!("--sip {} --sip-trust {}", host.at(5060), host.ip)
}

/// Stores Ann Lee and Bob, and [`OPS`], in which she alone has a priority and may raise an alert.
fn enrol(api: &Api) {
    api.v1("PUT", ANN, json!({ "name": "Ann Lee", "password": PASSWORD }));
    api.v1("PUT", "users/sip:bob@x", json!({ "password": PASSWORD }));
    let members = json!([{ "mcptt_id": "sip:ann@x", "priority": 220, "may_alert": true }, { "mcptt_id": "sip:bob@x" }]);
    api.v1("PUT", &format!("groups/{OPS}"), json!({ "members": members }));
}

/// This `field` of each entry of a page.
#[track_caller]
fn listed(api: &Api, path: &str, list: &str, field: &str) -> Vec<String> {
    let page = api.v1("GET", path, "");
    page[list]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it[field].as_str().unwrap_or("-").into())
        .collect()
}

#[track_caller]
fn members(api: &Api) -> Vec<String> {
    listed(api, &format!("groups/{OPS}"), "members", "mcptt_id")
}

/// The status of a radio's login by password, and whose it then is, or else why not.
fn try_password(api: &Api, login: &str, password: &str) -> (u16, String) {
    let body = json!({ "page": "radio", "with": { "password": { "login": login, "password": password } } });
    let (status, answer) = api.send("POST", "/login/session", body);
    (status, answer["user"].as_str().or(answer["detail"].as_str()).unwrap().into())
}

/// The status with which a page's `token` is answered.
fn session(api: &Api, token: &str) -> u16 {
    api.with_token(token).send("GET", "/login/session", "").0
}

/// The same for an access token.
fn profile(api: &Api, user: &str, token: &Value) -> u16 {
    let path = format!("/xcap-root/org.3gpp.mcptt.user-profile/users/sip:{user}@x/index");
    api.with_token(token.as_str().unwrap()).send("GET", &path, "").0
}

#[track_caller]
fn app_tokens(api: &Api, login: &str) -> Value {
    api.send("POST", "/login/token", code_form(api, login, PASSWORD)).1
}

/// A socket that has logged in `with` this and asked for `group`, and the first that it has heard of that.
fn tune(api: &Api, with: Value, group: &str) -> (Socket, Value) {
    let socket = Socket::open(api.address);
    socket.send(&json!({ "type": "log_in", "with": with }));
    socket.send(
        &json!({ "type": "tune", "group": group, "radio": fastrand::u32(..), "press": null }),
    );
    let answer = socket.expect(|it| it["type"] == "floor" || it["type"] == "refused");
    (socket, answer)
}

/// Has `user` take a turn in `call`, and returns its recording.
fn take_turn(api: &Api, call: &str, user: &str) -> Value {
    api.send("PUT", &format!("/v1/calls/{call}"), still());
    let join = |name: &str, id: &str| {
        Peer::join(api, call, name, json!({ "mcptt_id": id, "codec": "pcmu", "payload_type": 0 }))
    };
    let name = format!("p{}", fastrand::u32(..));
    let (talker, listener) = (join(&name, user), join(&format!("{name}-ear"), "listener"));
    talker.press(0, "granted");
    talker.send_media(&Format::PCMU.packet(0, 7, 0, &[0x55; 160]));
    listener.hear_packet();
    talker.release();
    talker.expect("idle");
    let mut latest = Value::Null;
    eventually("its recording", || {
        latest = api.v1("GET", "recordings", "")["recordings"][0].take();
        latest["participant"] == name && latest["audio"].is_string()
    });
    latest
}

/// Runs a client command against `api`.
fn client(host: &Host, api: &Api, command: &str) -> (bool, String) {
    host.finish(&format!("mcptt {command} --url {}", api.address))
}
