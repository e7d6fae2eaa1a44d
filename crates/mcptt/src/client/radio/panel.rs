//! What the radio knows of the floor, and how it says so.

use mcptt_radio::{ClientState, Notification};

pub(super) struct Panel {
    state: ClientState,
    /// The button, which is ahead of `state` until the radio has acted on it.
    pressed: bool,
    talker: Option<String>,
    position: u8,
    /// Why the last press failed or was cut short.
    pub(super) setback: Option<String>,
}

impl Panel {
    pub(super) fn new() -> Self {
        let state = ClientState::NoPermission;
        Self { state, pressed: false, talker: None, position: 0, setback: None }
    }

    /// Returns whether the button is now down.
    pub(super) fn toggle(&mut self) -> bool {
        (self.pressed, self.setback) = (!self.pressed, None);
        self.pressed
    }

    /// The button is up, and the server knows.
    pub(super) fn is_at_rest(&self) -> bool {
        !self.pressed && self.state == ClientState::NoPermission
    }

    /// Returns a line for the history, if this is news.
    pub(super) fn enter(&mut self, state: ClientState) -> Option<String> {
        self.pressed = !matches!(state, ClientState::NoPermission | ClientState::PendingRelease);
        self.state = state;
        match state {
            ClientState::PendingRequest => Some("asking".into()),
            ClientState::PendingRelease => Some("released".into()),
            _ => None,
        }
    }

    /// Whether a notification shows that the server gets nothing from the radio: its press has no
    /// answer, or the floor has fallen idle while it talks.
    pub(super) fn shows_ignored(&self, notification: &Notification) -> bool {
        match notification {
            Notification::NoAnswer => self.pressed,
            Notification::Idle => self.state == ClientState::HasPermission,
            _ => false,
        }
    }

    /// Returns a line for the history, if this is news. The server repeats Floor Idle and a place in the queue.
    pub(super) fn notify(&mut self, notification: Notification) -> Option<String> {
        let setback = match notification {
            Notification::Granted(_) => {
                self.talker = None;
                return Some("granted".into());
            }
            Notification::Queued(position) => {
                let moved = std::mem::replace(&mut self.position, position) != position;
                let is_news = moved || self.state != ClientState::Queued;
                return is_news.then(|| format!("queued at position {position}"));
            }
            Notification::Taken(talker) => {
                let talker = self.talker.insert(talker.unwrap_or_else(|| "someone".into()));
                return Some(format!("taken by {talker}"));
            }
            Notification::Idle => {
                let was_busy =
                    self.talker.take().is_some() || self.state != ClientState::NoPermission;
                return was_busy.then(|| "idle".into());
            }
            Notification::Denied(cause) => format!("denied {cause}"),
            Notification::Revoked(cause) => format!("revoked {cause}"),
            Notification::Cancelled => "removed from the queue".into(),
            // A Floor Release that goes unanswered has cost nothing.
            Notification::NoAnswer if !self.pressed => return None,
            Notification::NoAnswer => "no answer from the server".into(),
        };
        self.setback = Some(setback.clone());
        Some(setback)
    }

    /// The floor's state in a word, and the rest of the status line.
    pub(super) fn status(&self) -> (String, String) {
        let state = match (self.state, &self.talker) {
            (ClientState::HasPermission, _) => "TALKING".into(),
            (ClientState::PendingRequest, _) => "ASKING".into(),
            (ClientState::Queued, _) => format!("QUEUED {}", self.position),
            (_, Some(_)) => "LISTENING".into(),
            (_, None) => "IDLE".into(),
        };
        let talker =
            self.talker.as_ref().map(|it| format!("{it} is talking | ")).unwrap_or_default();
        let action = if self.pressed { "let go" } else { "talk" };
        (state, format!("{talker}space: {action} | q: quit"))
    }
}
