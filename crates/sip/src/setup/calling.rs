//! A caller's INVITE: joining its call, and answering.

use std::rc::Rc;
use std::time::Duration;

use mcptt_cluster::ParticipantId;
use mcptt_cluster::control::{Admission, Command, ControlError, Join, Transport, VoiceTerms};
use mcptt_documents::{Identity, Info};
use mcptt_floor::{CallKind, Mode, Role, Setup, Urgency};
use mcptt_ua::sdp::Description;
use mcptt_ua::{Dialog, Message, Server};
use tokio::time::{Instant, sleep};

use super::finding::{Failure, Found};
use super::plan::Plan;
use super::{rights, source};
use crate::access::Caller;
use crate::contents::attach;
use crate::front::Front;
use crate::leg::{Leg, Record, SessionTimer, Side};
use crate::negotiation::{self, Agreement};
use crate::refusal::{self, Refusal, Standard, warning};

/// A call may be ending, or be started by another caller with another codec, just as we come.
const ATTEMPTS: u32 = 4;
const RETRY_AFTER: Duration = Duration::from_millis(25);

impl Front {
    pub(crate) async fn answer_invite(self: Rc<Self>, mut server: Server, caller: Caller) {
        let arrived = Instant::now();
        server.send(server.response(100)).await;
        match self.set_up(&mut server, caller).await {
            Ok((leg, response, offered)) => {
                self.metrics.setup_time.observe(arrived.elapsed().as_secs_f64());
                leg.accept(server, response, offered).await;
            }
            Err(refusal) => self.refuse(server, &refusal),
        }
    }

