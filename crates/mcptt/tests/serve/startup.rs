//! Flags, variables, the configuration file, logs and the demo.

use crate::*;

#[track_caller]
fn refusal(host: &Host, line: &str) -> String {
    let (succeeded, output) = host.finish(line);
    assert!(!succeeded, "{line}");
    output
}

#[test]
fn the_demo_tells_its_story_and_goes_on_serving_until_stopped() {
    let (mut server, api) = host().serve("--demo");
    server.says("Still serving");
    let output = server.output();
    let story = [
        "engine7  <- Floor Granted",
        "medic2   <- queued at position 1",
        "Floor Revoke #4",
        "chief    <- Floor Granted",
        "medic2   <- Floor Granted",
    ];
    let places =
        story.map(|line| output.find(line).unwrap_or_else(|| panic!("no {line:?} in {output}")));
    assert!(places.is_sorted(), "{output}");
    assert!(
        api.metric("mcptt_packets_forwarded_total") > 0.0 && api.get("demo")["participants"] == 3
    );
    server.terminate();
    assert!(server.exit().success());
}

#[test]
fn a_port_in_use_gets_one_plain_line() {
    let host = host();
    let (_server, _api) = host.serve("");
    for (http, named) in [(8380, host.at(8380)), (8382, host.at(28000))] {
        let output =
            refusal(&host, &format!("mcptt serve --http {} --media-ip {}", host.at(http), host.ip));
        assert!(
            output.lines().count() == 1
                && output.contains(&format!("{named}: Address already in use")),
            "{output}"
        );
    }
}

#[test]
fn a_setting_that_cannot_work_is_refused_by_name() {
    let host = host();
    let serve = format!("mcptt serve --http {} --media-ip {}", host.at(8380), host.ip);
    for (line, named) in [
        ("mcptt serve --api-open --http 0.0.0.0:0", "--api-open needs --http on loopback"),
        ("MCPTT_API_OPEN= XDG_STATE_HOME=/dev/null mcptt serve", "set MCPTT_API_TOKEN"),
        ("MCPTT_RECORDING_DAYS=365 mcptt serve", "did you mean MCPTT_RECORDINGS_DAYS?"),
        ("MCPT_DATA_SECRET=x mcptt node", "did you mean MCPTT_DATA_SECRET?"),
        ("MCPTT_DATA_DIR=x mcptt serve", "did you mean MCPTT_DATA?"),
        ("mcptt_data=x mcptt serve", "did you mean MCPTT_DATA?"),
        ("MCPTT_FORMER_DATA_SECRET=x mcptt serve", "needs MCPTT_DATA_SECRET"),
        ("mcptt serve --trusted-proxy nginx", "--trusted-proxy"),
        ("mcptt gateway --link 0.0.0.0:0", "MCPTT_CLUSTER_SECRET"),
        ("mcptt serve --media-ip 0.0.0.0", "--advertise-ip"),
        ("mcptt serve --advertise-ip ::1", "different IP versions"),
        ("mcptt serve --media-ports 9-3", "--media-ports"),
        ("mcptt serve --log verbose", "--log"),
        ("MCPTT_DSCP=64 mcptt serve", "--dscp"),
        ("mcptt serve --sip-tls 127.0.0.1:5061", "needs --sip"),
        ("mcptt serve --sip-proxy tel:+1", "--sip-proxy"),
        ("MCPTT_GROUPS=dir mcptt gateway", "--groups"),
        ("mcptt gateway --link-cert cert.pem", "--link-key"),
        ("mcptt node --link-ca missing.pem", "missing.pem"),
        (&format!("{serve} --floor-record no/record"), "--floor-record no/record: "),
    ] {
        let output = refusal(&host, line);
        assert!(output.contains(named), "{line}: {output}");
    }
    let output = refusal(&host, "mcptt node --redis http://:hunter2@127.0.0.1");
    assert!(output.contains("--redis") && !output.contains("hunter2"), "{output}");
}

