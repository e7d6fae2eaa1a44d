//! A handset that logs in with a password.

use mcptt_testkit::messages::{describe, request};
use mcptt_ua::digest::Fields;

use crate::*;

const EMERGENCY: &str = "<emergency-ind>true</emergency-ind>";

struct Handset {
    agent: Agent,
    name: String,
    is_in_call: bool,
}

pub(crate) fn sip(site: &Site, name: &str) -> Box<dyn Device> {
    let mut handset =
        Handset { agent: Agent::new(name, site.sip), name: name.into(), is_in_call: false };
    handset.authorise("REGISTER");
    handset.agent = handset.agent.registered();
    Box::new(handset)
}

impl Handset {
    /// Gets credentials for its next request of this method.
    fn authorise(&mut self, method: &str) {
        // Through another agent, so that this one stays in its dialog.
        let mut asker = Agent::new(&self.name, self.agent.server);
        asker.headers.clear();
        let challenge = asker.begin(&id(&self.name)).ask(method, "", None);
        assert_eq!(challenge.status(), 401, "{}", challenge.0);
        let fields = Fields::parse(challenge.header("WWW-Authenticate")).unwrap();
        let answer = fields.answer(method, "sip:x", &self.name, &password(&self.name)).unwrap();
        self.agent.headers = format!("Authorization: {answer}\r\n");
    }
}

/// Any other answer than yes or no is a fault.
#[track_caller]
fn is_allowed(response: &Text) -> bool {
    assert!(matches!(response.status(), 200 | 403), "{}", response.0);
    response.status() == 200
}

impl Device for Handset {
    /// It has registered.
    fn stand_by(&mut self) {}

    fn dial(&mut self) {
        self.authorise("INVITE");
        self.agent.ring(GROUP, LISTENING, "");
    }

    fn outcome(&mut self) -> Result<(), Why> {
        let response = self.agent.outcome();
        self.is_in_call = response.status() == 200;
        let refusals = [
            ("404", Why::NoSuchGroup),
            ("403 115", Why::Disabled),
            ("403 116", Why::NotAMember),
            ("403 119", Why::MayNotStart),
            ("403 121", Why::MayNotJoin),
            ("486", Why::Full),
        ];
        if self.is_in_call { Ok(()) } else { Err(Why::find(&response.verdict(), refusals)) }
    }

    fn answer(&mut self) {
        self.agent.accept();
        self.is_in_call = true;
    }

    fn press(&mut self) -> Result<(), u64> {
        self.agent.send(request(None));
        loop {
            let said = describe(&self.agent.expect(""));
            if let Some(cause) = said.strip_prefix("deny ") {
                return Err(cause.parse().unwrap());
            } else if said.starts_with("granted") {
                return Ok(());
            }
        }
    }

    fn declare_emergency(&mut self) -> bool {
        self.authorise("INVITE");
        if !self.is_in_call {
            self.agent.begin(GROUP);
        }
        is_allowed(&self.agent.ask("INVITE", "", Some(self.agent.body(LISTENING, EMERGENCY))))
    }

    fn set_alert(&mut self, is_on: bool) -> bool {
        self.authorise("MESSAGE");
        // An alert is sent outside the dialog, which the agent then forgets.
        self.is_in_call = false;
        let is_allowed = is_allowed(&self.agent.alert(GROUP, is_on, ""));
        if is_allowed {
            assert_eq!(self.agent.told_of_alert(), format!("receipt {is_on}"));
        }
        is_allowed
    }

    fn lose_credential(&self, site: &Site) {
        site.change_password(&self.name);
    }

    fn expect_cut_off(&mut self) {
        self.agent.confirm("BYE");
    }

    fn expect_end_of_call(&mut self) {
        self.agent.confirm("BYE");
    }

    fn expect_alert(&mut self, user: &str, stands: bool) {
        let news = |stands| format!("{} {stands}", id(user));
        let mut told = self.agent.told_of_alert();
        // One who has just registered may be told of an alert, and also be reminded of it.
        if !stands && told == news(true) {
            told = self.agent.told_of_alert();
        }
        assert_eq!(told, news(stands));
    }
}
