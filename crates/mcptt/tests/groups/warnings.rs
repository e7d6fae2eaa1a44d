//! Mistakes that leave a document or a setting usable, and not what was meant.

use crate::*;

const MISTAKEN: &str = r#"<group><list-service uri="sip:ops@x">
<list><entry uri="sip:scanner@x"><on-network-receive-only/></entry>
<entry uri="sip:cheif@x"/></list>
<ruleset><rule><conditions><identity><one id="sip:scaner@x"/></identity></conditions>
<actions><allow-mcptt-emergency-call/><allow-cancel-imminent-peril/></actions></rule>
<rule><conditions><is-member/></conditions></rule></ruleset>
<protect-floor-control-signaling/><off-network-hang-timer>5</off-network-hang-timer>
<on-network-recvonly/>
<allow-imminent-peril-call>yes</allow-imminent-peril-call>
<v:protect-media xmlns:v="urn:3gp:ns:x"/><v:colour xmlns:v="urn:vendor"/>
</list-service></group>"#;

const WARNINGS: [&str; 9] = [
    "line 2: on-network-receive-only is ignored; did you mean on-network-recvonly?",
    "line 3: the member sip:cheif@x is not a user; did you mean sip:chief@x?",
    "line 4: a rule names sip:scaner@x, who is not a member; did you mean sip:scanner@x?",
    "line 5: allow-mcptt-emergency-call is ignored; did you mean allow-MCPTT-emergency-call?",
    "line 6: is-member is not a known condition, so its rule applies to nobody; did you mean is-list-member?",
    "line 7: protect-floor-control-signaling is ignored; did you mean protect-floor-control-signalling?",
    "line 8: on-network-recvonly is ignored: it belongs in entry, not in list-service",
    "line 9: allow-imminent-peril-call: must be true or false, so it is ignored",
    "line 10: protect-media is ignored, since its namespace is not a standard one",
];

#[test]
fn the_check_the_log_and_the_api_give_each_line_and_the_likely_spelling() {
    let host = host();
    host.write("groups/ops.xml", MISTAKEN);
    host.write("users.toml", "user = [{ id = 'sip:scanner@x' }, { id = 'sip:chief@x' }]");
    host.write("serve.toml", "groups = 'groups'\nusers = 'users.toml'");
    let (server, api) = host.serve("--config serve.toml");
    let checked = host.must("mcptt config check serve.toml");
    assert_eq!(checked.matches("warning: ").count(), WARNINGS.len(), "{checked}");
    for warning in WARNINGS {
        assert!(checked.contains(&format!("ops.xml, {warning}\n")), "{checked}");
        server.says(warning);
    }
    assert!(!host.finish("mcptt config check --strict groups/ops.xml").0);

    let (status, group) = api.send("PUT", &path("put"), MISTAKEN.replace("sip:ops@x", "sip:put@x"));
    let shown = group["warnings"].as_array().unwrap().iter();
    let shown: Vec<_> =
        shown.map(|it| format!("line {}: {}", it["line"], it["text"].as_str().unwrap())).collect();
    assert_eq!((status, shown), (201, WARNINGS.map(String::from).to_vec()));
}

#[test]
fn the_examples_have_none_and_a_misspelt_variable_is_one() {
    let (host, examples) =
        (host(), format!("{}/../../deploy/examples", env!("CARGO_MANIFEST_DIR")));
    let check =
        format!("mcptt config check --strict {examples}/groups --users {examples}/users.toml");
    host.must(&format!("MCPTT_URL=x MCPTT_REDIS=x {check}"));
    let warning = "MCPTT_API_TOKN is ignored; did you mean MCPTT_API_TOKEN?";
    let (succeeded, said) = host.finish(&format!("MCPTT_API_TOKN=hunter2 {check}"));
    assert!(!succeeded && said.contains(warning) && !said.contains("hunter2"), "{said}");
    host.run(&format!(
        "MCPTT_API_TOKN=x mcptt serve --http {} --media-ip {}",
        host.at(8380),
        host.ip
    ))
    .says(warning);
    assert!(host.finish("mcptt serve --sip localhost").1.contains("like 192.0.2.10:"));
}
