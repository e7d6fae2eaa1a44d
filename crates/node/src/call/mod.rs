//! The call actor. It owns G, and spawns a participant actor for each leg.
//!
//! All that lasts is the encoded snapshot. The machines are built from it whenever the gateway
//! accepts this node, so creation, adoption, a new link and a restart after a panic are one path.

mod attaching;
mod commands;
mod deciding;
mod live;
mod mail;
mod replica;
mod roster;
mod tally;
mod views;
mod waiting;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use actix::{Actor, ActorContext, AsyncContext, Context, Handler, SpawnHandle, Supervised};
use mcptt_cluster::link::Sender;
use mcptt_cluster::store::Header;
use mcptt_floor::{Input, LegId, Time};
use mcptt_proto::control::ControlError;
use mcptt_proto::frames::{Order, Report, Ticket, ToGateway};
use mcptt_proto::{CallId, FencingToken, Image, Instance};
use mcptt_wire::Packet;
use tokio::time::Instant;
use tracing::error;

pub(crate) use self::attaching::made;
use self::live::Live;
use self::replica::Replica;
use crate::manager::{Exit, Note};
use crate::{NodeContext, guard};

/// A call that crashes this often within [`CRASH_WINDOW`] is ended, since restarts do not help it.
const MAX_CRASHES: usize = 5;
const CRASH_WINDOW: Duration = Duration::from_secs(10);

type Ctx = Context<CallActor>;

/// One token's way to the call's gateway.
#[derive(Clone)]
pub(crate) struct GatewayLink {
    pub(crate) call: CallId,
    pub(crate) token: FencingToken,
    pub(crate) sender: Sender<ToGateway>,
    /// Which run of the gateway is at the other end.
    pub(crate) run: Instance,
}

impl GatewayLink {
    pub(crate) fn order(&self, order: Order) {
        self.sender.send(&ToGateway::Order(self.call.clone(), self.token, order));
    }
}

/// What a call is told.
pub(crate) enum ToCall {
    /// Ask the gateway on this link to obey this header.
    Attach(Box<(Header, GatewayLink)>),
    /// The link is down.
    Detach,
    /// From the gateway.
    Report(Report),
    /// From a participant actor, with the datagram that led to it.
    Ask(LegId, Vec<Input>, Option<Ticket>),
    /// The store may have lost the record.
    Resync,
    /// Hand the call over at once.
    Release,
    /// Hand it over once the store has its latest snapshot, so that two copies remain meanwhile.
    ReleaseWhenStored,
    /// Another node has the call.
    Forget,
}

impl actix::Message for ToCall {
    type Result = ();
}

/// How this node came by a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Created,
    Adopted,
    /// Adopted on the gateway's word alone, so the store may have a snapshot that this node lacks.
    AdoptedUnasked,
    /// It has decided for the call before, so its snapshot is as new as any that was announced.
    Running,
}

/// What was being handled, in case it causes a panic.
enum InHand {
    Packet(LegId, Box<Packet>, Option<Ticket>),
    Command(Ticket),
}

pub(crate) struct CallActor {
    node: Arc<NodeContext>,
    header: Header,
    link: GatewayLink,
    origin: Origin,
    /// The latest snapshot, and when it was made.
    image: Option<(Image, Instant)>,
    /// The machines, while the gateway obeys this actor.
    live: Option<Live>,
    replica: Replica,
    timer: Option<(SpawnHandle, Time)>,
    /// The creator has not yet been told that the call is new.
    new: bool,
    leaving: bool,
    /// The call is no longer this actor's, which stops when its last address is dropped.
    gone: bool,
    in_hand: Option<InHand>,
    crashes: VecDeque<Instant>,
    load: Arc<CallLoad>,
}

/// What the manager can see of a call without asking.
#[derive(Default)]
pub(crate) struct CallLoad {
    /// Reports in the mailbox, which actix does not bound.
    pub(crate) backlog: AtomicUsize,
    /// Someone may be talking.
    pub(crate) active: AtomicBool,
}

impl CallActor {
    pub(crate) fn new(
        node: Arc<NodeContext>,
        (header, link): (Header, GatewayLink),
        origin: Origin,
        image: Option<(Image, Instant)>,
        load: Arc<CallLoad>,
    ) -> Self {
        Self {
            node,
            header,
            link,
            origin,
            image,
            live: None,
            replica: Replica::default(),
            timer: None,
            new: origin == Origin::Created,
            leaving: false,
            gone: false,
            in_hand: None,
            crashes: VecDeque::new(),
            load,
        }
    }

