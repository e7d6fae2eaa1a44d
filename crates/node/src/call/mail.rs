//! What a call tells its participant actors. A large call does so in turns, so that its grant leaves
//! before its fan-out, and other calls on its thread need not wait for thousands of actors.

use std::collections::VecDeque;

use actix::{ActorFutureExt, AsyncContext, WrapFuture};
use mcptt_floor::LegId;
use mcptt_proto::frames::Order;

use super::{CallActor, Ctx};
use crate::participant::ToParticipant;

/// About a quarter of a millisecond's worth.
const TURN: usize = 64;
/// Four announcements to the largest call. What is over this goes at once.
const MAX_WAITING: usize = 80_000;

#[derive(Default)]
pub(super) struct Mail {
    pub(super) waiting: VecDeque<(LegId, ToParticipant)>,
    /// The next turn is on its way.
    due: bool,
}

impl CallActor {
    pub(super) fn send_mail(&mut self, ctx: &mut Ctx) {
        let Some(live) = &mut self.live else { return };
        let Mail { waiting, due } = &mut live.mail;
        let count = waiting.len().min(TURN).max(waiting.len().saturating_sub(MAX_WAITING));
        for (leg, message) in waiting.drain(..count) {
            match (live.children.get(&leg), message) {
                (Some(child), message) => child.actor.do_send(message),
                // It has left meanwhile, and the gateway still keeps its datagram.
                (None, ToParticipant::Datagram(ticket, ..) | ToParticipant::Handled(ticket)) => {
                    self.link.order(Order::Handled(ticket));
                }
                (None, _) => {}
            }
        }
        if waiting.is_empty() {
            waiting.shrink_to_fit();
        } else if !std::mem::replace(due, true) {
            ctx.spawn(tokio::task::yield_now().into_actor(self).map(|(), actor, ctx| {
                actor.guarded(ctx, |actor, _| {
                    actor.live.iter_mut().for_each(|it| it.mail.due = false)
                });
            }));
        }
    }
}
