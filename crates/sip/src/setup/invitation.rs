//! Inviting one user.

use std::rc::Rc;

use futures_util::future::join_all;
use mcptt_cluster::control::{
    Admission, CallView, Command, ControlError, Endpoints, Join, Reply, Transport,
};
use mcptt_floor::{CallKind, Mode, Profile, Role};
use mcptt_ua::sdp::Description;
use mcptt_ua::{Dialog, Flow, Message};
use tokio::sync::watch;
use tokio::task::spawn_local;
use tokio::time::Instant;

use super::inviting::Invitations;
use super::plan::{Plan, is_constituent};
use super::rights;
use super::ringing::{Attempt, Early};
use crate::access::Caller;
use crate::contents::{Contents, asks_for_privacy};
use crate::front::Front;
use crate::leg::{Leg, Occasion, Record, SessionTimer, Side};
use crate::negotiation::{self, Agreement};
use crate::refusal::Refusal;
use crate::registrar::Contact;

/// What all the invitations to one call have in common.
pub(super) struct Round {
    pub(super) invitations: Rc<Invitations>,
    pub(super) plan: Rc<Plan>,
    pub(super) view: Box<CallView>,
    pub(super) occasion: Occasion,
    /// If not, all codecs are offered, and the first answer settles the call's.
    pub(super) has_codec: bool,
    /// The caller's Answer-Mode (RFC 5373).
    pub(super) answer_mode: Option<String>,
}

impl Round {
    pub(super) fn front(&self) -> &Rc<Front> {
        &self.invitations.front
    }

    /// Rings all of a user's devices. The first to accept joins, and the others are cancelled; so
    /// they are if one declines for all (RFC 3261 16.7).
    pub(super) async fn invite(&self, invitee: &Caller) -> Result<(), Refusal> {
        let settled = watch::Sender::new(false);
        let devices = self.locate(invitee).await?.into_iter().map(async |contact| {
            let outcome = self.invite_device(invitee, contact, settled.subscribe()).await;
            if outcome.as_ref().err().is_none_or(|refusal| refusal.status >= 600) {
                settled.send_replace(true);
            }
            outcome
        });
        let rank = |outcome: &Result<(), Refusal>| match outcome.as_ref().map_err(|it| it.status) {
            Ok(()) => 0,
            Err(600..) => 1,
            Err(408 | 480 | 503) => 3,
            Err(_) => 2,
        };
        join_all(devices).await.into_iter().min_by_key(rank).expect("it has a device")
    }

    async fn locate(&self, invitee: &Caller) -> Result<Vec<Contact>, Refusal> {
        if self.front().directory.is_removed(&invitee.id) {
            return Err(Refusal::new(404, "the user has been removed"));
        }
        let registered = self.front().registrar.contacts(invitee).await;
        match &self.front().config.proxy {
            _ if !registered.is_empty() => Ok(registered),
            Some(proxy) => Ok(vec![Contact::by_route(proxy.clone(), invitee)]),
            None => Err(Refusal::new(
                if invitee.user.is_some() { 480 } else { 404 },
                "it is not registered",
            )),
        }
    }

    async fn invite_device(
        &self,
        invitee: &Caller,
        contact: Contact,
        settled: watch::Receiver<bool>,
    ) -> Result<(), Refusal> {
        let (front, plan, settings) = (self.front(), &self.plan, &self.view.settings);
        let ways = front.stack.ways(&contact.uri, &contact.path, contact.flow).await;
        let flow =
            ways.first().ok_or_else(|| Refusal::new(480, "its address cannot be reached"))?.flow;
        let (mut admission, controlled) =
            (Admission::default(), settings.mode != Mode::Uncontrolled);
        if controlled {
            admission.annex.floor_key = front.floor_key(invitee, plan.group()).await?;
        }
        admission.limit = plan.group().and_then(|group| group.max_participants);
        let local = self.ports_for(flow).await?;
        admission.offered = Some(local);
        let profile = rights::profile(invitee, plan.group(), settings);
        let offer = self.offer(local, controlled.then_some(&profile));

        let timer = SessionTimer::new(front.config.session_time.as_secs());
        let early = Early::default();
        let mut attempt = Attempt { invitee, contact, flow, offer, timer, settled, early };
        let (mut ways, deadline) =
            (ways.iter().peekable(), Instant::now() + front.config.ring_time);
        let response = loop {
            attempt.flow = front.stack.take(ways.next().expect("there was another"));
            match self.ring(&mut attempt, deadline, ways.peek().is_some()).await {
                Err(refusal) if refusal.status == 503 && ways.peek().is_some() => {}
                outcome => break outcome?,
            }
        };
        let mut dialog = attempt
            .dialog(&response)
            .ok_or_else(|| Refusal::new(502, "its answer has no Contact"))?;
        dialog.acknowledge(&front.stack).await;
        dialog.skip_sequence(attempt.pracks());
        let joined = self.join(attempt, &response, dialog.clone(), profile, admission).await;
        if joined.is_err() {
            let stack = front.stack.clone();
            spawn_local(async move { dialog.hang_up(&stack).await });
        }
        joined
    }