    fn dispatch(&mut self, message: ToCall, ctx: &mut Ctx) {
        match message {
            ToCall::Attach(attach) => self.attach_to(*attach, ctx),
            ToCall::Detach => self.detach(ctx),
            ToCall::Report(Report::Attached(attached)) => self.resume(*attached, ctx),
            ToCall::Report(Report::Fenced) | ToCall::Forget => self.exit(Exit::Gone, ctx),
            ToCall::Report(Report::Ended) => self.exit(Exit::Undeleted, ctx),
            ToCall::Report(report) => self.handle_report(report, ctx),
            ToCall::Ask(leg, inputs, ticket) => self.handle_inputs(leg, inputs, ticket, ctx),
            ToCall::Resync => self.resync(ctx),
            ToCall::Release => self.release(Exit::Gone, ctx),
            ToCall::ReleaseWhenStored => self.leaving = true,
        }
    }

    /// Runs `work`, and has the supervisor restart this actor if it panics.
    fn guarded(&mut self, ctx: &mut Ctx, work: impl FnOnce(&mut Self, &mut Ctx)) {
        if self.gone {
            return;
        }
        let step = || {
            work(self, ctx);
            self.settle(ctx);
        };
        if !guard::survives(step) {
            ctx.stop();
        }
    }

    /// What follows every input.
    fn settle(&mut self, ctx: &mut Ctx) {
        if self.live.as_ref().is_some_and(Live::is_over) {
            self.delete(ctx);
        }
        self.send_mail(ctx);
        self.answer_waiting();
        let version = self.image.as_ref().map(|(image, _)| image.version);
        if self.leaving
            && self.live.as_ref().is_some_and(|it| !it.ending && it.mail.waiting.is_empty())
            && self.replica.stored == version
        {
            return self.release(Exit::Gone, ctx);
        }
        self.replicate(ctx);
        self.arm_timer(ctx);
    }

    /// Drops the machines. No timer runs without them, since a gateway may know better by now.
    fn detach(&mut self, ctx: &mut Ctx) {
        if let Some((live, (image, _))) = self.live.take().zip(self.image.as_mut()) {
            live.save_seen(image);
        }
        if let Some((timer, _)) = self.timer.take() {
            ctx.cancel_future(timer);
        }
    }

    fn release(&mut self, exit: Exit, ctx: &mut Ctx) {
        self.exit(exit, ctx);
        self.link.order(Order::Release);
    }

    fn exit(&mut self, exit: Exit, ctx: &mut Ctx) {
        (self.gone, self.image) = (true, None);
        self.detach(ctx);
        let (call, header) = (self.link.call.clone(), self.header.clone());
        let note = Note { call, header, exit, load: Arc::clone(&self.load) };
        // Nobody listens only when the process is ending.
        let _ = self.node.notes.send(note);
    }
}

impl Actor for CallActor {
    type Context = Ctx;

    fn started(&mut self, ctx: &mut Ctx) {
        self.guarded(ctx, |actor, _| actor.bid());
    }
}

impl Supervised for CallActor {
    /// The restart has dropped the timer and any write. `started` follows, and attaches again.
    fn restarting(&mut self, ctx: &mut Ctx) {
        (self.live, self.timer, self.replica) = (None, None, Replica::default());
        if self.gone {
            return;
        }
        self.node.metrics.restarts.with_label_values(&["call"]).inc();
        // The gateway would hand the cause over again, so it is answered first.
        match &self.in_hand {
            Some(InHand::Packet(.., Some(ticket))) => self.link.order(Order::Handled(*ticket)),
            Some(InHand::Command(ticket)) => {
                self.link.order(Order::Reply(*ticket, Err(ControlError::Crashed)));
                self.in_hand = None;
            }
            _ => {}
        }
        self.crashes.retain(|crash| crash.elapsed() < CRASH_WINDOW);
        self.crashes.push_back(Instant::now());
        if self.crashes.len() < MAX_CRASHES {
            error!(call = %self.link.call, "restarted after a panic");
        } else {
            error!(call = %self.link.call, "ended, because it keeps panicking");
            self.link.order(Order::End);
            self.exit(Exit::Undeleted, ctx);
        }
    }
}

impl Handler<ToCall> for CallActor {
    type Result = ();

    fn handle(&mut self, message: ToCall, ctx: &mut Ctx) {
        if matches!(message, ToCall::Report(_)) {
            self.load.backlog.fetch_sub(1, Ordering::Relaxed);
        }
        self.guarded(ctx, |actor, ctx| actor.dispatch(message, ctx));
    }
}
