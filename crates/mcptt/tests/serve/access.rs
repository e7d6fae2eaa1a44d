//! Who gets in when nothing has been set up, and by which way.

use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;

use crate::*;

const LOGIN: &str = "response_type=code&client_id=mcptt-radio&redirect_uri=http://127.0.0.1/logged-in\
    &code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM&code_challenge_method=S256";
const USERS: &str = "user = [{ id = 'sip:ann@x', password = 'word' }, { id = 'sip:bob@x', password = 'example-bob' }]";

fn with(api: &Api, headers: &[(&'static str, &str)]) -> Api {
    let mut api = api.clone();
    api.headers.extend(headers.iter().map(|(name, value)| (*name, (*value).to_owned())));
    api
}

/// The status of the login page's answer, which is 302 for a success.
fn log_in(api: &Api, login: &str, password: &str) -> u16 {
    api.send("POST", "/login/authorize", format!("{LOGIN}&username={login}&password={password}")).0
}

fn serve_users(host: &Host) -> (Process, Api) {
    host.serve(&format!("--users {}", host.write("users.toml", USERS)))
}

#[test]
fn a_server_without_settings_makes_a_token_and_keeps_it_and_its_users() {
    let host = host();
    let bare = format!("MCPTT_API_OPEN= XDG_STATE_HOME= HOME={} mcptt", host.path("").display());
    let start = |journal| {
        let server = host.run(&format!(
            "{journal} {bare} serve --http {} --media-ip {}",
            host.at(8380),
            host.ip
        ));
        (server, Api::new(host.at(8380)).ready())
    };
    let (server, api) = start("");
    let file = host.path(".local/state/mcptt/api-token");
    let token = std::fs::read_to_string(&file).unwrap().trim().to_owned();
    assert_eq!((token.len(), file.metadata().unwrap().permissions().mode() & 0o777), (48, 0o600));
    server.says(&format!("http://{}/#token={token}", api.address));
    assert_eq!(api.send("GET", "/v1/backup", "").0, 401);
    host.must(&format!("{bare} users add sip:ann@x --url {}", api.address));
    drop(server);

    let (server, api) = start("JOURNAL_STREAM=8:1");
    assert_eq!(api.with_token(&token).send("GET", "/v1/users/sip:ann@x", "").0, 200);
    assert!(!server.output().contains(&token));
}

#[test]
fn the_variable_and_the_file_must_agree_on_the_data_directory() {
    let host = host();
    host.write("serve.toml", "data = 'filed'");
    let (started, said) = host.finish("MCPTT_DATA=other mcptt serve --config serve.toml");
    assert!(!started && said.contains("MCPTT_DATA is other, but serve.toml has"), "{said}");
    assert!(!include_str!("../../../../deploy/systemd/mcptt@.service").contains("MCPTT_DATA"));
}

#[test]
fn what_needs_no_secret_passes_through_no_proxy() {
    let host = host();
    let (_server, api) = serve_users(&host);
    assert_eq!(
        (api.send("GET", "/v1/backup", "").0, log_in(&api, "bob", "example-bob")),
        (200, 302)
    );
    for name in ["x-forwarded-for", "x-forwarded-proto", "forwarded", "x-real-ip", "via"] {
        let proxied = with(&api, &[(name, "127.0.0.1")]);
        assert_eq!(proxied.send("GET", "/v1/backup", "").0, 403, "{name}");
        assert_eq!(
            [log_in(&proxied, "bob", "example-bob"), log_in(&proxied, "ann", "word")],
            [403, 302]
        );
    }
    // One gives itself away by its account, and the other by its HTTP/1.0.
    let as_a_service = ("setpriv --reuid 33 --regid 33 --clear-groups", "proxy_http_version 1.1;");
    std::fs::set_permissions(host.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    for (port, (within, setting)) in [(8080, as_a_service), (8081, ("", ""))] {
        if !within.is_empty() && !rustix::process::geteuid().is_root() {
            eprintln!("Only root can run nginx under another account.");
            continue;
        }
        let (address, server) = (host.at(port), api.address);
        let site = format!(
            "server {{ listen {address}; location / {{ proxy_pass http://{server}; {setting} }} }}"
        );
        let _nginx = host.nginx_with(&site, address, within);
        let proxied = Api::new(address);
        assert_eq!(
            [log_in(&proxied, "bob", "example-bob"), log_in(&proxied, "ann", "word")],
            [403, 302]
        );
    }
}

#[test]
fn wrong_passwords_bar_only_their_sender_and_show_no_login() {
    let host = host();
    let (server, api) = serve_users(&host);
    let from = |address| with(&api, &[("x-forwarded-for", address)]);
    let (office, home) = (from("192.0.2.1"), from("192.0.2.2"));
    let form = format!("{LOGIN}&username=ann&password=word");
    let earlier = office.exchange("POST", "/login/authorize", &form).unwrap();
    let cookie = earlier.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();

    let evil_page = with(&office, &[("origin", "https://evil.example")]);
    (0..10).for_each(|_| assert_eq!(log_in(&evil_page, "ann", "guess"), 403));
    assert_eq!([&evil_page, &office].map(|it| log_in(it, "ann", "word")), [429, 302]);

    for login in ["ann", "nobody"] {
        assert_eq!(log_in(&office, &format!("{login}-2"), "guess"), 403);
        (0..10).for_each(|_| assert_eq!(log_in(&office, login, "guess"), 403));
        assert_eq!([login, &format!("{login}@x")].map(|it| log_in(&office, it, "word")), [429; 2]);
    }
    assert_eq!(log_in(&home, "ann", "word"), 302);
    assert_eq!(log_in(&with(&office, &[("cookie", cookie)]), "ann", "word"), 302);
    server.says("wrong login or password peer=192.0.2.1");

    assert_eq!(api.with_token("mcptt_guess").send("GET", "/v1/me", "").0, 401);
    assert_eq!(api.metric("mcptt_sip_failed_logins_total"), 33.0);
}

#[test]
#[ignore = "tests/run gives it a namespace, in which it may add addresses"]
fn in_a_namespace_plain_http_off_loopback_gives_only_health_unless_it_is_a_trusted_proxys() {
    let host = host();
    let ip = "198.18.1.1";
    host.must("ip link set lo up");
    host.must(&format!("ip address replace {ip}/32 dev lo"));
    let [http, handsets] = [8380, 8480].map(|port| SocketAddr::new(ip.parse().unwrap(), port));
    let users = host.write("users.toml", USERS);
    for (flags, statuses) in
        [("", [403; 4]), ("--trusted-proxy 198.18.1.0/24", [200, 200, 101, 302])]
    {
        let _server = host.run(&format!(
            "MCPTT_API_TOKEN=t mcptt serve --http {http} --handset-http {handsets} --users {users} --media-ip {} {flags}",
            host.ip
        ));
        // Nobody can claim to be a proxy.
        let api =
            with(&Api::new(http).ready().with_token("t"), &[("x-forwarded-for", "127.0.0.1")]);
        let upgrade = [
            ("connection", "upgrade"),
            ("upgrade", "websocket"),
            ("sec-websocket-version", "13"),
            ("sec-websocket-key", "AAAAAAAAAAAAAAAAAAAAAA=="),
        ];
        let socket = with(&api, &upgrade).exchange("GET", "/radio/socket", "").unwrap().status();
        let [backup, page] = ["/v1/backup", "/radio"].map(|path| api.send("GET", path, "").0);
        let login = log_in(&Api::new(handsets), "ann", "word");
        assert_eq!([backup, page, socket.as_u16(), login], statuses);
        assert_eq!(api.metric("mcptt_gateway_calls"), 0.0);

        // The client asks before it sends its token.
        let (succeeded, said) =
            host.finish(&format!("MCPTT_API_TOKEN=t mcptt users list --url {http}"));
        assert_eq!(
            (succeeded, said.contains("GET /v1/me: 403")),
            (backup == 200, backup == 403),
            "{said}"
        );
    }
}
