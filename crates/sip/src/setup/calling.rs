//! A caller's INVITE: finding or creating the call, joining it, and answering.

use std::rc::Rc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use mcptt_cluster::ParticipantId;
use mcptt_cluster::control::{Admission, CallView, Command, ControlError, Join, Transport};
use mcptt_documents::{Identity, Info};
use mcptt_floor::{CallKind, GeneralState, Mode, Role, Setup, Urgency};
use mcptt_ua::sdp::Description;
use mcptt_ua::{Dialog, Message, Server};
use tokio::time::{Instant, sleep};

use super::inviting::Invitations;
use super::plan::Plan;
use super::{rights, source};
use crate::access::Caller;
use crate::contents::attach;
use crate::front::Front;
use crate::leg::{Leg, Occasion, Record, SessionTimer};
use crate::negotiation::{Agreement, choose};
use crate::refusal::{self, Refusal, warning};
use crate::restoring;

/// A call may be ending, or be started by another caller with another codec, just as we come.
const ATTEMPTS: u32 = 4;
const RETRY_AFTER: Duration = Duration::from_millis(25);

/// Why an attempt to join failed.
enum Failure {
    Final(Refusal),
    Raced(ControlError),
}

impl<T: Into<Refusal>> From<T> for Failure {
    fn from(refusal: T) -> Self {
        Self::Final(refusal.into())
    }
}

/// The call as a caller finds it.
struct Found {
    view: Box<CallView>,
    occasion: Occasion,
    /// Held by the caller that starts it.
    invitations: Option<Rc<Invitations>>,
}

impl Front {
    pub(crate) async fn answer_invite(self: Rc<Self>, mut server: Server, caller: Caller) {
        let arrived = Instant::now();
        server.send(server.response(100)).await;
        match self.set_up(&mut server, caller).await {
            Ok((leg, response)) => {
                self.metrics.setup_time.observe(arrived.elapsed().as_secs_f64());
                leg.accept(server, response);
            }
            Err(refusal) => self.refuse(server, &refusal),
        }
    }

    async fn set_up(
        self: &Rc<Self>,
        server: &mut Server,
        caller: Caller,
    ) -> Result<(Box<Leg>, Message), Refusal> {
        let plan = Rc::new(self.plan(&server.request, caller).await?);
        let turn = self.queue.enter(plan.settings.urgency)?;
        let mut attempt = 1;
        let (mut leg, found) = loop {
            match self.join(server, &plan).await {
                Ok(joined) => break joined,
                Err(Failure::Raced(_)) if attempt < ATTEMPTS => sleep(RETRY_AFTER * attempt).await,
                Err(Failure::Raced(error)) => return Err(error.into()),
                Err(Failure::Final(refusal)) => return Err(refusal),
            }
            attempt += 1;
        };
        drop(turn);
        match self.complete(server, &plan, &mut leg, found).await {
            Ok(response) => Ok((leg, response)),
            Err(refusal) => {
                leg.withdraw();
                Err(refusal)
            }
        }
    }

