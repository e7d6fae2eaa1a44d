//! The upgrade from the previous release, whose binary `tests/upgrade` builds.

use serde_json::Value;

use crate::*;

const SECRET: &str = "MCPTT_DATA_SECRET=one";

/// A host whose `mcptt` is the older binary, and the same host with this one.
fn releases() -> (Host, Host, String) {
    let (host, flags) = host();
    host.write("users.toml", "user = [{ id = 'sip:a@x' }, { id = 'sip:b@x' }, { id = 'sip:c@x' }]");
    let older = std::env::var("OLDER_MCPTT").expect("the older binary's path");
    let flags = format!("--sip {} --recordings kept {flags}", host.at(5060));
    (host.with_binary(older), host, flags)
}

/// What a release has stored, as its API gives it.
struct Stored {
    token: String,
    backup: String,
    /// An app's, which a backup does not have.
    login: Value,
    answers: Vec<(String, Vec<u8>)>,
}

fn fetch(api: &Api, path: &str) -> Vec<u8> {
    let response = api.exchange("GET", path, "").unwrap();
    assert_eq!(response.status(), 200, "{path}");
    response.into_body().read_to_vec().unwrap()
}

impl Stored {
    /// Stores a user, a key, a token, a group with a slip, and a recording.
    fn make(api: &Api) -> Self {
        let put =
            |path: &str, body: String| assert_eq!(api.send("PUT", path, body).0, 201, "{path}");
        put("/v1/users/sip:d@x", json!({ "name": "Dee", "password": "word" }).to_string());
        put("/v1/users/sip:d@x/floor-key", key().to_string());
        put("/v1/groups/sip:slip@x", group("sip:slip@x", "", "<on-network-recv-only/>"));
        let token = api.send("POST", "/v1/tokens", json!({ "name": "wall", "role": "admin" })).1;

        api.must("PUT", "past", still());
        let [a, b] =
            ["a", "b"].map(|name| Peer::join(api, "past", name, json!({ "codec": "pcmu" })));
        a.press(0, "granted");
        for (nth, frame) in Format::PCMU.encode(&Sound::speech(8000, 1.0, 1)).iter().enumerate() {
            a.send_media(&Format::PCMU.packet(0, 7, nth, frame));
            b.hear_packet();
        }
        api.must("DELETE", "past", "");
        let search = "/v1/recordings?call=past";
        let found: Value = serde_json::from_slice(&fetch(api, search)).unwrap();
        let audio = found["recordings"][0]["audio"].as_str().unwrap();
        let paths = ["/v1/users/sip:d@x", "/v1/groups/sip:slip@x", search, audio];
        Self {
            token: token["token"].as_str().unwrap().into(),
            backup: String::from_utf8(fetch(api, "/v1/backup")).unwrap(),
            login: api.send("POST", "/login/token", code_form(api, "d", "word")).1,
            answers: paths.map(|path| (path.into(), fetch(api, path))).into(),
        }
    }

    #[track_caller]
    fn is_all_at(&self, api: &Api) {
        for (path, answer) in &self.answers {
            let now = fetch(&api.with_token(&self.token), path);
            match [answer, &now].map(|it| serde_json::from_slice::<Value>(it).ok()) {
                [Some(then), Some(now)] => assert!(is_in(&then, &now), "{then} has become {now}"),
                _ => assert!(now == *answer, "{path} differs"),
            }
        }
        code_form(api, "d", "word");
    }

    #[track_caller]
    fn is_still_logged_in_at(&self, api: &Api) {
        let (status, tokens) = crate::handset::refresh(api, &self.login);
        assert_eq!(status, 200, "{tokens}");
        let profile = "/xcap-root/org.3gpp.mcptt.user-profile/users/sip:d@x/index";
        fetch(&api.with_token(tokens["access_token"].as_str().unwrap()), profile);
    }
}

