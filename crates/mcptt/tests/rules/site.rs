//! A server with one group, whose members are `ann` and `bob`.

use std::net::SocketAddr;

use crate::*;

pub(crate) const GROUP: &str = "sip:ops@x";

pub(crate) struct Site {
    pub(crate) api: Api,
    pub(crate) sip: SocketAddr,
    pub(crate) is_prearranged: bool,
    _server: (Process, Host),
}

pub(crate) fn id(name: &str) -> String {
    format!("sip:{name}@x")
}

pub(crate) fn password(name: &str) -> String {
    format!("secret-of-{name}")
}

impl Site {
    /// See [`set_group`](Self::set_group).
    pub(crate) fn new(group: Value, of_ann: Value) -> Self {
        let host = Host::new(env!("CARGO_BIN_EXE_mcptt"));
        let sip = host.at(5060);
        let (server, api) = host.serve(&format!("--sip {sip}"));
        let is_prearranged = group["settings"]["kind"] == "prearranged";
        let site = Self { api, sip, is_prearranged, _server: (server, host) };
        for name in ["ann", "bob"] {
            site.api.v1(
                "PUT",
                &format!("users/{}", id(name)),
                json!({ "password": password(name) }),
            );
        }
        site.set_group(group, of_ann);
        site
    }

    /// A chat group, in which nobody has special rights.
    pub(crate) fn plain() -> Self {
        Self::new(json!({}), json!({}))
    }

    /// Gives the group these fields, and `ann` those. With `null`, she is no member.
    pub(crate) fn set_group(&self, mut group: Value, mut of_ann: Value) {
        let mut members = vec![json!({ "mcptt_id": id("bob"), "may_alert": true })];
        if of_ann.is_object() {
            of_ann["mcptt_id"] = id("ann").into();
            members.push(of_ann);
        }
        group["members"] = members.into();
        self.api.v1("PUT", &format!("groups/{GROUP}?replace=true"), group);
    }

    pub(crate) fn change_password(&self, name: &str) {
        self.api.v1(
            "PUT",
            &format!("users/{}?replace=true", id(name)),
            json!({ "password": "another-secret" }),
        );
    }

    /// A device of this front that is in the call.
    #[track_caller]
    pub(crate) fn entered(&self, front: Front, name: &str) -> Box<dyn Device> {
        let mut device = front(self, name);
        assert_eq!(device.enter(), Ok(()));
        device
    }

    /// One that can be reached.
    pub(crate) fn standing_by(&self, front: Front, name: &str) -> Box<dyn Device> {
        let mut device = front(self, name);
        device.stand_by();
        device
    }

    /// The IDs of a user's devices.
    pub(crate) fn devices(&self, name: &str) -> Vec<String> {
        let page = self.api.v1("GET", &format!("users/{}/devices", id(name)), "");
        page["devices"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["id"].as_str().unwrap().into())
            .collect()
    }

    pub(crate) fn urgency(&self) -> Value {
        self.api.get(GROUP)["urgency"].take()
    }

    pub(crate) fn alerts(&self) -> usize {
        self.api.v1("GET", "alerts", "")["alerts"].as_array().unwrap().len()
    }
}

/// The MCPTT IDs of those who are in the call.
pub(crate) fn participants(api: &Api) -> Vec<String> {
    let page = api.send("GET", &format!("/v1/calls/{GROUP}/participants"), "").1;
    let all = page["participants"].as_array().into_iter().flatten();
    all.map(|it| it["mcptt_id"].as_str().unwrap().into()).collect()
}