    async fn join(
        self: &Rc<Self>,
        server: &Server,
        plan: &Plan,
    ) -> Result<(Box<Leg>, Found), Failure> {
        let (request, group) = (&server.request, plan.group());
        let timer = SessionTimer::requested(request, self.config.session_time.as_secs())?;
        let dialog = Dialog::answering(request, server.flow, &server.tag);
        let dialog =
            dialog.ok_or_else(|| Refusal::new(400, "Contact or To is missing or malformed"))?;
        let (mut admission, mut transport) = (Admission::default(), Transport::default());
        if plan.offer.floor().is_some() && plan.settings.mode != Mode::Uncontrolled {
            admission.annex.floor_key = self.floor_key(&plan.caller, group).await?;
        }
        admission.limit = group.and_then(|group| group.max_participants);

        let found = self.find(plan).await?;
        let Found { view, occasion, invitations } = &found;
        let agreement = Agreement::new(&plan.offer, &occasion.format, occasion.protected)?;
        agreement.apply(&mut transport, &mut admission.annex, source(request, server.flow));
        transport.release_13 = plan.caller.user.as_ref().is_some_and(|user| user.release_13);
        let mut profile = rights::profile(&plan.caller, group, &view.settings);
        profile.receive_only |=
            transport.floor.is_none() && view.settings.mode != Mode::Uncontrolled;
        (profile.initiator, profile.privacy) = (invitations.is_some(), plan.anonymous);
        profile.role = if plan.constituent { Role::Constituent } else { Role::Client };
        profile.functional_alias.clone_from(&plan.contents.info.functional_alias);
        // A request that comes with an upgrade is made once the call has been upgraded.
        profile.implicit_request = !is_upgrade(plan, &found) && !profile.receive_only;
        profile.granted_in_answer = !view.settings.temporary;
        agreement.limit(&mut profile);

        let device = (plan.caller.id.clone(), plan.contents.info.client_id.clone());
        let earlier = self.earlier_legs(plan, &device);
        if occasion.quorum > 1 && (1..=earlier.len()).contains(&view.participants) {
            // Nobody is there but the caller's former self, so the call must start afresh.
            self.end_without(&plan.call, earlier.len() + 1).await;
            return Err(Failure::Raced(ControlError::NoSuchCall));
        }
        admission.limit = admission.limit.map(|limit| limit + earlier.len());
        let record = Record {
            front: self.config.gateway.clone(),
            device,
            occasion: occasion.clone(),
            dialog,
            protocol: server.flow.protocol,
            mcptt: plan.contents.mcptt,
            timer,
            sdp: Description::default(),
            urgency: view.urgency,
        };
        let talkers = if plan.constituent { plan.contents.talkers.clone() } else { Vec::new() };
        let (join, full) = (Join { profile, transport, talkers }, admission.limit);

        match Leg::admit(self, &plan.call, record, join, admission).await {
            Ok(leg) => {
                for id in earlier {
                    // If this fails, the old leg's session timer removes it.
                    let _ = self.execute(&plan.call, Command::Leave(id)).await;
                }
                Ok((leg, found))
            }
            Err(error) => {
                self.end_without(&plan.call, occasion.quorum.min(1)).await;
                Err(match error {
                    ControlError::NoSuchCall | ControlError::Conflict(_) => Failure::Raced(error),
                    ControlError::Limit(_) if full.is_some() => refusal::TOO_MANY.into(),
                    error => error.into(),
                })
            }
        }
    }

    /// A radio that calls again has lost its earlier dialog, as by a restart. The new one replaces it.
    fn earlier_legs(&self, plan: &Plan, device: &(Identity, Option<String>)) -> Vec<ParticipantId> {
        let roster = self.roster.borrow();
        let legs = roster.of_user(&plan.call, &device.0).filter(|leg| leg.device == *device);
        legs.map(|leg| leg.participant.clone()).collect()
    }

    /// The running call, or else a new one.
    async fn find(self: &Rc<Self>, plan: &Plan) -> Result<Found, Failure> {
        let (call, member) =
            (&plan.call, plan.group().and_then(|it| it.members.get(&plan.caller.id)));
        let running = match member {
            Some(_) => self.call(call, Command::Get).await.map(|(view, _)| view),
            None => Err(ControlError::NoSuchCall),
        };
        let running = match running {
            Ok(view) if view.state == GeneralState::Releasing => {
                return Err(Failure::Raced(ControlError::NoSuchCall));
            }
            Err(ControlError::NoSuchCall) => None,
            running => Some(running?),
        };
        let starts = running.as_ref().is_none_or(|view| view.participants == 0);
        match member {
            Some(member) if starts && plan.settings.kind != CallKind::Chat => {
                member.may_initiate.then_some(()).ok_or(refusal::MAY_NOT_INITIATE)?;
            }
            Some(member) => member.may_join.then_some(()).ok_or(refusal::MAY_NOT_JOIN)?,
            None => {}
        }
        let shared = if running.is_some() { self.occasion(plan).await? } else { None };
        let format = shared
            .as_ref()
            .map_or_else(|| choose(&plan.offer, &self.config.codecs), |it| Ok(it.format.clone()))?;
        let (view, new) = match running {
            Some(view) => (view, false),
            None => {
                Agreement::new(&plan.offer, &format, plan.settings.protected_media)?;
                match self.call(call, Command::Create(plan.settings.clone().into())).await {
                    Err(error @ ControlError::Conflict(_)) => return Err(Failure::Raced(error)),
                    created => created?,
                }
            }
        };
        let invitations = starts.then(|| Invitations::reserve(self, call, new)).flatten();
        let occasion = shared.unwrap_or_else(|| {
            // A call with other settings was created through the API, and is ended through it too.
            let mut usual = plan.settings.clone();
            usual.urgency = view.settings.urgency;
            let ours = usual == view.settings;
            let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
            let longest = plan.group().and_then(|group| group.max_duration).filter(|_| ours);
            Occasion {
                group: plan.group().map(|group| group.id.clone()),
                format,
                protected: view.settings.protected_media,
                quorum: if ours { 1 + usize::from(usual.kind != CallKind::Chat) } else { 0 },
                broadcast: ours && usual.broadcast,
                ends_at: longest.map(|longest| (now + longest).as_secs() + 1),
            }
        });
        Ok(Found { view, occasion, invitations })
    }

