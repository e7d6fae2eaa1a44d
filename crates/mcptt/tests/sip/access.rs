//! Who gets in, and who can be invited.

use std::net::UdpSocket;

use mcptt_ua::digest::Fields;

use crate::*;

/// An agent at an address that is not trusted.
pub(crate) fn outsider(site: &Site, name: &str) -> Agent {
    outside(site.agent(name))
}

fn outside(mut agent: Agent) -> Agent {
    agent.socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    agent.socket.set_read_timeout(Some(PATIENCE)).unwrap();
    agent
}

pub(crate) fn credentials(agent: &mut Agent, method: &str, login: &str, password: &str) -> String {
    let challenge = agent.ask(method, "", None);
    assert_eq!(challenge.status(), 401);
    let fields = Fields::parse(challenge.header("WWW-Authenticate")).unwrap();
    format!("Authorization: {}\r\n", fields.answer(method, "sip:x", login, password).unwrap())
}

#[test]
fn an_outsider_needs_a_password_and_cannot_replay_one() {
    let site = Site::new("--sip-digest sha-256");
    let mut agent = outsider(&site, "chief");
    assert_eq!(agent.dial(CHAT, PRESSED, "").status(), 401);
    for (login, password) in [("a", "wrong"), ("nobody", "secret-a"), ("c", "")] {
        let header = credentials(&mut agent, "INVITE", login, password);
        assert_eq!(
            agent.ask("INVITE", &header, Some(agent.sdp(""))).verdict(),
            "403 wrong login or password"
        );
    }
    let header = credentials(&mut agent, "INVITE", "a", "secret-a");
    assert_eq!(agent.ask("INVITE", &header, Some(agent.sdp(""))).status(), 200);
    assert_eq!(
        site.api.get(&format!("{CHAT}/participants"))["participants"][0]["mcptt_id"],
        "sip:a@x"
    );
    let replayed = agent.begin(CHAT).ask("INVITE", &header, None);
    assert!(replayed.header("WWW-Authenticate").ends_with("stale=true"));
}

#[test]
fn guessing_is_stopped_and_a_user_registers_only_itself() {
    let site = Site::new("");
    let mut agent = outsider(&site, "a");
    let mut register = |whom, password| {
        let header = credentials(agent.begin(whom), "REGISTER", "a", password);
        agent.ask("REGISTER", &header, None).verdict()
    };
    assert_eq!(register("sip:a@somewhere", "secret-a"), "200");
    assert_eq!(register("sip:chief@x", "secret-a"), "403 a user can register only itself");
    (0..10).for_each(|_| drop(register("sip:a@x", "guess")));
    assert!(register("sip:a@x", "secret-a").starts_with("403 too many"));
}

#[test]
fn with_no_passwords_an_outsider_is_refused_outright() {
    let (host, flags) = host();
    host.write("users.toml", "");
    let site = Site::on((host, flags), "");
    assert_eq!(outsider(&site, "a").dial(CHAT, PRESSED, "").status(), 403);
}

#[test]
fn an_asserted_identity_is_mapped_and_only_a_function_may_name_another_caller() {
    let site = Site::new("");
    let as_chief =
        "<mcptt-calling-user-id><mcpttURI>sip:chief@x</mcpttURI></mcptt-calling-user-id>";
    for (asserted, elements, user) in [
        ("<sip:alias@x>, <tel:+1-555-0100>", "", "sip:a@x"),
        ("\"<sip:chief@x>\" <sip:b@x>", as_chief, "sip:b@x"),
        ("<sip:core@x>", as_chief, "sip:chief@x"),
    ] {
        let mut agent = site.agent("whoever");
        agent.headers = format!("P-Asserted-Identity: {asserted}\r\n");
        assert_eq!(agent.dial(CHAT, "", elements).status(), 200);
        assert_eq!(
            site.api.get(&format!("{CHAT}/participants"))["participants"][0]["mcptt_id"],
            user
        );
        agent.hang_up();
    }
}

#[test]
fn a_registration_can_be_read_and_removed_and_runs_out() {
    let site = Site::new("");
    let [mut a, mut c] = site.registered(["a", "c"]);
    let mut unreachable =
        || a.dial("sip:c@x", PRESSED, "<session-type>private</session-type>").status() == 480;
    assert!(
        c.ask("REGISTER", "Expires: 99999\r\n", None).header("Contact").ends_with(">;expires=3600")
    );
    assert_ne!(
        c.ask("REGISTER", "Contact: <sip:other@127.0.0.1>;expires=0\r\n", None).header("Contact"),
        ""
    );
    assert_eq!(c.ask("REGISTER", "Contact: *\r\nExpires: 0\r\n", None).header("Contact"), "");
    assert!(unreachable());
    assert!(c.ask("REGISTER", "Expires: 1\r\n", None).header("Contact").ends_with(">;expires=1"));
    pause(1100);
    assert!(unreachable());
}

#[test]
fn an_example_password_works_only_on_loopback() {
    let refused = "403 example passwords work only on loopback, and through no proxy";
    for (advertise, verdict) in [("localhost", "200"), ("sip.example", refused), ("", refused)] {
        let (host, flags) = host();
        host.write("users.toml", "user = [{ id = 'sip:a@x', password = 'example-a' }]");
        let advertise =
            if advertise.is_empty() { "".into() } else { format!("--sip-advertise {advertise}") };
        let _server = host.serve(&format!("--sip 0.0.0.0:27060 {advertise} {flags}"));
        let mut agent = Agent::new("a", host.at(27060));
        agent.socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        agent.socket.set_read_timeout(Some(PATIENCE)).unwrap();
        // It also takes only what comes from the address that it asks (RFC 3581 clause 4).
        agent.socket.connect(host.at(27060)).unwrap();
        let header = credentials(agent.begin("sip:a@x"), "REGISTER", "a", "example-a");
        assert_eq!(agent.ask("REGISTER", &header, None).verdict(), verdict);
    }
}

#[test]
fn a_radio_that_has_logged_in_calls_for_help_after_a_neighbours_wrong_passwords_on_any_gateway() {
    let (host, flags) = host();
    host.write("groups/help.xml", group("sip:help@x", ALERTS, ""));
    let mut cluster = Cluster::on_redis(host.clone(), "");
    cluster.gateway_flags = vec![format!("--sip {} {flags}", host.at(5060))];
    let mut cluster = cluster.with(1, 1);
    let [mut radio, mut tablet] = [(); 2].map(|()| outside(Agent::new("a", host.at(5060))));
    let register = |agent: &mut Agent, password| {
        let header = credentials(agent.begin("sip:a@x"), "REGISTER", "a", password);
        agent.ask("REGISTER", &header, None).verdict()
    };
    assert_eq!(register(&mut radio, "secret-a"), "200");
    eventually("it is stored", || {
        !cluster.redis[0].ask::<Vec<String>>(&["KEYS", "mcptt:known-devices:*"]).is_empty()
    });

    for _ in 0..2 {
        (0..30).for_each(|_| drop(register(&mut tablet, "old")));
        assert!(register(&mut tablet, "secret-a").starts_with("403 too many"));
        let header = credentials(radio.begin("sip:help@x"), "MESSAGE", "a", "secret-a");
        let alert = info("<alert-ind>true</alert-ind>");
        assert_eq!(radio.ask("MESSAGE", &header, Some(alert)).verdict(), "200");
        assert_eq!(alerts::standing(&cluster.api()), ["sip:a@x"]);
        cluster.start_gateway(0);
        cluster.settle();
        cluster.gateways[0].0.says("serving SIP");
    }
}
