//! Session timers (RFC 4028), which find the radios that went away without a BYE.

use std::time::Duration;

use mcptt_ua::{Message, parameter};
use serde::{Deserialize, Serialize};

use crate::refusal::Refusal;

/// Clause 4. A server that is set to less accepts less.
const MIN_SECONDS: u64 = 90;
/// The most that a peer's Min-SE can push an interval to.
const MAX_SECONDS: u64 = 86_400;

/// Part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SessionTimer {
    seconds: u64,
    we_refresh: bool,
    /// The peer takes UPDATE, which needs no SDP.
    pub(crate) by_update: bool,
}

fn seconds(message: &Message, name: &'static str) -> Option<u64> {
    message
        .header(name)?
        .split(';')
        .next()?
        .trim()
        .parse::<u64>()
        .ok()
        .map(|it| it.min(MAX_SECONDS))
}

fn refresher_is_uas(message: &Message) -> bool {
    let refresher = message.header("Session-Expires").and_then(|it| parameter(it, "refresher"));
    refresher.is_some_and(|it| it.eq_ignore_ascii_case("uas"))
}

fn is_supported(request: &Message) -> bool {
    request.lists("Supported", "timer") || request.lists("Require", "timer")
}

impl SessionTimer {
    /// For a dialog that we start. We refresh it unless the peer offers to.
    pub(crate) fn new(seconds: u64) -> Self {
        Self { seconds, we_refresh: true, by_update: false }
    }

    /// Clause 9: what a peer's request gets, if we would like `preferred` seconds.
    pub(crate) fn requested(request: &Message, preferred: u64) -> Result<Self, Refusal> {
        let (least, supported) = (MIN_SECONDS.min(preferred), is_supported(request));
        let most = preferred.max(seconds(request, "Min-SE").unwrap_or(0));
        match seconds(request, "Session-Expires").unwrap_or(most) {
            asked if asked < least && supported => {
                Err(Refusal::new(422, "the session interval is too short").with("Min-SE", least))
            }
            asked => Ok(Self {
                seconds: asked.clamp(least, most),
                we_refresh: !supported || refresher_is_uas(request),
                by_update: request.lists("Allow", "UPDATE") || request.is("UPDATE"),
            }),
        }
    }

    /// Completes the 2xx to `request`.
    pub(crate) fn grant(self, request: &Message, response: Message) -> Message {
        let refresher = if self.we_refresh { "uas" } else { "uac" };
        response
            .with("Session-Expires", format!("{};refresher={refresher}", self.seconds))
            .with_each("Require", is_supported(request).then_some("timer"))
    }

    /// Completes a request of ours. An interval longer than we prefer is someone's Min-SE (7.4).
    pub(crate) fn ask(self, request: Message, preferred: Duration) -> Message {
        let refresher = if self.we_refresh { "uac" } else { "uas" };
        request
            .with("Session-Expires", format!("{};refresher={refresher}", self.seconds))
            .with_each("Min-SE", (self.seconds > preferred.as_secs()).then_some(self.seconds))
    }

    /// Clause 7.2: takes the 2xx to it.
    pub(crate) fn granted(&mut self, response: &Message) {
        let given = seconds(response, "Session-Expires");
        self.seconds = given.map_or(self.seconds, |it| it.max(MIN_SECONDS.min(self.seconds)));
        self.we_refresh = !refresher_is_uas(response);
        self.by_update |= response.lists("Allow", "UPDATE");
    }

    /// Takes a 422, and says whether asking again can help.
    pub(crate) fn raise(&mut self, response: &Message) -> bool {
        let least = seconds(response, "Min-SE").unwrap_or(0);
        let longer = least.max(self.seconds);
        std::mem::replace(&mut self.seconds, longer) < least
    }

    /// How long after a refresh we send the next, if it is for us to.
    pub(crate) fn refresh_after(self) -> Option<Duration> {
        self.we_refresh.then_some(Duration::from_secs(self.seconds) / 2)
    }

    /// How old a restored dialog's last refresh is taken to be, since that is not stored.
    ///
    /// One of ours may be due, so it goes soon, and each dialog's at another time. It does not go at
    /// once, when it could cross a re-INVITE that the peer has been repeating while we were away.
    pub(crate) fn assumed_age(self) -> Duration {
        self.refresh_after().unwrap_or_default().mul_f64(0.9 + fastrand::f64() * 0.05)
    }

    /// Clause 10: how long after a refresh we hang up, if no other has come.
    pub(crate) fn expires_after(self) -> Duration {
        let interval = Duration::from_secs(self.seconds);
        interval - (interval / 3).min(Duration::from_secs(32))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_and_the_refresher_follow_what_the_peer_can_do() {
        let granted = |headers: &[(&str, &str)]| {
            let bare = Message::request("INVITE", "sip:x");
            let request =
                headers.iter().fold(bare, |request, (name, value)| request.with(name, value));
            let timer =
                SessionTimer::requested(&request, 1800).map_err(|refusal| refusal.status)?;
            Ok(timer
                .grant(&request, request.response(200, ""))
                .header("Session-Expires")
                .unwrap()
                .to_owned())
        };
        let timer = ("k", "100rel, timer");
        assert_eq!(granted(&[]), Ok("1800;refresher=uas".into()));
        assert_eq!(granted(&[timer, ("x", "7200")]), Ok("1800;refresher=uac".into()));
        assert_eq!(
            granted(&[timer, ("x", "7200"), ("Min-SE", "3600")]),
            Ok("3600;refresher=uac".into())
        );
        assert_eq!(granted(&[timer, ("x", "100;refresher=uas")]), Ok("100;refresher=uas".into()));
        assert_eq!(granted(&[timer, ("x", "0")]), Err(422));
        assert_eq!(granted(&[("x", "0")]), Ok("90;refresher=uas".into()));
    }

    #[test]
    fn a_restored_dialog_is_refreshed_soon_but_not_at_once() {
        fastrand::seed(1);
        let timer = SessionTimer::new(1800);
        for _ in 0..1000 {
            let wait = timer.refresh_after().unwrap() - timer.assumed_age();
            assert!((45..=90).contains(&wait.as_secs()), "{wait:?}");
        }
    }
}
