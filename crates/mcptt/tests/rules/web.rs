//! The socket of a radio's page, and that of a dispatcher's console.

use crate::socket::Socket;
use crate::*;

struct Page {
    socket: Socket,
    api: Api,
    name: String,
    has_token: bool,
    /// Only a press starts such a group's call.
    is_prearranged: bool,
    is_tuned: bool,
    /// Tells it from its user's other pages.
    radio: u32,
}

pub(crate) fn browser(site: &Site, name: &str) -> Box<dyn Device> {
    log_in(site, name, &json!({ "password": { "login": name, "password": password(name) } }))
}

/// The radio's own page, which keeps a token and no password.
pub(crate) fn page(site: &Site, name: &str) -> Box<dyn Device> {
    log_in(site, name, &json!({ "login": site.api.log_in("radio", name, &password(name)) }))
}

/// A person who dispatches by its role.
pub(crate) fn console(site: &Site, name: &str) -> Box<dyn Device> {
    site.api.v1(
        "PUT",
        &format!("users/{}?replace=true", id(name)),
        json!({ "role": "dispatcher" }),
    );
    log_in(site, name, &json!({ "token": site.api.log_in("console", name, &password(name)) }))
}

pub(crate) fn dispatcher(site: &Site, name: &str) -> Box<dyn Device> {
    let made = site.api.v1("POST", "tokens", json!({ "name": name, "role": "dispatcher" }));
    log_in(site, name, &json!({ "token": made["token"].as_str().unwrap() }))
}

fn log_in(site: &Site, name: &str, with: &Value) -> Box<dyn Device> {
    let socket = Socket::open(site.api.address);
    socket.send(&json!({ "type": "log_in", "with": with }));
    socket.expect(|it| it["type"] == "welcome");
    Box::new(Page {
        socket,
        api: site.api.clone(),
        name: name.into(),
        has_token: with["token"].as_str().is_some_and(|it| it.starts_with("mcptt_")),
        is_prearranged: site.is_prearranged,
        is_tuned: false,
        radio: fastrand::u32(..),
    })
}

impl Page {
    fn tune(&mut self) {
        if !std::mem::replace(&mut self.is_tuned, true) {
            self.socket.send(
                &json!({ "type": "tune", "group": GROUP, "radio": self.radio, "press": null }),
            );
        }
    }

    fn push_to_talk(&self) {
        self.socket.send(&json!({ "type": "press", "emergency": false }));
    }

    fn is_in_call(&self) -> bool {
        let listed = self.api.send("GET", &format!("/v1/calls/{GROUP}/participants"), "").1;
        listed.to_string().contains(&format!("~web-{:08x}", self.radio))
    }

    /// One button raises the alert and declares the emergency, as far as its user may.
    fn use_button(&self, on: bool) -> bool {
        self.socket.send(&json!({ "type": "emergency", "on": on }));
        let answer = self.socket.expect(|it| it["type"] == "emergency");
        assert_ne!(answer["outcome"], "hindered", "{answer}");
        answer["outcome"] == "done"
    }
}

impl Device for Page {
    /// It is told of alerts at once, and that is left for `expect_alert`.
    fn stand_by(&mut self) {
        let before = self.api.metric("mcptt_browser_radios");
        self.tune();
        eventually("it is tuned", || self.api.metric("mcptt_browser_radios") > before);
    }

    fn dial(&mut self) {
        self.tune();
        if self.is_prearranged {
            self.push_to_talk();
        }
    }

    fn outcome(&mut self) -> Result<(), Why> {
        let mut refusal = None;
        eventually("the outcome", || {
            let mut messages = std::iter::from_fn(|| self.socket.poll());
            let last = messages.find(|it| it["why"].is_string() || it["state"] == "talking");
            refusal = last.as_ref().and_then(|it| it["why"].as_str().map(str::to_owned));
            // The caller of a prearranged group gets the floor once it has been answered.
            last.is_some() || !self.is_prearranged && self.is_in_call()
        });
        let refusals = [
            ("the group has been deleted", Why::NoSuchGroup),
            ("the group is disabled", Why::Disabled),
            ("you are not a member", Why::NotAMember),
            ("you may not start", Why::MayNotStart),
            ("you may not join", Why::MayNotJoin),
            ("a call has at most", Why::Full),
        ];
        refusal.map_or(Ok(()), |said| Err(Why::find(&said, refusals)))
    }

    fn answer(&mut self) {
        eventually("it joins by itself", || self.is_in_call());
    }

    fn press(&mut self) -> Result<(), u64> {
        self.push_to_talk();
        let answer = self.socket.expect(|it| it["state"] == "talking" || it["type"] == "denied");
        answer["cause"].as_u64().map_or(Ok(()), Err)
    }

    fn declare_emergency(&mut self) -> bool {
        self.use_button(true)
    }

    fn set_alert(&mut self, is_on: bool) -> bool {
        self.use_button(is_on)
    }

    fn lose_credential(&self, site: &Site) {
        if self.has_token {
            site.api.v1("DELETE", &format!("tokens/{}", self.name), "");
        } else {
            site.change_password(&self.name);
        }
    }

    fn expect_cut_off(&mut self) {
        self.socket.expect(|it| it["type"] == "refused");
    }

    /// It has been talking, and stays tuned.
    fn expect_end_of_call(&mut self) {
        self.socket.expect(|it| it["state"] == "listening");
    }

    fn expect_alert(&mut self, user: &str, stands: bool) {
        let expected = if stands { vec![Value::from(id(user))] } else { Vec::new() };
        self.socket.expect(|it| match it["alerts"].as_array() {
            _ if user == self.name => it["has_alert"] == stands && it["has_declared"] == stands,
            alerts => alerts.is_some_and(|all| all.iter().map(|it| &it["user"]).eq(&expected)),
        });
    }
}