/// A newer release may add fields, and must change none.
fn is_in(then: &Value, now: &Value) -> bool {
    match (then, now) {
        (Value::Object(then), Value::Object(now)) => {
            then.iter().all(|(name, it)| now.get(name).is_some_and(|now| is_in(it, now)))
        }
        (Value::Array(then), Value::Array(now)) => {
            then.len() == now.len() && then.iter().zip(now).all(|(then, now)| is_in(then, now))
        }
        _ => then == now,
    }
}

fn key() -> Value {
    json!({ "key": "a1".repeat(16), "salt": "5a".repeat(12) })
}

#[test]
#[ignore = "tests/upgrade builds the older binary, and runs this"]
fn after_one_restart_of_everything_the_calls_come_back_from_redis() {
    let (older, newer, flags) = releases();
    for stop in [Process::terminate, Process::doom] {
        let _ = std::fs::remove_dir_all(older.path("kept"));
        let mut cluster = Cluster::on_redis(older.clone(), "").direct();
        (cluster.gateway_flags, cluster.variables) = (vec![flags.clone()], SECRET.into());
        let mut cluster = cluster.with(1, 2);
        let api = cluster.api();
        let stored = Stored::make(&api);
        api.must("PUT", CHAT, still());
        api.must("PUT", "fire", still());
        let [mut a, b] = ["a", "b"].map(|name| Agent::new(name, older.at(5060)).joined(CHAT));
        let mut c = Agent::new("c", older.at(5060)).registered();
        let safe = Peer::join(&api, "fire", "safe", json!({ "floor_key": key() }));
        let plain = Peer::join(&api, "fire", "plain", json!({}));
        for (talker, next) in [(&a.peer, &b.peer), (&safe, &plain)] {
            talker.press(0, "granted");
            next.press(0, "queued 1");
        }
        // Redis has the floor by the time that it has a later join.
        for call in [CHAT, "fire"] {
            Peer::join(&api, call, "last", json!({}));
        }

        cluster.host = newer.clone();
        cluster.start_node("node-2");
        cluster.nodes["node-2"].says("the peer does not encrypt its link");
        for process in cluster.nodes.values().chain([&cluster.gateways[0].0]) {
            stop(process);
        }
        for process in cluster.nodes.values_mut().chain([&mut cluster.gateways[0].0]) {
            process.exit();
        }
        cluster.nodes.clear();
        cluster.gateways.clear();
        let cluster = cluster.with(1, 2);

        for (call, (talker, next)) in [(CHAT, (&a.peer, &b.peer)), ("fire", (&safe, &plain))] {
            assert_eq!(cluster.api().get(call)["participants"], 3);
            talker.say("still here");
            assert_eq!(next.hear(), "still here");
            talker.release();
            next.expect("granted");
        }
        eventually("the dialogs", || cluster.api().metric("mcptt_sip_dialogs") == 2.0);
        assert_eq!(a.ask("INVITE", "", Some(a.sdp(LISTENING))).status(), 200);
        a.ring("sip:c@x", LISTENING, "");
        c.accept();
        assert_eq!(a.outcome().status(), 200);
        stored.is_all_at(&cluster.api());
        stored.is_still_logged_in_at(&cluster.api());
    }
}

#[test]
#[ignore = "tests/upgrade builds the older binary, and runs this"]
fn its_data_directory_its_backup_and_its_recordings_open() {
    let (older, newer, flags) = releases();
    let serve = |host: &Host, data: &str| {
        let line =
            format!("{SECRET} mcptt serve --http {} --media-ip {} {flags}", host.at(8380), host.ip);
        (host.run(&format!("{line} --data {data}")), Api::new(host.at(8380)).ready())
    };
    let (server, api) = serve(&older, "data");
    let stored = Stored::make(&api);
    drop(server);

    let (server, api) = serve(&newer, "data");
    stored.is_all_at(&api);
    stored.is_still_logged_in_at(&api);
    drop(server);
    let (_server, api) = serve(&newer, "empty");
    assert_eq!(api.send("PUT", "/v1/backup", &stored.backup).0, 200);
    stored.is_all_at(&api);
}
