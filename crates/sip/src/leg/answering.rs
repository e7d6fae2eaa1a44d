//! The peer's requests within a dialog.

use mcptt_cluster::control::Command;
use mcptt_documents::Info;
use mcptt_floor::{Role, Urgency};
use mcptt_ua::sdp::Description;
use mcptt_ua::{Message, Server};
use tokio::task::spawn_local;
use tokio::time::Instant;

use super::{End, Leg, RETRY_AFTER, SessionTimer, Step};
use crate::contents::{Contents, attach};
use crate::front::not_allowed;
use crate::negotiation::{Agreement, offer_again};
use crate::refusal::Refusal;
use crate::setup::{may_declare, source};

impl Leg {
    /// Answers what comes before the dialog is confirmed, until that is a BYE (RFC 3261 clause 15).
    pub(crate) async fn early_bye(&mut self) {
        while let Some(server) = self.seat.requests.recv().await {
            if server.request.is("BYE") {
                let response = server.response(200);
                return server.conclude(response);
            }
            self.front().refuse(
                server,
                &Refusal::new(500, "the call is not answered yet").with("Retry-After", 1),
            );
        }
    }

    pub(super) async fn handle_request(&mut self, server: Server) -> Step {
        let outcome = match server.request.method() {
            _ if !self.record.dialog.admit(&server.request) => {
                Err(Refusal::new(500, "CSeq is out of order"))
            }
            "BYE" => return Err(End::Bye(server.into())),
            "INVITE" | "UPDATE" => return self.handle_refresh(server).await,
            "INFO" | "MESSAGE" => self.take_talkers(&server.request).await,
            "OPTIONS" => Ok(()),
            _ => Err(not_allowed()),
        };
        match outcome {
            Ok(()) => {
                let response = server.response(200);
                server.conclude(response);
            }
            Err(refusal) => self.front().refuse(server, &refusal),
        }
        Ok(())
    }

    /// A constituent group's floor request bodies.
    async fn take_talkers(&self, request: &Message) -> Result<(), Refusal> {
        for talker in Contents::of(request)?.talkers {
            if self.view.member.profile.role != Role::Constituent {
                return Err(Refusal::new(403, "only a constituent group may name a talker"));
            }
            self.front()
                .execute(self.call(), Command::FloorRequestBody(self.view.id.clone(), talker))
                .await?;
        }
        Ok(())
    }

    async fn handle_refresh(&mut self, mut server: Server) -> Step {
        if server.request.is("INVITE") {
            server.send(server.response(100)).await;
        }
        let before = self.record.clone();
        let (response, offered) = match self.renegotiate(&server).await {
            Ok(accepted) => accepted,
            Err(refusal) => {
                self.front().refuse(server, &refusal);
                return Ok(());
            }
        };
        (self.refreshed, self.stranger) = (Instant::now(), false);
        if server.request.is("INVITE") {
            self.unacknowledged = Some((spawn_local(server.finish(response)), offered));
        } else {
            server.conclude(response);
        }
        if self.record == before { Ok(()) } else { self.save().await }
    }

