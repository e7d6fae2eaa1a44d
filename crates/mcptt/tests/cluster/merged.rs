//! What a merged call can still do through the API, on another gateway and across takeovers.

use crate::*;

#[test]
fn a_merged_call_declares_an_emergency_and_its_radio_gateway_talks() {
    let mut cluster = Cluster::start(host(), 2, 2, "");
    let api = cluster.api();
    let mut settings = still();
    settings["homed_on"] = "iwf".into();
    let [upper, lower] = [0, 1].map(|gateway| {
        let mut names = (0..).map(|n| format!("call-{gateway}-{n}"));
        names
            .find(|it| api.must("PUT", it, &settings)["gateway"] == format!("gateway-{gateway}"))
            .unwrap()
    });
    let (x, a) =
        (Peer::join(&api, &upper, "x", json!({})), Peer::join(&api, &lower, "a", json!({})));
    let lmr =
        Peer::join(&api, &lower, "lmr", json!({ "role": "iwf", "floor_addr": null, "ssrc": 77 }));
    api.must("PUT", &format!("{lower}/merge"), json!({ "into": upper }));
    let floor = |method| api.must(method, &format!("{lower}/participants/lmr/floor"), "");
    let urgency = |call: &str| api.get(call)["urgency"].clone();

    assert_eq!(floor("PUT"), json!({ "result": "granted", "ssrc": 77 }));
    lmr.say("over");
    assert_eq!(x.hear(), "over");
    x.press(0, "queued 1");
    floor("DELETE");
    x.expect("granted");
    assert_eq!(floor("PUT"), json!({ "result": "queued", "position": 1 }));
    floor("DELETE");

    api.must(
        "PUT",
        &format!("{lower}/urgency"),
        json!({ "urgency": "emergency", "participant": "a" }),
    );
    x.expect("revoke 4");
    cluster.fail_over(&upper);
    cluster.fail_over(&lower);
    x.release();
    a.expect("granted");
    assert_eq!([urgency(&upper), urgency(&lower)], ["emergency"; 2]);
    api.must("DELETE", &format!("{lower}/merge"), "");
    assert_eq!((urgency(&lower), api.floor(&lower)), ("emergency".into(), "a |".into()));
}
