//! Registrations, and the invitations that they lead to.

use crate::*;

const PRIVATE: &str = "<session-type>private</session-type>";

#[test]
fn all_of_a_user_s_devices_ring_until_one_accepts() {
    let site = Site::new("");
    let [mut a, mut handheld, mut vehicle] = site.registered(["a", "c", "c"]);
    assert_eq!(vehicle.ask("REGISTER", "", None).0.matches("\nContact: ").count(), 2);
    a.ring("sip:c@x", LISTENING, PRIVATE);
    let ringing = vehicle.receive("INVITE");
    vehicle.reply(&ringing, 180, "", None);
    handheld.accept();
    vehicle.confirm("CANCEL");
    assert_eq!(a.outcome().status(), 200);
    talks(&a, &handheld);
}

#[test]
fn a_trusted_core_registers_a_user_and_is_the_way_to_it() {
    let site = Site::new("");
    let [mut a, mut core] = ["a", "scscf"].map(|name| site.agent(name));
    let at = core.socket.local_addr().unwrap();
    core.headers = format!("Contact: <sip:{at}>\r\n");
    assert_eq!(core.begin("sip:c@x").ask("REGISTER", "", None).verdict(), "200");
    a.ring("sip:c@x", LISTENING, PRIVATE);
    let invite = core.receive("INVITE sip:c@x ");
    assert_eq!(invite.header("Route"), format!("<sip:{at};lr>"));

    // What it only passes on is its sender's, and so is what a known user sends.
    let passed_on =
        "Via: SIP/2.0/UDP phone;branch=z9hG4bKp\r\nP-Asserted-Identity: <sip:nobody@x>\r\n";
    assert_eq!(core.begin("sip:chief@x").ask("REGISTER", passed_on, None).status(), 403);
    assert_eq!(site.agent("b").begin("sip:chief@x").ask("REGISTER", "", None).status(), 403);
}

#[test]
fn an_exact_id_wins_over_a_name_and_a_name_reaches_no_other_domain() {
    let site = Site::new("");
    let put = |id: &str, member: &str| {
        let members = json!({ "members": [{ "mcptt_id": member }] });
        assert_eq!(site.api.send("PUT", &format!("/v1/groups/{id}"), members).0, 201);
    };
    put("sip:c@police", "sip:a@x");
    put("sip:ops@police", "sip:z@police");
    let [mut a, mut c] = site.registered(["a", "c"]);
    a.ring("sip:c@x", LISTENING, "");
    c.accept();
    assert_eq!(a.outcome().status(), 200);
    assert_eq!(site.api.send("GET", "/v1/calls/sip:c@police", "").0, 404);
    assert_eq!(site.agent("a").dial("sip:ops@x", LISTENING, "").status(), 404);

    site.agent("a").joined("sip:c@server");
    assert_eq!(site.api.get("sip:c@police")["participants"], 1);
}
