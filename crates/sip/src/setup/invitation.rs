//! Inviting one user.

use std::rc::Rc;

use mcptt_cluster::control::{Admission, CallView, Command, ControlError, Join, Reply, Transport};
use mcptt_documents::Info;
use mcptt_floor::{CallKind, Mode, Profile, Role, Urgency};
use mcptt_ua::sdp::{Audio, Description};
use mcptt_ua::{Dialog, FEATURE_TAGS, Flow, Message, token};
use mcptt_wire::ANONYMOUS;
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep_until};

use super::calling::session_type;
use super::inviting::Invitations;
use super::plan::{Plan, is_constituent};
use super::rights;
use crate::access::Caller;
use crate::contents::{Contents, attach};
use crate::front::Front;
use crate::leg::{Leg, Occasion, Record, SessionTimer};
use crate::negotiation::{self, Agreement};
use crate::refusal::Refusal;
use crate::registrar::Contact;

/// What all the invitations to one call have in common.
pub(super) struct Round {
    pub(super) invitations: Rc<Invitations>,
    pub(super) plan: Rc<Plan>,
    pub(super) view: Box<CallView>,
    pub(super) occasion: Occasion,
    /// The caller's Answer-Mode (RFC 5373).
    pub(super) answer_mode: Option<String>,
}

/// One user's INVITE, which may have to be sent again in another form.
struct Attempt<'a> {
    invitee: &'a Caller,
    contact: Contact,
    flow: Flow,
    offer: Description,
    timer: SessionTimer,
}

impl Attempt<'_> {
    /// The flow, if it leads to the user itself or to a proxy that asked to stay on the way.
    fn lasting_flow(&self) -> Option<Flow> {
        self.contact.flow.map(|_| self.flow)
    }
}

impl Round {
    fn front(&self) -> &Rc<Front> {
        &self.invitations.front
    }

    pub(super) async fn invite(&self, invitee: &Caller) -> Result<(), Refusal> {
        let (front, plan, settings) = (self.front(), &self.plan, &self.view.settings);
        let contact = self.locate(invitee).await?;
        let flow = front.stack.route(&contact.uri, &contact.path, contact.flow).await;
        let flow = flow.ok_or_else(|| Refusal::new(480, "its address cannot be reached"))?;
        let (mut admission, controlled) =
            (Admission::default(), settings.mode != Mode::Uncontrolled);
        if controlled {
            admission.annex.floor_key = front.floor_key(invitee, plan.group()).await?;
        }
        admission.limit = plan.group().and_then(|group| group.max_participants);

        let ip = flow.peer.ip();
        let nth = *self
            .invitations
            .neighbours
            .borrow_mut()
            .entry(ip)
            .and_modify(|it| *it += 1)
            .or_default();
        let Reply::Ports(local) = front.execute(&plan.call, Command::OfferPorts(ip, nth)).await?
        else {
            return Err(ControlError::Crashed.into());
        };
        admission.offered = Some(local);
        let profile = rights::profile(invitee, plan.group(), settings);
        let mut audio = Audio::new(local.media, self.occasion.format.clone());
        audio.secure = plan.offer.audio().is_some_and(|it| it.secure);
        let offer = negotiation::offer(local, audio, controlled.then_some(&profile));

        let timer = SessionTimer::new(front.config.session_time.as_secs());
        let mut attempt = Attempt { invitee, contact, flow, offer, timer };
        let response = self.ring(&mut attempt).await?;
        let dialog = Dialog::accepted(&response, attempt.lasting_flow());
        let mut dialog = dialog.ok_or_else(|| Refusal::new(502, "its answer has no Contact"))?;
        dialog.acknowledge(&front.stack).await;
        let joined = self.join(attempt, &response, dialog.clone(), profile, admission).await;
        if joined.is_err() {
            let stack = front.stack.clone();
            spawn_local(async move { dialog.hang_up(&stack).await });
        }
        joined
    }

    async fn locate(&self, invitee: &Caller) -> Result<Contact, Refusal> {
        match (self.front().contact(&invitee.id).await, &self.front().config.proxy) {
            (Some(contact), _) => Ok(contact),
            (None, Some(proxy)) => Ok(Contact {
                uri: public_uri(invitee),
                path: vec![proxy.clone()],
                flow: None,
                mcptt: true,
            }),
            (None, None) => Err(Refusal::new(
                if invitee.user.is_some() { 480 } else { 404 },
                "it is not registered",
            )),
        }
    }

