//! Joining a call, or taking over the participant that an earlier connection has left in it.

use std::net::SocketAddr;

use mcptt_floor::{CallKind, Urgency};
use mcptt_proto::control::{
    Amendment, CallView, Command, ControlError, Endpoints, Join, Negotiated, ParticipantView,
    Transport,
};
use mcptt_service::Refusal;
use mcptt_wire::Ssrc;

use super::{Failure, Membership, News};
use crate::leg::{ENCODING, LocalRadio, Sockets};
use crate::protocol::End;

impl Membership<'_> {
    /// Joins the call, if there is one or this browser is to start one.
    pub(super) async fn enter(&mut self, running: Option<Box<CallView>>) -> Result<(), Failure> {
        if running.as_ref().map_or(self.rights.protects_media, |it| it.settings.protected_media) {
            let why = "this group's voice is encrypted end to end, which a browser cannot do";
            return Err(End::refused(why).into());
        }
        if let Some(view) = &running
            && let Some(earlier) = self.participant().await?
        {
            self.rights.check_stay(earlier.member.profile.initiator)?;
            return self.join(view, Some(earlier), false).await;
        }
        let invites = match (self.rights.check_entry(running.as_deref()), self.wants_call) {
            (Ok(starts), _) if !starts || !self.rights.invites() => false,
            (Ok(_), Some(_)) => true,
            (Ok(_) | Err(Refusal::MayNotStart), None) => {
                self.tell(News::Waiting).await;
                return Ok(());
            }
            (Err(refusal @ Refusal::MayNotStart), Some(_)) => {
                self.tell(News::Problem(refusal.to_string())).await;
                self.tell(News::NoCall).await;
                return Ok(());
            }
            (Err(refusal), _) => return Err(refusal.into()),
        };
        let view = match running {
            Some(view) => view,
            None => self.create().await?,
        };
        self.join(&view, None, invites).await
    }

    async fn create(&mut self) -> Result<Box<CallView>, Failure> {
        let group = self.rights.group.as_ref().ok_or_else(|| End::refused("the call has ended"))?;
        let (call, mut settings) = (&self.listener.call, group.settings.clone());
        // From the start, since an emergency is admitted where other calls are not.
        settings.urgency = match self.has_alert() && self.rights.may_emergency {
            true => Urgency::Emergency,
            false => self.wants_call.unwrap_or(settings.urgency),
        };
        let (view, _) = self.service.start_call(call, &self.rights, settings).await?;
        self.note_urgency(Some(&view));
        // A browser brings no constituent groups for the floor to wait for.
        if view.settings.temporary {
            self.service.control.execute(call, Command::FinishInitialising).await?;
        }
        Ok(view)
    }

    /// If it `invites`, it is the call's initiator, and the group's other members are rung. A call for
    /// help does not wait for them.
    pub(super) async fn join(
        &mut self,
        call: &CallView,
        earlier: Option<Box<ParticipantView>>,
        invites: bool,
    ) -> Result<(), Failure> {
        if !matches!(call.settings.kind, CallKind::Chat | CallKind::Prearranged) {
            return Err(End::refused("a private call cannot be joined").into());
        }
        let settings = &self.radios.settings;
        let is_here = call.gateway == self.service.settings.gateway.id;
        let (bound_ip, known_ip) = match is_here {
            true => (settings.local_ip, settings.local_ip),
            false => (settings.media_ip, settings.advertised_ip),
        };
        let no_sockets = |error| ControlError::Limit(format!("the gateway has no socket: {error}"));
        let sockets = Sockets::bind(bound_ip).await.map_err(no_sockets)?;
        let own = self
            .admit(call, sockets.endpoints(known_ip).map_err(no_sockets)?, earlier, invites)
            .await?;

        let ports = own.local.ok_or(ControlError::InTransit)?;
        // The address that radios are given may be a NAT's, or one that Docker publishes.
        let reach =
            |it: SocketAddr| if is_here { (settings.local_ip, it.port()).into() } else { it };
        let server = Endpoints { floor: reach(ports.floor), media: reach(ports.media) };
        let ssrc = own.granted.or(own.member.profile.ssrc).ok_or(ControlError::Crashed)?;
        let leg = LocalRadio::new(sockets, server, ports.media.ip(), ssrc, own.granted.is_some());

        self.joined = Some((ports, self.rights.profile(&call.settings)));
        self.is_calling = invites && call.urgency == Urgency::Normal;
        self.tell_status().await;
        self.tell(News::Joined { leg: leg.into(), is_calling: self.is_calling }).await;
        if let Some(group) = self.rights.group.as_ref().filter(|_| invites) {
            self.service.ring(&group.id, &self.rights.person.id);
        }
        Ok(())
    }

    async fn admit(
        &self,
        call: &CallView,
        own: Endpoints,
        earlier: Option<Box<ParticipantView>>,
        is_initiator: bool,
    ) -> Result<Box<ParticipantView>, Failure> {
        let (id, mut profile) =
            (self.listener.participant.clone(), self.rights.profile(&call.settings));
        if earlier.as_ref().is_some_and(|it| it.member.profile.mcptt_id != profile.mcptt_id) {
            return Err(End::refused("another user has this radio's ID").into());
        }
        let transport =
            Transport { floor: Some(own.floor), media: Some(own.media), ..Transport::default() };
        let revision = earlier.as_ref().map_or(0, |it| it.revision.saturating_add(1));
        let negotiated = Negotiated { codec: Some(ENCODING), revision, ..Negotiated::default() };
        // Before asking, since the answer may be lost.
        self.revision.set(Some(revision));
        Ok(match earlier {
            // It keeps the floor, or its place in the queue.
            Some(earlier) => {
                profile.ssrc = earlier.member.profile.ssrc;
                let change =
                    Amendment { id, transport, negotiated, profile: Some(profile), voice: None };
                self.service.control.amend(&self.listener.call, change).await?
            }
            None => {
                (profile.ssrc, profile.initiator) = (Some(Ssrc(fastrand::u32(1..))), is_initiator);
                let join = Join { negotiated, ..Join::new(id, profile, transport) };
                let urgency = self.wants_call.unwrap_or(Urgency::Normal);
                self.service.join(&self.listener.call, &self.rights, join, (0, urgency)).await?
            }
        })
    }
}
