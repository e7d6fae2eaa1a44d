//! The participant actor: one leg's U machine, with its decoding, rate limit and encoding.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use actix::{Actor, ActorContext, Addr, AsyncContext, Context, Handler, Supervised};
use bytes::Bytes;
use mcptt_floor::{Input, LegId, Participant, Reaction, Role, Standing, Time};
use mcptt_host::rate::RateLimit;
use mcptt_proto::ParticipantId;
use mcptt_proto::frames::{Order, Ticket};
use mcptt_wire::{Message, RevokeCause, Source, Ssrc};
use tokio::time::Instant;
use tracing::{debug, error};

use crate::call::{CallActor, GatewayLink, ToCall};
use crate::metrics::Metrics;
use crate::{NodeContext, faults, guard};

/// A leg that carries a whole group's messages may send this many times a client's rate.
const GROUP_RATE_FACTOR: u32 = 20;

/// What the participants of one call have in common.
pub(crate) struct CallContext {
    pub(crate) node: Arc<NodeContext>,
    pub(crate) link: GatewayLink,
    pub(crate) parent: Addr<CallActor>,
    pub(crate) ssrc: Ssrc,
    pub(crate) t8: Duration,
    pub(crate) started: Instant,
}

/// A message for any number of participants, encoded once for each dialect.
pub(crate) struct Outgoing {
    message: Message,
    datagrams: [OnceLock<Option<Bytes>>; 2],
}

impl From<Message> for Outgoing {
    fn from(message: Message) -> Self {
        Self { message, datagrams: Default::default() }
    }
}

/// What a call tells one of its participants.
pub(crate) enum ToParticipant {
    /// The participant sent this. The source is what this server is to it.
    Datagram(Ticket, Bytes, Source),
    /// It sends voice without permission, for which this is the Floor Revoke.
    Stray(Box<Message>),
    /// G's view of it, and perhaps G's message.
    Tell(Standing, Option<Arc<Outgoing>>),
    /// G has said all that it will to this datagram.
    Handled(Ticket),
}

impl actix::Message for ToParticipant {
    type Result = ();
}

/// Tokio allocates a task in steps of 128 bytes, and with actix's part this just fits in 512.
pub(crate) struct ParticipantActor {
    call: Arc<CallContext>,
    id: ParticipantId,
    leg: LegId,
    role: Role,
    release_13: bool,
    machine: Participant,
    limit: RateLimit,
    timer_runs: bool,
}

impl ParticipantActor {
    pub(crate) fn new(
        call: Arc<CallContext>,
        (leg, id): (LegId, ParticipantId),
        role: Role,
        release_13: bool,
        standing: Standing,
    ) -> Self {
        let machine = Participant::new(call.now(), standing, call.t8);
        let limit = RateLimit::default();
        Self { call, id, leg, role, release_13, machine, limit, timer_runs: false }
    }

    /// Counts one more message against the leg's rate. A second's worth may come at once.
    fn admits(&mut self) -> bool {
        let factor = if self.role == Role::Client { 1 } else { GROUP_RATE_FACTOR };
        let per_second = self.call.node.config.floor_rate.saturating_mul(factor);
        let second = Duration::from_secs(1);
        self.limit.admits(Instant::now(), second / per_second.max(1), second)
    }

    fn receive(&mut self, ticket: Ticket, datagram: &[u8], source: Source) {
        let mut inputs = Vec::new();
        for packet in mcptt_wire::decode(datagram) {
            match packet {
                _ if !self.admits() => self.drop("rate_limit"),
                Err(_) => self.drop("malformed"),
                Ok(packet) => {
                    let (call, message) = (&self.call.link.call, &packet.message);
                    debug!(%call, participant = %self.id, body = ?message.body, "received");
                    self.metrics().received.count(message.body.kind());
                    faults::crash_if_asked("participant", message);
                    let reaction = self.machine.handle_message(packet, source);
                    inputs.extend(self.react(reaction));
                }
            }
        }
        if inputs.is_empty() {
            self.call.link.order(Order::Handled(ticket));
        } else {
            self.call.parent.do_send(ToCall::Ask(self.leg, inputs, Some(ticket)));
        }
    }

    fn receive_stray(&mut self, revoke: Message) {
        let reaction = self.machine.handle_stray_media(self.call.now(), revoke);
        if !reaction.send.is_empty() {
            Metrics::count_cause(&self.metrics().revokes, RevokeCause::NO_PERMISSION.0, true);
        }
        self.react(reaction);
    }