    /// Sends the INVITE, and returns its 2xx.
    async fn ring(&self, attempt: &mut Attempt<'_>) -> Result<Message, Refusal> {
        let (front, state) = (self.front(), &self.invitations.state);
        let (deadline, mut changes) = (Instant::now() + front.config.ring_time, state.subscribe());
        let (call_id, tag) = (token(), token());
        for sequence in 1..=3 {
            if state.borrow().abandoned {
                break;
            }
            let invite = self.request(attempt, &call_id, &tag, sequence);
            let mut client = front.stack.request(Some(attempt.flow), invite).await;
            let response = loop {
                let response = tokio::select! {
                    response = client.next() => Some(response),
                    _ = changes.wait_for(|state| state.abandoned) => None,
                    () = sleep_until(deadline) => None,
                };
                match response {
                    Some(response) if response.status() >= 200 => break response,
                    Some(response) if response.status() > 100 => {
                        state
                            .send_if_modified(|state| !std::mem::replace(&mut state.ringing, true));
                    }
                    Some(_) => {}
                    None => {
                        spawn_local(client.abandon(attempt.lasting_flow()));
                        return Err(Refusal::new(480, "it did not answer in time"));
                    }
                }
            };
            match response.status() {
                200..300 => return Ok(response),
                // A softphone behind a proxy, which cannot read a multipart body.
                415 if attempt.contact.mcptt => attempt.contact.mcptt = false,
                422 if attempt.timer.raise(&response) => {}
                status => return Err(Refusal::new(status, "it refused")),
            }
        }
        Err(Refusal::new(480, "the invitation was given up"))
    }

    fn request(&self, attempt: &Attempt<'_>, call_id: &str, tag: &str, sequence: u32) -> Message {
        let (plan, settings, Attempt { invitee, contact, .. }) =
            (&self.plan, &self.view.settings, attempt);
        let caller = (!plan.anonymous).then_some(&plan.caller.id);
        let from =
            self.occasion.group.as_ref().or(caller).map_or(ANONYMOUS.into(), |id| id.to_uri());
        let automatic = self
            .answer_mode
            .as_ref()
            .is_some_and(|mode| mode.to_ascii_lowercase().starts_with("auto"));
        let (answer_header, answer_mode) = match settings.kind {
            CallKind::AmbientListening(_) => ("Priv-Answer-Mode", "Auto"),
            // Without floor control, answering opens the callee's microphone.
            CallKind::Private if !automatic || settings.mode == Mode::Uncontrolled => {
                ("Answer-Mode", "Manual")
            }
            _ => ("Answer-Mode", "Auto"),
        };
        let invite = Message::request("INVITE", &contact.uri)
            .with_each("Route", &contact.path)
            .with("From", format!("<{from}>;tag={tag}"))
            .with("To", format!("<{}>", public_uri(invitee)))
            .with("Call-ID", call_id)
            .with("CSeq", format!("{sequence} INVITE"))
            .with("P-Asserted-Identity", format!("<{from}>"))
            .with_each("Accept-Contact", contact.mcptt.then(|| format!("*;{FEATURE_TAGS}")))
            .with(answer_header, answer_mode);
        let invite = attempt.timer.ask(
            self.front().introduce(invite, &plan.call, attempt.flow.protocol),
            self.front().config.session_time,
        );
        let info = contact.mcptt.then(|| {
            let mut info = Info::default();
            info.session_type = Some(session_type(settings.kind).into());
            (info.request_uri, info.calling_user) = (Some(invitee.id.clone()), caller.cloned());
            (info.calling_group, info.broadcast) =
                (self.occasion.group.clone(), settings.broadcast);
            if let CallKind::AmbientListening(ambient) = settings.kind {
                info.ambient = Some(ambient);
            }
            info
        });
        attach(invite, &attempt.offer, info, (Urgency::Normal, self.view.urgency))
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
        let contents = Contents::of(response)?;
        let answer =
            contents.sdp.as_ref().ok_or_else(|| Refusal::new(488, "its answer has no SDP"))?;
        let agreement = Agreement::new(answer, &self.occasion.format, self.occasion.protected)?;
        let mut transport = Transport::default();
        let source =
            attempt.contact.flow.filter(|_| attempt.contact.path.is_empty()).map(|it| it.peer.ip());
        agreement.apply(&mut transport, &mut admission.annex, source);
        agreement.limit(&mut profile);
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
            occasion: self.occasion.clone(),
            dialog,
            protocol: attempt.flow.protocol,
            mcptt: attempt.contact.mcptt,
            timer: attempt.timer,
            sdp: attempt.offer,
            urgency: self.view.urgency,
        };
        let join = Join { profile, transport, talkers };
        let leg = Leg::admit(front, &plan.call, record, join, admission).await?;
        leg.learn(self.invitations.urgency.get());
        spawn_local(leg.run());
        Ok(())
    }
}

fn public_uri(Caller { id, user }: &Caller) -> String {
    user.as_ref().and_then(|user| user.public.as_ref()).unwrap_or(id).to_uri()
}
