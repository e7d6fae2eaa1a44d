//! OpenID Connect: our provider with Authlib as its client, and Glewlwyd as the operator's provider.

use crate::*;

#[test]
fn authlib_logs_in_at_the_built_in_provider() {
    let server =
        Server::on(host(), &format!("{USERS} --login-client app=com.example.radio:/login"));
    server.host.write("client.py", include_str!("authlib_client.py"));
    let said = server.host.must(&format!(
        "AUTHLIB_INSECURE_TRANSPORT=1 /usr/bin/python3 client.py http://{} chief example-chief",
        server.api.address
    ));
    assert_has(&said, &["sip:chief@fire.example 200 application/vnd.3gpp.mcptt-user-profile+xml"]);
}

#[test]
fn glewlwyds_tokens_are_accepted_through_a_change_of_key_and_while_it_is_down() {
    let mut provider = Glewlwyd::start(host());
    let server = Server::on(host(), &format!("{USERS} --oidc-issuer {}", provider.issuer()));
    let fetch = |token: &str| {
        let path = format!("/xcap-root/org.3gpp.mcptt.user-profile/users/{}/index", id("chief"));
        server.api.with_token(token).send("GET", &path, "").0
    };
    let initial =
        server.api.send("GET", "/xcap-root/org.3gpp.mcptt.ue-init-config/users/a/a", "").1;
    assert_has(initial.as_str().unwrap(), &[&format!(">{}/token<", provider.issuer())]);
    assert_eq!(server.api.send("GET", "/.well-known/openid-configuration", "").0, 404);
    let first = provider.token(Glewlwyd::SCOPE);
    assert_eq!(
        [fetch(&first), fetch(&provider.token("openid")), fetch(&first[..first.len() - 4])],
        [200, 401, 401]
    );

    // SIP needs one too now, and it must be the sender's own.
    let start = |user: &str| {
        server.host.run(&format!(
            "MCPTT_ACCESS_TOKEN={first} MCPTT_SIP_PASSWORD=example-{user} mcptt radio {OPS} --handset --wait \
             --id {} --name {user} --sip {} --url {}",
            id("chief"), server.sip, server.api.address
        ))
    };
    start("chief").says("logged in, and affiliated");
    let mut without = Radio::new("engine7", server.sip).power_on();
    without.fails();
    assert_has(&without.received("SIP/2.0 403"), &["101 service authorisation failed"]);

    provider.set(
        "PUT",
        "mod/plugin/oidc",
        provider.plugin("ecdsa", "EC -pkeyopt ec_paramgen_curve:P-256"),
    );
    provider.set("PUT", "mod/plugin/oidc/reset", json!({}));
    let second = provider.token(Glewlwyd::SCOPE);
    assert_eq!(fetch(&second), 200);
    provider.process.kill();
    assert_eq!([fetch(&first), fetch(&second)], [401, 200]);
}
