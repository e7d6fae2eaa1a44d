//! What a handset sends outside calls, written as text.

use crate::*;

pub(crate) const FOR_EVER: &str = "Expires: 4294967295\r\n";
const SERVER: &str = "sip:mcptt@x";

pub(crate) fn about(uri: &str) -> String {
    format!("<mcptt-request-uri type='Normal'><mcpttURI>{uri}</mcpttURI></mcptt-request-uri>")
}

pub(crate) fn presence(user: &str, client: &str, groups: &[&str]) -> Body {
    let listed: String = groups.iter().map(|it| format!("<m:affiliation group='{it}'/>")).collect();
    let xml = format!(
        "<presence xmlns='urn:ietf:params:xml:ns:pidf' xmlns:m='urn:3gpp:ns:mcpttPresInfo:1.0' entity='{user}'>\
         <tuple id='{client}'><status>{listed}</status></tuple><m:p-id>k{}</m:p-id></presence>",
        groups.len()
    );
    multipart(&[info(&about(user)), ("application/pidf+xml".into(), xml)])
}

pub(crate) fn settings(elements: &str, mode: &str) -> Body {
    let xml = format!(
        "<poc-settings xmlns='urn:oma:params:xml:ns:poc:poc-settings'><entity id='urn:uuid:1'>\
         <am-settings><answer-mode>{mode}</answer-mode></am-settings></entity></poc-settings>"
    );
    multipart(&[info(elements), ("application/poc-settings+xml".into(), xml)])
}

pub(crate) fn token_element(token: &str) -> String {
    format!("<mcptt-access-token><mcpttString>{token}</mcpttString></mcptt-access-token>")
}

/// 45° north, 10° east.
pub(crate) fn location() -> Body {
    let xml = "<location-info xmlns='urn:3gpp:ns:mcpttLocationInfo:1.0'><Report ReportType='Emergency'>\
        <CurrentLocation><CurrentCoordinate><longitude><threebytes>466034</threebytes></longitude>\
        <latitude><threebytes>4194304</threebytes></latitude></CurrentCoordinate></CurrentLocation>\
        </Report></location-info>";
    ("application/vnd.3gpp.mcptt-location-info+xml".into(), xml.into())
}

impl Text {
    /// The values of every attribute of this name.
    pub(crate) fn attributes(&self, name: &str) -> Vec<&str> {
        self.0
            .split(&format!(" {name}=\""))
            .skip(1)
            .map(|it| it.split('"').next().unwrap())
            .collect()
    }
}

impl Agent {
    pub(crate) fn publish(&mut self, event: &str, headers: &str, body: Option<Body>) -> Text {
        self.begin(SERVER).ask("PUBLISH", &format!("Event: {event}\r\n{headers}"), body)
    }

    /// Affiliates to these groups only, and returns the entity tag.
    #[track_caller]
    pub(crate) fn affiliate(&mut self, groups: &[&str]) -> String {
        let body = presence(&self.id(), "urn:uuid:1", groups);
        let response = self.publish("presence", FOR_EVER, Some(body));
        assert_eq!(response.verdict(), "200");
        response.header("SIP-ETag").into()
    }

    pub(crate) fn subscribe(&mut self, target: &str, event: &str, body: Option<Body>) -> Text {
        self.begin(target).ask("SUBSCRIBE", &format!("Event: {event}\r\n{FOR_EVER}"), body)
    }

    /// Subscribes to its own affiliations, and returns the first NOTIFY.
    #[track_caller]
    pub(crate) fn watch_affiliations(&mut self) -> Text {
        let response = self.subscribe(SERVER, "presence", Some(info(&about(&self.id()))));
        assert_eq!((response.status(), response.header("Expires")), (200, "3600"));
        self.confirm("NOTIFY")
    }

    /// Raises or cancels an alert, and returns the response.
    pub(crate) fn alert(&mut self, group: &str, raises: bool, more: &str) -> Text {
        let elements = format!(
            "{}<alert-ind>{raises}</alert-ind><mcptt-client-id>urn:uuid:1</mcptt-client-id>{more}",
            about(group)
        );
        self.begin(SERVER).ask("MESSAGE", "", Some(multipart(&[info(&elements), location()])))
    }

    /// Whose alert it is next told of, and whether that stands.
    #[track_caller]
    pub(crate) fn told_of_alert(&mut self) -> String {
        let message = self.confirm("MESSAGE");
        assert_eq!(message.element("mcptt-request-uri"), self.id());
        let whose = if message.0.contains("originated-by") {
            "originated-by"
        } else {
            "mcptt-calling-user-id"
        };
        match message.element("alert-ind-rcvd") {
            "true" => format!("receipt {}", message.element("alert-ind")),
            _ => format!("{} {}", message.element(whose), message.element("alert-ind")),
        }
    }

    /// Shows that the server has sent it no request, though it has had time to.
    #[track_caller]
    pub(crate) fn is_left_alone(&mut self) {
        pause(300);
        self.begin(SERVER).start("OPTIONS", "", None);
        let next = self.wait(|it| it.status() == 0 || it.header("CSeq").ends_with("OPTIONS"));
        assert_eq!(next.status(), 200, "{}", next.0);
    }
}

const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
/// With the challenge that RFC 7636 appendix B gives for [`VERIFIER`].
pub(crate) const AUTHORIZE: &str = "response_type=code&scope=openid&client_id=mcptt-radio&redirect_uri=http://127.0.0.1:9/logged-in\
    &code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM&code_challenge_method=S256";

/// The status of a request to the authorization endpoint, and its redirect or else its page.
pub(crate) fn authorize(api: &Api, form: &str) -> (u16, String) {
    let mut response = api.exchange("POST", "/login/authorize", form).unwrap();
    let redirect = response.headers().get("location").map(|it| it.to_str().unwrap().to_owned());
    (
        response.status().as_u16(),
        redirect.unwrap_or_else(|| response.body_mut().read_to_string().unwrap()),
    )
}

/// The form that redeems a new code.
#[track_caller]
pub(crate) fn code_form(api: &Api, login: &str, password: &str) -> String {
    let (status, redirect) =
        authorize(api, &format!("{AUTHORIZE}&username={login}&password={password}"));
    assert_eq!(status, 302, "{redirect}");
    let code = redirect.split_once("code=").unwrap().1;
    format!(
        "grant_type=authorization_code&client_id=mcptt-radio&redirect_uri=http://127.0.0.1:9/logged-in&code={code}&code_verifier={VERIFIER}"
    )
}

/// The access token of the user `a`.
#[track_caller]
pub(crate) fn access_token(api: &Api) -> String {
    let tokens = api.send("POST", "/login/token", code_form(api, "a", "secret-a")).1;
    tokens["access_token"].as_str().unwrap().into()
}

pub(crate) fn refresh(api: &Api, tokens: &serde_json::Value) -> (u16, serde_json::Value) {
    let token = tokens["refresh_token"].as_str().unwrap();
    api.send(
        "POST",
        "/login/token",
        format!("grant_type=refresh_token&client_id=mcptt-radio&refresh_token={token}"),
    )
}