    /// The server's ports for one more device at the end of `flow`.
    async fn ports_for(&self, flow: Flow) -> Result<Endpoints, ControlError> {
        let ip = flow.peer.ip();
        let nth = *self
            .invitations
            .neighbours
            .borrow_mut()
            .entry(ip)
            .and_modify(|it| *it += 1)
            .or_default();
        match self.front().execute(&self.plan.call, Command::OfferPorts(ip, nth)).await? {
            Reply::Ports(local) => Ok(local),
            _ => Err(ControlError::Crashed),
        }
    }

    fn offer(&self, local: Endpoints, profile: Option<&Profile>) -> Description {
        let Occasion { format, protected, .. } = &self.occasion;
        let formats =
            if self.has_codec { vec![format.clone()] } else { self.front().all_formats() };
        let as_the_caller =
            |offer| Agreement::new(offer, format, *protected).is_ok_and(|it| it.is_secure());
        let secure = self.plan.offer.as_ref().map_or(*protected, as_the_caller);
        negotiation::offer(local, formats, secure, profile)
    }

    /// Adds a user who has accepted to the call.
    async fn join(
        &self,
        mut attempt: Attempt<'_>,
        response: &Message,
        dialog: Dialog,
        mut profile: Profile,
        mut admission: Admission,
    ) -> Result<(), Refusal> {
        let (front, plan, invitee) = (self.front(), &self.plan, attempt.invitee);
        let mut contents = Contents::of(response)?;
        let answer = contents.sdp.take().or_else(|| attempt.take_early_answer(response));
        let answer = answer.ok_or_else(|| Refusal::new(488, "its answer has no SDP"))?;
        let mut occasion = self.occasion.clone();
        occasion.start_clock(plan.group());
        if !self.has_codec {
            occasion.format = front.settle_format(&plan.call, &answer, occasion.protected).await?;
        }
        let agreement = Agreement::new(&answer, &occasion.format, occasion.protected)?;
        let voice = agreement.answered_voice(&mut attempt.offer);
        occasion.format.clone_from(&agreement.common);
        let mut transport = Transport::default();
        let source =
            attempt.contact.flow.filter(|_| attempt.contact.path.is_empty()).map(|it| it.peer.ip());
        agreement.apply(&mut transport, &mut admission.annex, source);
        agreement.limit(&mut profile);
        profile.privacy = asks_for_privacy(response).unwrap_or(attempt.early.privacy);
        profile.functional_alias =
            front.alias(invitee, contents.info.functional_alias.as_ref()).unwrap_or(None);
        transport.floor = transport.floor.filter(|_| attempt.offer.floor().is_some());
        transport.release_13 = invitee.user.as_ref().is_some_and(|user| user.release_13);
        // With no floor line it can still listen, or be listened to.
        let by_floor = matches!(self.view.settings.kind, CallKind::Prearranged | CallKind::Private);
        profile.receive_only |=
            by_floor && attempt.offer.floor().is_some() && transport.floor.is_none();
        let constituent = is_constituent(response, invitee) && plan.group().is_some();
        profile.role = if constituent { Role::Constituent } else { Role::Client };
        let talkers = if constituent { contents.talkers.clone() } else { Vec::new() };

        // It has called in by itself meanwhile, or the call is no longer wanted.
        if front.roster.borrow().of_user(&plan.call, &invitee.id).next().is_some() {
            return Err(Refusal::new(486, "it is in the call already"));
        } else if self.invitations.state.borrow().abandoned {
            return Err(Refusal::new(480, "the call has ended"));
        }
        attempt.timer.granted(response);
        let record = Record {
            front: front.config.gateway.clone(),
            device: (invitee.id.clone(), contents.info.client_id.clone()),
            occasion,
            dialog,
            protocol: attempt.flow.protocol,
            mcptt: attempt.contact.mcptt,
            timer: attempt.timer,
            sdp: attempt.offer,
            urgency: self.view.urgency,
        };
        let join = Join { profile, transport, talkers };
        let leg =
            Leg::admit(front, &plan.call, Side::Invitee, record, (join, admission, voice)).await?;
        leg.learn(self.invitations.urgency.get());
        spawn_local(leg.run());
        Ok(())
    }
}