    fn tell(&mut self, standing: Standing, outgoing: Option<&Outgoing>) {
        self.machine.handle_standing(self.call.now(), standing);
        if let Some(outgoing) = outgoing.filter(|it| self.machine.forwards(&it.message)) {
            self.send(outgoing);
        }
    }

    /// Sends the machine's messages, and returns its question for G.
    fn react(&self, reaction: Reaction) -> Option<Input> {
        reaction.send.into_iter().for_each(|message| self.send(&message.into()));
        reaction.ask
    }

    fn ask(&self, input: Input) {
        self.call.parent.do_send(ToCall::Ask(self.leg, vec![input], None));
    }

    fn send(&self, outgoing: &Outgoing) {
        let Outgoing { message, datagrams } = outgoing;
        let datagram = datagrams[usize::from(self.release_13)].get_or_init(|| {
            let ssrc = self.call.ssrc;
            let encoded = match self.release_13 {
                true => message.for_release_13()?.encode(ssrc),
                false => message.encode(ssrc),
            };
            encoded.inspect_err(|_| self.drop("unencodable")).ok().map(Bytes::from)
        });
        if let Some(datagram) = datagram {
            let call = &self.call.link.call;
            debug!(%call, participant = %self.id, body = ?message.body, "sent");
            self.metrics().sent.count(message.body.kind());
            self.call.link.order(Order::Send(self.leg, datagram.clone()));
        }
    }

    fn drop(&self, reason: &str) {
        self.metrics().dropped.with_label_values(&[reason]).inc();
    }

    fn metrics(&self) -> &Metrics {
        &self.call.node.metrics
    }

    /// Runs `work`, and has the supervisor restart this actor if it panics. Says whether it did not.
    fn guarded(&mut self, ctx: &mut Context<Self>, work: impl FnOnce(&mut Self)) -> bool {
        let survived = guard::survives(|| work(self));
        if survived {
            self.arm_timer(ctx);
        } else {
            ctx.stop();
        }
        survived
    }

    /// T8 is only ever moved later, so a timer that is running is never too late.
    fn arm_timer(&mut self, ctx: &mut Context<Self>) {
        let Some(deadline) = self.machine.deadline().filter(|_| !self.timer_runs) else { return };
        self.timer_runs = true;
        ctx.run_later(deadline.since(self.call.now()), |actor, ctx| {
            actor.timer_runs = false;
            // An actor that its call has let go of lives on for as long as it has a timer.
            if ctx.connected() {
                actor.guarded(ctx, Self::expire);
            }
        });
    }

    fn expire(&mut self) {
        let reaction = self.machine.handle_timeout(self.call.now());
        if let Some(input) = self.react(reaction) {
            self.ask(input);
        }
    }
}

impl CallContext {
    fn now(&self) -> Time {
        Time::default() + self.started.elapsed()
    }
}

impl Actor for ParticipantActor {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.arm_timer(ctx);
    }
}

impl Supervised for ParticipantActor {
    fn restarting(&mut self, _: &mut Context<Self>) {
        error!(call = %self.call.link.call, participant = %self.id, "restarted after a panic");
        self.metrics().restarts.with_label_values(&["participant"]).inc();
        let standing = self.machine.standing().clone();
        self.machine = Participant::new(self.call.now(), standing, self.call.t8);
        self.timer_runs = false;
        self.ask(Input::Status);
    }
}

impl Handler<ToParticipant> for ParticipantActor {
    type Result = ();

    fn handle(&mut self, message: ToParticipant, ctx: &mut Context<Self>) {
        match message {
            ToParticipant::Datagram(ticket, datagram, source) => {
                if !self.guarded(ctx, |actor| actor.receive(ticket, &datagram, source)) {
                    // Or the gateway would keep it, to crash the next owner too.
                    self.call.link.order(Order::Handled(ticket));
                }
            }
            ToParticipant::Stray(revoke) => {
                self.guarded(ctx, |actor| actor.receive_stray(*revoke));
            }
            ToParticipant::Tell(standing, outgoing) => {
                self.guarded(ctx, |actor| actor.tell(standing, outgoing.as_deref()));
            }
            ToParticipant::Handled(ticket) => self.call.link.order(Order::Handled(ticket)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_actor_fits_a_task_of_512_bytes() {
        const TOKIOS_PART: usize = 104;
        let task = TOKIOS_PART + size_of::<actix::Supervisor<ParticipantActor>>();
        assert!(task <= 512, "{task}");
    }
}
