//! The commands of `docs/guide.md`, run as they are printed.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::*;

const GUIDE: &str = include_str!("../../../../docs/guide.md");
/// What the reader is told to replace with the host's own.
const EXAMPLE_ADDRESS: &str = "192.0.2.10";
const OPS: &str = "sip:ops@fire.example";

/// The guide's shell blocks, but for those that say that they need root or the internet.
fn blocks() -> Vec<&'static str> {
    let all = GUIDE.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    all.filter(|block| !block.starts_with("# Needs ")).collect()
}

/// Runs every block in one shell, which stops at the first failure. The last server that the guide
/// starts runs until the shell is dropped.
fn follow_the_guide(host: &Host) -> Process {
    let mcptt = format!("#!/bin/sh\nexec setpriv --pdeathsig KILL '{MCPTT}' \"$@\"\n");
    fs::set_permissions(host.write("mcptt", mcptt), fs::Permissions::from_mode(0o755)).unwrap();
    let mut script = String::from(
        "set -euo pipefail\nunset MCPTT_API_OPEN XDG_STATE_HOME\nexport HOME=$PWD PATH=$PWD:$PATH\n",
    );
    let end_of = |number| format!("End of block {number}.");
    for (number, block) in blocks().into_iter().enumerate() {
        assert!(!block.contains("sudo"), "it does not say that it needs root: {block}");
        script += &block.replace(EXAMPLE_ADDRESS, &host.ip.to_string());
        script += &format!("echo {}\n", end_of(number));
    }
    host.write("guide.sh", script + "wait\n");
    let shell = host.run("bash guide.sh");
    (0..blocks().len()).for_each(|number| shell.says(&end_of(number)));
    shell
}

/// A browser that has logged in at the guide's URL, and is tuned to [`OPS`].
fn browser_radio(host: &Host, login: &str) -> Browser {
    let roster = fs::read_to_string(host.path("fire/roster.csv")).unwrap();
    let password =
        roster.lines().find(|it| it.starts_with(login)).unwrap().split(',').nth(2).unwrap();
    assert!(!GUIDE.contains(password));
    let mut browser = Browser::with_microphone(host, &Sound::speech(16_000, 4.0, 1));
    // In place of installing `ca.pem`. The client commands do check the certificate against it.
    browser.send("Security.setIgnoreCertificateErrors", json!({ "ignore": true }));
    browser.send("Page.navigate", json!({ "url": format!("https://{}/radio", host.at(8380)) }));
    browser.shows("#log-in h2", "Log in");
    browser.write(login);
    browser.press("Tab");
    browser.write(password);
    browser.press("Enter");
    browser.tune(OPS);
    browser
}

#[test]
fn the_guide_leads_from_a_spreadsheet_to_people_talking() {
    let host = host();
    let _shell = follow_the_guide(&host);
    let read = |name: &str| fs::read(host.path("fire").join(name)).unwrap();
    for name in ["heard.wav", "latest.wav"] {
        assert!(Sound::from_wav(&read(name)).seconds() > 0.5, "{name} lacks engine7's tone");
    }

    // This server started empty, so all that it knows is from the backup.
    assert!(host.path("fire/lost/data").exists());
    let token = String::from_utf8(read("cad.token")).unwrap();
    let as_cad = |words: &str| {
        let url = format!("https://{}", host.at(8380));
        format!("MCPTT_API_TOKEN={token} MCPTT_URL={url} MCPTT_CA=fire/ca.pem mcptt {words}")
    };
    has(
        &host.must(&as_cad("users list")),
        &["Engine 7", "Medic 2", "Battalion chief", "dispatcher"],
    );
    has(&host.must(&as_cad("recordings list")), &["sip:engine7@fire.example normal recorded"]);
    has(&host.must(&as_cad(&format!("groups get {OPS}"))), &[r#""may_alert": true"#]);
    has(&refusal(&host, &as_cad("users remove sip:chief@fire.example")), &["admin"]);

    let secrets = String::from_utf8(read("secrets.env")).unwrap();
    let secret = secrets.rsplit('=').next().unwrap().trim();
    assert!(!host.finish(&format!("grep -r -e {secret} -e PRIVATE -e engine7 fire/backup")).0);

    let [mut listener, mut talker] = ["medic2", "engine7"].map(|it| browser_radio(&host, it));
    talker.hold_space(true);
    listener.shows("#headline bdi", "Engine 7");
    let speech = Sound::speech(16_000, 4.0, 1);
    listener.listen_until("engine7 is heard", |heard| heard.seconds_like(&speech) > 0.5);
}
