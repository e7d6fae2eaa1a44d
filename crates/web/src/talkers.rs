//! Who else is talking, as far as floor messages have told one participant.

use mcptt_wire::{Body, Indicator, Message, Ssrc};

#[derive(Default)]
pub(crate) struct Talkers {
    /// Their MCPTT IDs. One who is private has an empty one.
    users: Vec<String>,
    /// The last of them talks over another, on a dual floor.
    has_overrider: bool,
}

impl Talkers {
    pub(crate) fn users(&self) -> &[String] {
        &self.users
    }

    /// The participant is known by its `own` SSRC, since its user may also talk from another device.
    pub(crate) fn handle(&mut self, message: &Message, own: Ssrc) {
        let is_dual = message.indicates(Indicator::DUAL_FLOOR);
        match &message.body {
            Body::Taken(taken) if !taken.users.is_empty() => {
                let listed = taken.users.iter().enumerate();
                let others = listed.filter(|(at, _)| taken.ssrcs.get(*at) != Some(&own));
                self.users = others.map(|(_, user)| user.clone()).collect();
                self.has_overrider = false;
            }
            Body::Taken(taken) => {
                if !is_dual {
                    self.users.clear();
                } else if self.has_overrider {
                    self.users.pop();
                }
                let is_another = taken.ssrc != Some(own);
                let user = taken.granted_party.clone().unwrap_or_default();
                self.users.extend(is_another.then_some(user));
                self.has_overrider = is_dual && is_another;
            }
            Body::Idle { .. } if is_dual && self.has_overrider => {
                self.users.pop();
                self.has_overrider = false;
            }
            Body::Idle { .. } => *self = Self::default(),
            Body::Granted { .. } if !is_dual && !message.indicates(Indicator::MULTI_TALKER) => {
                *self = Self::default();
            }
            Body::ReleaseMultiTalker { user, ssrc, .. } if *ssrc != Some(own) => {
                if let Some(at) = self.users.iter().position(|it| it == user) {
                    self.users.remove(at);
                }
            }
            _ => {}
        }
    }
}