    /// The 2xx to a re-INVITE or an UPDATE, and whether its SDP is an offer.
    async fn renegotiate(&mut self, server: &Server) -> Result<(Message, bool), Refusal> {
        let (request, contents) = (&server.request, Contents::of(&server.request)?);
        let negotiates = request.is("INVITE") || contents.sdp.is_some();
        if negotiates && self.asking.as_ref().is_some_and(|it| it.offer.is_some()) {
            return Err(Refusal::new(491, ""));
        }
        let mut timer =
            SessionTimer::requested(request, self.front().config.session_time.as_secs())?;
        timer.by_update |= self.record.timer.by_update;
        let occasion = self.record.occasion.clone();
        let agree = |offer| Agreement::new(offer, &occasion.format, occasion.protected);
        let agreement = contents.sdp.as_ref().map(agree).transpose()?;

        // TS 24.380 14.5: in a later offer, only an upgrade carries an implicit floor request.
        let asks =
            agreement.as_ref().and_then(Agreement::floor).is_some_and(|it| it.implicit_request);
        let current = match contents.info.emergency.or(contents.info.imminent_peril) {
            // A right is checked against the call as it is, not as we last heard.
            Some(_) => self.front().call(self.call(), Command::Get).await?.0.urgency,
            None => self.record.urgency,
        };
        let wanted = contents.urgency(current).filter(|wanted| *wanted != current || asks);
        let implicit = asks && wanted > Some(Urgency::Normal);
        if let Some(wanted) = wanted {
            let group = occasion.group.as_ref().map(|id| self.front().directory.known_group(id));
            let caller = self.front().caller(self.record.device.0.clone());
            may_declare(&caller, group.as_ref().map(Option::as_deref), wanted.max(current))?;
        }
        if let Some(agreement) = &agreement {
            self.adopt(agreement, source(request, server.flow)).await?;
        }
        if negotiates {
            // Its NAT may have moved it, though its SDP is the same. The dialog is good either way.
            let _ = self.front().execute(self.call(), Command::Relearn(self.view.id.clone())).await;
        }
        if let Some(wanted) = wanted {
            self.set_urgency(wanted, implicit).await?;
        }

        let sdp = match (&agreement, self.view.local) {
            (Some(agreement), _) => {
                Some(agreement.answer((&self.view, &self.annex), implicit, &self.record.sdp))
            }
            (None, Some(local)) if negotiates => Some(offer_again(&self.record.sdp, local)),
            (None, _) => None,
        };
        let on_the_path = request.list("Via").count() == 1;
        self.record.dialog.retarget(request, on_the_path.then_some(server.flow));
        self.record.timer = timer;
        let response =
            self.front().introduce(server.response(200), self.call(), self.record.protocol);
        let response = timer.grant(request, response);
        let Some(sdp) = sdp else { return Ok((response, false)) };
        let urgency = self.record.urgency;
        let response =
            attach(response, &sdp, contents.mcptt.then(Info::default), (current, urgency));
        self.record.sdp = sdp;
        Ok((response, agreement.is_none()))
    }

    /// Upgrades the call or cancels an upgrade, for this leg's user, who needs no telling.
    pub(crate) async fn set_urgency(
        &mut self,
        urgency: Urgency,
        implicit: bool,
    ) -> Result<(), Refusal> {
        let command = Command::SetUrgency(urgency, implicit.then(|| self.view.id.clone()));
        self.front().execute(self.call(), command).await?;
        self.record.urgency = urgency;
        self.seat.handle.urgency.set(urgency);
        Ok(self.reload().await?)
    }

    /// Makes the participant what the peer's SDP says.
    async fn adopt(
        &mut self,
        agreement: &Agreement<'_>,
        source: Option<std::net::IpAddr>,
    ) -> Result<(), Refusal> {
        let (mut transport, mut annex) = (self.view.transport.clone(), self.annex.clone());
        agreement.apply(&mut transport, &mut annex, source);
        if transport.floor.is_some() && self.view.transport.floor.is_none() {
            // Its rights and its key were settled for a leg without one.
            return Err(Refusal::new(488, "floor control cannot be added to a dialog: call again"));
        }
        if transport != self.view.transport || annex != self.annex {
            self.amend(transport, annex).await?;
        }
        Ok(())
    }

    /// Takes the peer's answer to an offer of ours.
    pub(super) async fn take_answer(&mut self, message: &Message) -> Step {
        let answer: Option<Description> =
            Contents::of(message).ok().and_then(|contents| contents.sdp);
        // Some peers leave it out when nothing has changed.
        let Some(answer) = answer else { return Ok(()) };
        let occasion = &self.record.occasion;
        let agreement = Agreement::new(&answer, &occasion.format, occasion.protected)
            .map_err(|_| End::Failed)?;
        match self.adopt(&agreement, None).await {
            Err(refusal) if refusal.status == 488 => Err(End::Failed),
            Err(_) => {
                // Its new address could not be stored, so it is asked again.
                (self.stranger, self.quiet_until) = (true, Instant::now() + RETRY_AFTER);
                Ok(())
            }
            Ok(()) => Ok(()),
        }
    }

    pub(super) async fn handle_ack(&mut self, ack: Option<Message>) -> Step {
        let (_, offered) = self.unacknowledged.take().expect("it was waited for");
        // RFC 3261 13.3.1.4.
        let ack = ack.ok_or(End::Failed)?;
        if offered {
            self.take_answer(&ack).await?;
        }
        if self.annex.revision == 0 {
            // Floor messages that came before our answer may have found nobody listening.
            if self.record.sdp.floor().is_some_and(|floor| !floor.granted) {
                let _ =
                    self.front().execute(self.call(), Command::Restate(self.view.id.clone())).await;
            }
            self.save().await?;
        }
        Ok(())
    }
}
