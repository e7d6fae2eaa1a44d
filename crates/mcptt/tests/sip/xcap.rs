//! A handset's documents.

use crate::*;

const INITIAL: &str = "/xcap-root/org.3gpp.mcptt.ue-init-config/users/sip:1/1";
const PROFILE: &str = "org.3gpp.mcptt.user-profile/users/sip%3Aa%40x/mcptt-user-profile-1.xml";
const GROUPS: &str = "org.openmobilealliance.groups/global/byGroupID";

/// The status, the entity tag and the body.
fn fetch(api: &Api, path: &str) -> (u16, String, Text) {
    let mut response = api.exchange("GET", &format!("/xcap-root/{path}"), "").unwrap();
    let tag = response.headers().get("etag").map_or("", |it| it.to_str().unwrap()).to_owned();
    (response.status().as_u16(), tag, Text(response.body_mut().read_to_string().unwrap()))
}

#[test]
fn a_user_gets_its_own_documents_and_no_others() {
    let site = Site::new("");
    let initial = Text(site.api.send("GET", INITIAL, "").1.as_str().unwrap().into());
    assert_eq!(
        initial.element("idms-token-endpoint"),
        format!("http://{}/login/token", site.api.address)
    );
    assert_eq!(initial.element("GMS-URI"), format!("sip:mcptt@{}", site.host.ip));
    let others = "<group><list-service uri='sip:others@x'><list><entry uri='sip:b@x'/></list></list-service></group>";
    assert_eq!(site.api.send("PUT", "/v1/groups/sip:others@x", others).0, 201);
    site.group("odd", "<display-name>&lt;/list&gt; &amp; \"co\"</display-name>", "");

    let own = site.api.with_token(&access_token(&site.api));
    for (path, status) in [
        (PROFILE, 200),
        ("org.3gpp.mcptt.user-profile/users/tel:+15550100/index", 200),
        ("org.3gpp.mcptt.ue-config/users/x/y", 200),
        ("org.3gpp.mcptt.service-config/global/service-config.xml", 200),
        ("org.openmobilealliance.groups/global/byGroup/sip:chat@x", 200),
        ("org.3gpp.mcptt.user-profile/users/sip:b@x/index", 403),
        (&format!("{GROUPS}/sip:others@x"), 403),
        (&format!("{GROUPS}/sip:nowhere@x"), 404),
        ("../v1/users", 404),
    ] {
        assert_eq!([&own, &site.api].map(|api| fetch(api, path).0), [status, 401], "{path}");
    }
    let (_, tag, profile) = fetch(&own, PROFILE);
    let listed = mcptt_documents::parse_profile_groups(profile.0.as_bytes()).unwrap();
    assert_eq!(Vec::from_iter(listed.iter().map(|it| it.as_str())), [CHAT, CREW, "sip:odd@x"]);
    assert_eq!(
        ["allow-private-call", "allow-emergency-group-call"].map(|it| profile.element(it)),
        ["true", "false"]
    );
    let odd =
        mcptt_documents::Group::parse(fetch(&own, &format!("{GROUPS}/sip:odd@x")).2.0.as_bytes())
            .unwrap();
    assert_eq!((odd.name.as_deref(), odd.protect_media), (Some("</list> & \"co\""), Some(false)));

    let mut knowing = own.clone();
    knowing.headers.push(("if-none-match", tag));
    assert_eq!(fetch(&knowing, PROFILE).0, 304);
    assert_eq!(own.send("PUT", &format!("/xcap-root/{PROFILE}"), "<x/>").0, 405);
}

#[test]
fn a_rosters_group_is_served_with_a_standard_rule_for_the_emergency_button() {
    let site = Site::new("");
    assert_eq!(site.api.send("POST", "/v1/roster", "id,groups\nnew@x,night\n").0, 200);
    let mut group = site.api.send("GET", "/v1/groups/sip:night@x", "").1;
    group["members"][0] = json!({ "mcptt_id": "sip:a@x" });
    assert_eq!(site.api.send("PUT", "/v1/groups/sip:night@x?replace=true", group).0, 200);
    let own = site.api.with_token(&access_token(&site.api));
    let served = fetch(&own, &format!("{GROUPS}/sip:night@x")).2.0;
    for action in ["g:allow-MCPTT-emergency-call", "g:allow-MCPTT-emergency-alert"] {
        let rule =
            format!("<cp:conditions><is-list-member/></cp:conditions><cp:actions><{action}>true<");
        assert!(served.contains(&rule), "{served}");
    }
}

#[test]
fn a_subscriber_is_told_which_documents_have_changed() {
    let site = Site::new("");
    let (own, mut a) = (site.api.with_token(&access_token(&site.api)), site.agent("a"));
    let (chat, new) = (format!("{GROUPS}/{CHAT}"), format!("{GROUPS}/sip:new@x"));
    let entries = [PROFILE, &chat, &new, "org.3gpp.mcptt.user-profile/users/sip:b@x/index"];
    let entries = entries.map(|path| format!("<entry uri='{path}'/>")).concat();
    let list = (
        "application/resource-lists+xml".into(),
        format!("<resource-lists><list>{entries}</list></resource-lists>"),
    );
    assert_eq!(a.subscribe("sip:x", "xcap-diff", Some(multipart(&[info(""), list]))).status(), 200);
    let first = a.confirm("NOTIFY");
    assert_eq!(first.attributes("sel"), [PROFILE, &chat]);
    assert_eq!(first.attributes("xcap-root"), [format!("http://{}/xcap-root/", site.api.address)]);

    site.group("new", "", "");
    let second = a.confirm("NOTIFY");
    assert_eq!(second.attributes("sel"), [PROFILE, &new]);
    assert_eq!(second.attributes("previous-etag"), first.attributes("new-etag")[..1]);
    assert_eq!(fetch(&own, PROFILE).1.trim_matches('"'), second.attributes("new-etag")[0]);
    assert_eq!(site.api.send("DELETE", "/v1/groups/sip:new@x", "").0, 204);
    let third = a.confirm("NOTIFY");
    assert_eq!(
        (third.attributes("previous-etag").len(), third.attributes("new-etag").len()),
        (2, 1)
    );
}

#[test]
fn handsets_can_have_a_listener_that_leads_nowhere_else() {
    let (host, _) = host();
    let (api, handsets) = (Api::new(host.at(8380)), Api::new(host.at(8381)));
    let _server = host.run(&format!(
        "MCPTT_API_TOKEN=operator mcptt serve --http {} --media-ip {} --users users.toml \
         --handset-http {} --handset-url https://ptt.example/",
        api.address, host.ip, handsets.address
    ));
    let api = api.ready();
    assert!(
        handsets
            .send("GET", INITIAL, "")
            .1
            .as_str()
            .unwrap()
            .contains(">https://ptt.example/xcap-root<")
    );
    assert_eq!(api.send("GET", INITIAL, "").0, 404);
    for path in ["/v1/users", "/metrics", "/"] {
        assert_eq!(handsets.with_token("operator").send("GET", path, "").0, 404);
    }
    // Neither kind of token opens the other's routes.
    assert_eq!(api.with_token(&access_token(&handsets)).send("GET", "/v1/users", "").0, 401);
    assert_eq!(fetch(&handsets.with_token("operator"), PROFILE).0, 401);
}
