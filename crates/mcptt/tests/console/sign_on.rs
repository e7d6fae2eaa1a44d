//! Both pages sign on at Glewlwyd, through its own login page.

use crate::logins::{ANN, devices};
use crate::proxies::{PASSWORD, add_crew};
use crate::radio::{IDLE, OPS, speech};
use crate::roles::set_ann;
use crate::*;

const SIGN_ON: &str = "#provider button";
const CONTINUE: &str = "button.btn-success";

/// The provider knows `ann`, who is a dispatcher without a password here, and `eve`, who is nobody.
pub(crate) fn site(host: &Host, secret: Option<&str>) -> (Glewlwyd, Process, Api) {
    let provider = Glewlwyd::start(host.neighbour());
    provider.add_user("ann", "ANN");
    provider.add_user("eve", "eve");
    let variable = secret.map(|it| format!("MCPTT_OIDC_SECRET={it}")).unwrap_or_default();
    let (http, ip, issuer) = (host.at(8380), host.ip, provider.issuer());
    let server = host.run(&format!(
        "MCPTT_API_TOKEN=t {variable} mcptt serve --http {http} --media-ip {ip} --oidc-issuer {issuer}"
    ));
    let api = Api::new(http).ready().with_token("t");
    provider.add_client(&api, secret);
    add_crew(&api, OPS);
    set_ann(&api, json!({ "role": "dispatcher", "password": null }));
    (provider, server, api)
}

/// Goes through the provider's pages, where nobody is logged in yet.
#[track_caller]
fn log_in_there(browser: &mut Browser, login: &str) {
    browser.submit(&[("#username", login), ("#password", "p")]);
    go_on(browser);
}

#[track_caller]
fn go_on(browser: &mut Browser) {
    browser.shows(CONTINUE, "Continue");
    // The page slides about, so the mouse could miss.
    browser.eval(&format!("document.querySelector({CONTINUE:?}).click()"));
}

fn both_pages_sign_on(secret: Option<&str>) {
    let host = host();
    let (_provider, _server, api) = site(&host, secret);
    let mut browser = Browser::with_microphone(&host, &speech());
    browser.visit(&api, "radio");
    browser.click(SIGN_ON);
    log_in_there(&mut browser, "ann");
    browser.shows("#me, #headline", &format!("Ann Lee|{IDLE}"));
    assert_eq!(browser.eval("location.search + location.hash"), "");
    let first_password =
        "import('./console/login/session.js').then(it => it.changePassword('', 'eight-88'))";
    assert_eq!(browser.eval(first_password), "Ask an administrator for a link.");
    browser.reload();
    browser.shows("#headline", IDLE);

    // The radio's login opens no console, but the provider remembers who is there.
    browser.visit(&api, &format!("#view=groups&group={OPS}"));
    browser.click(SIGN_ON);
    go_on(&mut browser);
    browser.shows("#me, #link, #group-title", "Ann Lee, dispatcher|Live|ops");
    assert_eq!(devices(&api, ANN).len(), 2);

    // Whoever comes next is not taken for her.
    browser.click("#log-out");
    browser.click(SIGN_ON);
    browser.shows("#loginbut", "OK");
}

#[test]
fn both_pages_sign_on_as_a_public_client() {
    both_pages_sign_on(None);
}

#[test]
fn both_pages_sign_on_as_a_confidential_client() {
    both_pages_sign_on(Some("s3cret-of-the-client"));
}

#[test]
fn a_wrong_state_an_unknown_user_and_the_providers_refusal_each_lead_back_to_the_form() {
    let host = host();
    let (provider, _server, api) = site(&host, None);
    for page in ["radio", ""] {
        let mut browser = Browser::with_microphone(&host, &speech());
        browser.visit(&api, page);
        browser.click(SIGN_ON);
        browser.shows("#loginbut", "OK");
        browser.eval("history.replaceState(null, '', location.href.replace('state%3D', '$&x'))");
        browser.reload();
        log_in_there(&mut browser, "ann");
        browser.shows("#refused", "That sign-on was not begun in this tab. Try again.");
        assert_eq!(browser.eval("location.search"), "");
        assert!(devices(&api, ANN).is_empty());

        browser.send("Network.clearBrowserCookies", json!({}));
        browser.click(SIGN_ON);
        log_in_there(&mut browser, "eve");
        let unknown = "The token names no user of this server, or several: it has \"eve\".";
        browser.shows("#refused", unknown);
    }

    let mut client = json!({ "name": "mcptt", "authorization_type": ["password"], "scope": [] });
    client["redirect_uri"] = json!([format!("http://{}/radio", api.address)]);
    provider.set("PUT", "client/mcptt", client);
    let mut radio = Browser::with_microphone(&host, &speech());
    radio.visit(&api, "radio");
    radio.click(SIGN_ON);
    radio.shows("#refused", "The provider has refused the sign-on: unauthorized_client");
}

#[test]
fn a_password_works_while_the_provider_does_not_answer() {
    let host = host();
    let provider = Glewlwyd::start(host.neighbour());
    provider.process.freeze();
    let (_server, api) = host.serve(&format!("--oidc-issuer {}", provider.issuer()));
    add_crew(&api, OPS);
    let [mut radio, mut other] = [(); 2].map(|()| Browser::with_microphone(&host, &speech()));
    radio.log_in(&api, "bob", PASSWORD);
    radio.shows("#headline", IDLE);
    other.visit(&api, "radio");
    other.shows("#provider", "Single sign-on cannot be reached just now. A password still works.");
    provider.process.thaw();
    other.shows(SIGN_ON, "Use single sign-on");
}
