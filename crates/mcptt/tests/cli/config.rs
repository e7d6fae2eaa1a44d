//! `mcptt config check`, and with it the file as servers read it.

use crate::*;

const GROUP: &str = "<group><list-service uri='sip:ops@x'><list><entry uri='sip:a@x'/></list>\
                     </list-service></group>";

/// From the help, so that a new flag is covered without being listed here.
fn keys(host: &Host, server: &str) -> Vec<String> {
    let help = host.must(&format!("mcptt {server} --help"));
    let flags = help.lines().filter_map(|line| line.strip_prefix("      --")?.split(' ').next());
    let keys: Vec<_> = flags.filter(|it| *it != "config").map(|it| it.replace('-', "_")).collect();
    assert!(keys.len() > 10, "{help}");
    keys
}

/// What is said of a file as Notepad saves it, whose second line is the first of `lines`.
fn mistakes(host: &Host, server: &str, lines: impl Iterator<Item = String>) -> Vec<String> {
    host.write("a.toml", format!("\u{feff}# Köln\r\n{}", lines.collect::<Vec<_>>().join("\r\n")));
    let output = refusal(host, &format!("mcptt config check a.toml --for {server}"));
    output.lines().map(str::to_owned).collect()
}

#[test]
fn every_key_is_suggested_when_misspelt_and_has_its_line_when_its_value_is_bad() {
    let host = host();
    for server in ["serve", "gateway", "node"] {
        let keys = keys(&host, server);
        let doubled = keys.iter().map(|key| format!("{}{key} = 1", &key[..1]));
        let misspelt = mistakes(&host, server, doubled);
        let bad = mistakes(&host, server, keys.iter().map(|key| format!("{key} = \"\\u0007/x\"")));
        for (index, key) in keys.iter().enumerate() {
            let place = format!("mcptt: a.toml, line {}: ", index + 2);
            has(&misspelt[index], &[&place, &format!("did you mean {key}?")]);
            // Any name will do until there is a certificate to compare it with.
            let is_told = bad.iter().any(|line| line.starts_with(&format!("{place}{key}: ")));
            assert!(is_told || key == "link_tls_name", "{key}: {bad:#?}");
        }
    }
}

#[test]
fn a_file_is_checked_for_the_server_that_its_keys_fit() {
    let host = host();
    for (text, server) in [
        ("", "serve"),
        ("workers = 2\nsip_digest = 'SHA-256'\nsip_codecs = 'PCMU, pcma'\ndemo = false", "serve"),
        ("link = '127.0.0.1:1'\nsip_trust = []", "gateway"),
        ("id = 'a'\nworkers = 2", "node"),
    ] {
        host.write("a.toml", text);
        has(&host.must("mcptt config check a.toml"), &[&format!("for `mcptt {server}`")]);
    }
    has(&refusal(&host, "mcptt config check a.toml --for serve"), &["it is for `mcptt gateway`"]);
}

#[test]
fn the_mistakes_that_people_make_are_explained() {
    let host = host();
    for (text, answer) in [
        ("sip_trust = [\n'10.0.0.0/8',\n'core',\n]", "line 3: sip_trust: expected an IP address"),
        ("dscp =\u{a0}1", "the line has a no-break space"),
        ("sip_codecs = []", "line 1: sip_codecs: expected at least one"),
        ("sip_strict = 'maybe'", "line 1: sip_strict: expected true or false"),
        ("\n[sip]\nrealm = 'x'", "line 2: \"sip\" is a TOML table"),
        ("MCPTT_LOG = 'info'", "did you mean log?"),
        ("MCPTT_API_TOKEN = 'x'", "only by the variable MCPTT_API_TOKEN"),
        ("\nredis = 'http://:hunter2@127.0.0.1'", "line 2: redis: "),
    ] {
        host.write("a.toml", text);
        let output = refusal(&host, "mcptt config check a.toml");
        assert!(output.contains(answer) && !output.contains("hunter2"), "{output}");
    }
}

#[test]
fn the_files_that_it_names_are_checked_and_nothing_is_bound() {
    let host = host();
    let (_server, api) = host.serve("");
    host.certify();
    std::fs::create_dir_all(host.path("etc/groups")).unwrap();
    host.write("etc/groups/ops.xml", GROUP);
    host.write("etc/users.toml", "[[user]]\nid = 'sip:a@x'");
    let files = "groups = 'groups'\nusers = 'users.toml'\nsip_cert = '../cert.pem'";
    let config = |key| format!("http = '{}'\n{files}\nsip_key = '../{key}'", api.address);
    host.write("etc/a.toml", config("key.pem"));
    let check = |name: &str| format!("mcptt config check etc/{name}");
    has(&host.must(&check("a.toml")), &["5 settings", "groups: 1 group", "a users file"]);
    has(&host.must(&check("groups/ops.xml")), &["sip:ops@x, with 1 member"]);
    has(&host.must(&check("users.toml")), &["a users file"]);

    host.write("etc/a.toml", config("ca.key"));
    host.write("etc/groups/twin.xml", GROUP);
    host.write("etc/groups/bad.xml", "<group>\n<list-service></group>");
    host.write("etc/users.toml", "[[user]]\nid = 'sip:a@x'\npasword = 'x'");
    let all =
        ["bad.xml, line 2", "ops.xml already defines", "users.toml, line 3", "line 4: sip_cert"];
    has(&refusal(&host, &check("a.toml")), &all);
    has(&refusal(&host, &check("groups")), &all[..2]);
    has(&refusal(&host, &check("groups/bad.xml")), &all[..1]);
    has(&refusal(&host, &check("users.toml")), &all[2..3]);
    has(&refusal(&host, &check("absent.toml")), &["absent.toml: No such file"]);
}

#[test]
fn a_file_that_cannot_start_a_server_by_itself_is_told_what_it_lacks() {
    let host = host();
    for (text, lacks) in [
        ("media_ip = '0.0.0.0'", "needs --advertise-ip"),
        ("sip_tls = '127.0.0.1:1'", "needs --sip"),
    ] {
        host.write("a.toml", text);
        has(&host.must("mcptt config check a.toml"), &[lacks]);
    }
}