    /// What the call's SIP legs have agreed on, if it has any.
    async fn occasion(&self, plan: &Plan) -> Result<Option<Occasion>, Failure> {
        match self.dialogs(&plan.call, None, 1).await {
            Err(error @ ControlError::NoSuchCall) => Err(Failure::Raced(error)),
            page => Ok(page?
                .first()
                .and_then(|(_, annex)| restoring::read(annex))
                .map(|it| it.occasion)),
        }
    }

    /// Invites the others if the caller has started the call, and makes its 200 OK when that is due.
    async fn complete(
        self: &Rc<Self>,
        server: &mut Server,
        plan: &Rc<Plan>,
        leg: &mut Leg,
        found: Found,
    ) -> Result<Message, Refusal> {
        let agreement =
            Agreement::new(&plan.offer, &found.occasion.format, found.occasion.protected)?;
        let profile = &leg.view.member.profile;
        let mut implicit = profile.implicit_request;
        if is_upgrade(plan, &found) {
            implicit =
                !profile.receive_only && agreement.floor().is_some_and(|it| it.implicit_request);
            leg.set_urgency(plan.settings.urgency, implicit).await?;
        }

        let mut response = self.introduce(server.response(200), &plan.call, server.flow.protocol);
        let settings = &found.view.settings;
        let mut note = None;
        match found.invitations {
            Some(_) if settings.kind == CallKind::Chat && settings.temporary => {
                self.execute(&plan.call, Command::FinishInitialising).await?;
            }
            _ if settings.kind == CallKind::Chat => {}
            Some(invitations) => {
                let answer_mode = server.request.header("Answer-Mode").map(str::to_owned);
                let progress = invitations.start(
                    Rc::clone(plan),
                    found.view.clone(),
                    found.occasion,
                    answer_mode,
                );
                if settings.setup == Setup::Unconfirmed && !progress.has_required() {
                    response = response.with("P-Answer-State", "Unconfirmed");
                } else {
                    note = progress.wait(leg, server, plan).await?;
                    leg.reload().await?;
                }
            }
            None => note = Some(refusal::ALREADY_RUNNING),
        }

        leg.record.sdp =
            agreement.answer((&leg.view, &leg.annex), implicit, &Description::default());
        let response =
            response.with_each("Warning", note.map(|note| warning(self.stack.host(), note.1)));
        let response = leg.record.timer.grant(&server.request, response);
        let info = plan.contents.mcptt.then(|| {
            let mut info = Info::default();
            info.session_type = Some(session_type(settings.kind).into());
            info
        });
        Ok(attach(response, &leg.record.sdp, info, (Urgency::Normal, leg.record.urgency)))
    }
}

/// The caller declares an urgency in a call that it has not started with it.
fn is_upgrade(plan: &Plan, found: &Found) -> bool {
    let (asked, current) = (plan.settings.urgency, found.view.urgency);
    asked > current || asked == current && asked != Urgency::Normal && found.invitations.is_none()
}

pub(super) fn session_type(kind: CallKind) -> &'static str {
    match kind {
        CallKind::Prearranged => "prearranged",
        CallKind::Chat => "chat",
        CallKind::Private => "private",
        CallKind::AmbientListening(_) => "ambient-listening",
    }
}