#[test]
fn a_flag_beats_a_variable_which_beats_the_file_however_it_was_saved() {
    let host = host();
    let text = format!(
        "# Feuerwehr Köln\r\nhttp = \"{}\"\r\nmedia-ip = \"{}\"\r\nmax_calls = 5\r\n",
        host.at(8301),
        host.ip
    );
    let utf16 = [0xfeff].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes);
    host.write("bom.toml", format!("\u{feff}{text}"));
    host.write("utf16.toml", utf16.collect::<Vec<_>>());
    let variable = format!("MCPTT_HTTP={} MCPTT_CONFIG=utf16.toml mcptt serve", host.at(8302));
    let flag = format!("{variable} --http {}", host.at(8303));
    for (line, port) in
        [("MCPTT_HTTP= mcptt serve --config bom.toml", 8301), (&variable, 8302), (&flag, 8303)]
    {
        let server = host.run(line);
        Api::new(host.at(port)).ready();
        server.says(&format!("media_ip={}", host.ip));
    }
}

#[test]
fn a_mistake_in_the_file_is_answered_with_its_line() {
    let host = host();
    for (text, answer) in [
        (
            "\n\nmedia_prots = \"2-3\"",
            "line 3: `mcptt serve` has no setting \"media_prots\"; did you mean media_ports?",
        ),
        ("dscp = 1\nhttp = 8380", "line 2: http: expected an IP address and a port, like"),
        ("dscp = 64", "line 1: dscp: 64 is not in 0..=63"),
        ("log_format = \"xml\"", "line 1: log_format: expected one of text, json"),
        ("max_calls = 1\nmax-calls = 2", "line 2: max_calls is set twice"),
        ("dscp = 1\nhttp = 127.0.0.1:80", "line 2: "),
        ("api_token = \"x\"", "line 1: api_token is set only by the variable MCPTT_API_TOKEN"),
        ("sip_trust = [\"10.0.0.0/8\", \"core\"]", "line 1: sip_trust: expected an IP address"),
    ] {
        host.write("mcptt.toml", text);
        let output = refusal(&host, "mcptt serve --config mcptt.toml");
        assert!(output.starts_with(&format!("mcptt: mcptt.toml, {answer}")), "{output}");
    }
}

#[test]
fn json_logs_carry_the_call_and_the_participant() {
    let (server, api) = host().serve("--log-format json --log debug");
    let [a, _b] = Peer::crew(&api, "fire", still());
    a.press(0, "granted");
    // Another thread writes the log, so its last line may be still to come, or half written.
    eventually("the line", || {
        let output = server.output();
        let whole = output.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        let lines: Vec<Value> = whole.map(|line| serde_json::from_str(line).unwrap()).collect();
        lines.iter().any(|it| {
            it["call"] == "fire" && it["participant"] == "a" && it["message"] == "received"
        })
    });
}

#[test]
fn variables_that_others_set_stop_nothing() {
    let host = host();
    let others =
        "MCPTT_REDIS_SERVICE_HOST=x MCPTT_REDIS_PORT=tcp://x MCPTT_DAYS= MCPTT_ZEBRA=x MCP_LOG=x";
    let server =
        host.run(&format!("{others} mcptt serve --http {} --media-ip {}", host.at(8380), host.ip));
    Api::new(host.at(8380)).ready();
    server.says("the variable MCPTT_ZEBRA is ignored");
    assert_eq!(server.output().matches("WARN").count(), 1);
}

#[test]
fn the_log_has_one_line_for_each_entry_and_nothing_that_commands_a_terminal_or_reorders_it() {
    for format in ["text", "json"] {
        let (server, api) = host().serve(&format!("--log-format {format}"));
        api.must("PUT", "a%E2%80%AEb%E2%81%A7c%E2%80%A8d", still());
        server.says(r"a\u202eb\u2067c\u2028d");
        api.send("PUT", "/v1/calls/e%1B%5B2J%C2%9Bf%0Ag", "");
        server.says("2J");
        let output = server.output();
        assert!(output.chars().all(|it| it == '\n' || matches!(it, ' '..='~')), "{output}");
        assert!(output.lines().all(|line| line.starts_with(['2', '{'])), "{output}");
    }
}
