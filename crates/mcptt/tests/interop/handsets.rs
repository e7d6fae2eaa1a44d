//! A handset's start, by SIPp and by `mcptt radio`.

use crate::*;

/// `mcptt radio` as a handset of one of the example users, with these keys typed.
pub(crate) fn handset(server: &Server, user: &str, keys: &str, words: &str) -> Process {
    let (host, name) = (&server.host, format!("{user}.sh"));
    host.write(&format!("{user}.keys"), keys);
    host.write(&name, format!("exec \"$@\" <{user}.keys"));
    host.run(&format!(
        "MCPTT_SIP_PASSWORD=example-{user} sh {name} mcptt radio {words} --handset --name {user} --sip {} --url {}",
        server.sip, server.api.address
    ))
}

#[test]
fn sipp_starts_as_a_handset_and_our_radio_is_told_of_its_alert() {
    for tcp in [false, true] {
        let server = Server::start();
        let medic = handset(&server, "medic2", "", &format!("{OPS} --wait"));
        medic.says("waiting for a call");
        let notify =
            Radio::new("engine7", server.sip).over_tcp(tcp).power_on().ends().received("NOTIFY");
        assert_has(&notify, &[r#"group="sip:ops@fire.example" status="affiliated""#, ">first<"]);
        assert!(!notify.contains("fireground"));
        medic.says("EMERGENCY ALERT from sip:engine7@fire.example in sip:ops@fire.example");
    }
}

#[test]
fn our_radio_goes_from_power_on_to_an_invitation_and_an_alert() {
    let server = Server::start();
    let mut medic = handset(&server, "medic2", "", &format!("{FIREGROUND} --wait"));
    medic.says("logged in, and affiliated to sip:fireground@fire.example, sip:ops@fire.example");
    medic.says("waiting for a call");
    let chief = handset(&server, "chief", "! ", &format!("{FIREGROUND} --location 37.8,-122.27"));
    medic.says("in the call: sip:chief@fire.example, sip:medic2@fire.example");
    medic.says("EMERGENCY ALERT from sip:chief@fire.example in sip:fireground@fire.example, at 37.8000, -122.2700");
    chief.says("the server has its alert");
    chief.terminate();
    assert!(medic.exit().success());
    let user = server.api.send("GET", &format!("/v1/users/{}", id("medic2")), "").1;
    assert_eq!(user["registered"], false);
}