    /// The caller's leg, its 2xx, and whether that has an offer.
    async fn set_up(
        self: &Rc<Self>,
        server: &mut Server,
        caller: Caller,
    ) -> Result<(Box<Leg>, Message, bool), Refusal> {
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
            Ok(response) => Ok((leg, response, plan.offer.is_none())),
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
        let mut admission = Admission::default();
        let may_have_floor = plan.offer.as_ref().is_none_or(|offer| offer.floor().is_some());
        if may_have_floor && plan.settings.mode != Mode::Uncontrolled {
            admission.annex.floor_key = self.floor_key(&plan.caller, group).await?;
        }
        admission.limit = group.and_then(|group| group.max_participants);

        let mut found = self.find(plan).await?;
        let mut transport = Transport::default();
        transport.signalling_ip = source(request, server.flow);
        transport.release_13 = plan.caller.user.as_ref().is_some_and(|user| user.release_13);
        let settings = &found.view.settings;
        let mut profile = rights::profile(&plan.caller, group, settings);
        (profile.initiator, profile.privacy) = (found.invitations.is_some(), plan.anonymous);
        profile.role = if plan.constituent { Role::Constituent } else { Role::Client };
        profile.functional_alias.clone_from(&plan.alias);
        let mut voice = VoiceTerms::default();
        if let Some(offer) = &plan.offer {
            let agreement =
                Agreement::new(offer, &found.occasion.format, found.occasion.protected)?;
            agreement.apply(&mut transport, &mut admission.annex, None);
            profile.receive_only |=
                transport.floor.is_none() && settings.mode != Mode::Uncontrolled;
            // A request that comes with an upgrade is made once the call has been upgraded.
            profile.implicit_request = !is_upgrade(plan, &found) && !profile.receive_only;
            profile.granted_in_answer = !settings.temporary;
            agreement.limit(&mut profile);
            voice = agreement.offered_voice();
            found.occasion.format = agreement.common;
        } else if found.has_codec {
            admission.annex.codec = Some(found.occasion.format.family());
        }

        let Found { view, occasion, .. } = &found;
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

        match Leg::admit(self, &plan.call, Side::Caller, record, (join, admission, voice)).await {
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
                    ControlError::Limit(why) if full.is_some() && why.ends_with("participants") => {
                        refusal::TOO_MANY.into()
                    }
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

    /// Makes the caller's 200 OK, when that is due.
    async fn complete(
        self: &Rc<Self>,
        server: &mut Server,
        plan: &Rc<Plan>,
        leg: &mut Leg,
        found: Found,
    ) -> Result<Message, Refusal> {
        let Found { view, occasion, .. } = &found;
        let agree = |offer| Agreement::new(offer, &occasion.format, occasion.protected);
        let agreement = plan.offer.as_ref().map(agree).transpose()?;
        let profile = &leg.view.member.profile;
        let mut implicit = profile.implicit_request;
        if is_upgrade(plan, &found) {
            let asks =
                agreement.as_ref().and_then(Agreement::floor).is_some_and(|it| it.implicit_request);
            implicit = asks && !profile.receive_only;
            leg.set_urgency(plan.settings.urgency, implicit).await?;
        }

        let settings = &view.settings;
        let (note, confirmed) = self.bring_others(server, plan, leg, &found).await?;
        leg.record.sdp = match &agreement {
            Some(agreement) => {
                agreement.answer((&leg.view, &leg.annex), implicit, &Description::default())
            }
            None => self.offer_to_caller(plan, leg, &found).await?,
        };
        let secure = server.request.uri().to_ascii_lowercase().starts_with("sips:")
            || leg.record.dialog.is_secure();
        let response = self
            .introduce(server.response(200), &plan.call, server.flow.protocol, secure)
            .with_each("P-Answer-State", (!confirmed).then_some("Unconfirmed"))
            .with_each("Warning", note.map(|note| warning(self.stack.host(), note.1)));
        let response = leg.record.timer.grant(&server.request, response);
        let info = plan.contents.mcptt.then(|| {
            let mut info = Info::default();
            info.session_type = Some(session_type(settings.kind).into());
            info
        });
        Ok(attach(response, &leg.record.sdp, info, (Urgency::Normal, leg.record.urgency)))
    }

    /// Invites the others if the caller has started the call, and opens the floor when the caller can
    /// be answered. Returns the answer's warning, and whether it is confirmed that anyone is there.
    async fn bring_others(
        self: &Rc<Self>,
        server: &mut Server,
        plan: &Rc<Plan>,
        leg: &mut Leg,
        found: &Found,
    ) -> Result<(Option<Standard>, bool), Refusal> {
        let settings = &found.view.settings;
        let is_chat = settings.kind == CallKind::Chat;
        let Some(invitations) = found.invitations.clone() else {
            return Ok(((!is_chat).then_some(refusal::ALREADY_RUNNING), true));
        };
        if is_chat {
            if settings.temporary {
                self.execute(&plan.call, Command::FinishInitialising).await?;
            }
            return Ok((None, true));
        }
        let answer_mode = server.request.header("Answer-Mode").map(str::to_owned);
        let progress = invitations.start(Rc::clone(plan), found, answer_mode);
        // A caller who has made no offer can be given one only when the codec is known.
        let waits =
            settings.setup == Setup::Confirmed || progress.has_required() || !found.has_codec;
        let note = if waits { progress.wait(leg, server, plan).await? } else { None };
        if settings.temporary {
            progress.open_floor_when_formed();
        } else {
            self.execute(&plan.call, Command::FinishInitialising).await?;
        }
        leg.reload().await?;
        leg.record.occasion.start_clock(plan.group());
        Ok((note, waits))
    }

    async fn offer_to_caller(
        &self,
        plan: &Plan,
        leg: &mut Leg,
        found: &Found,
    ) -> Result<Description, Refusal> {
        let format = match found.has_codec {
            true => Some(found.occasion.format.clone()),
            false => self.agreed(&plan.call).await?.map(|(occasion, _)| occasion.format),
        };
        let formats = format.map_or_else(|| self.all_formats(), |format| vec![format]);
        let local = leg.view.local.ok_or(ControlError::Crashed)?;
        let controlled = found.view.settings.mode != Mode::Uncontrolled;
        let profile = controlled.then_some(&leg.view.member.profile);
        Ok(negotiation::offer(local, formats, found.occasion.protected, profile))
    }
}

/// The caller makes the call more urgent than it is. To join a running emergency is no upgrade, and
/// pre-empts nobody (6.3.5.2.2, NOTE 5).
fn is_upgrade(plan: &Plan, found: &Found) -> bool {
    plan.settings.urgency > found.view.urgency
}

pub(super) fn session_type(kind: CallKind) -> &'static str {
    match kind {
        CallKind::Prearranged => "prearranged",
        CallKind::Chat => "chat",
        CallKind::Private => "private",
        CallKind::AmbientListening(_) => "ambient-listening",
    }
}
