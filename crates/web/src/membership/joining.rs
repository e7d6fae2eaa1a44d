//! Joining a call, or taking over the participant that an earlier connection has left in it.

use std::net::SocketAddr;

use mcptt_floor::{CallKind, Settings, Urgency};
use mcptt_host::now;
use mcptt_proto::control::{Admission, CallView, Command, ControlError, Endpoints, Join, ParticipantView, Transport};
use mcptt_service::BROWSER_JOIN_TIME;
use mcptt_wire::Ssrc;
use tokio::time::Instant;

use crate::leg::{ENCODING, LocalRadio, Sockets};
use crate::protocol::End;
use super::{Failure, Membership, News};

impl Membership<'_> {
    pub(super) async fn create(&self, settings: Settings) -> Result<Box<CallView>, ControlError> {
        let view = self.call(Command::Create(settings.into())).await?;
        // A browser brings no constituent groups for the floor to wait for.
        if view.settings.temporary {
            self.call(Command::FinishInitialising).await
        } else {
            Ok(view)
        }
    }

    /// If it `invites`, it is the call's initiator, and the group's other members are rung. A call for
    /// help does not wait for them.
    pub(super) async fn join(&mut self, call: &CallView, invites: bool) -> Result<(), Failure> {
        if !matches!(call.settings.kind, CallKind::Chat | CallKind::Prearranged) {
            return Err(End::refused("a private call cannot be joined").into());
        }
        let settings = &self.radios.settings;
        let is_here = call.gateway == settings.gateway;
        let (bound_ip, known_ip) = match is_here {
            true => (settings.local_ip, settings.local_ip),
            false => (settings.media_ip, settings.advertised_ip),
        };
        let no_sockets = |error| ControlError::Limit(format!("the gateway has no socket: {error}"));
        let sockets = Sockets::bind(bound_ip).await.map_err(no_sockets)?;
        let own =
            self.admit(call, sockets.endpoints(known_ip).map_err(no_sockets)?, invites).await?;

        let ports = own.local.ok_or(ControlError::InTransit)?;
        // The address that radios are given may be a NAT's, or one that Docker publishes.
        let reach =
            |it: SocketAddr| if is_here { (settings.local_ip, it.port()).into() } else { it };
        let server = Endpoints { floor: reach(ports.floor), media: reach(ports.media) };
        let ssrc = own.granted.or(own.member.profile.ssrc).ok_or(ControlError::Crashed)?;
        let leg = LocalRadio::new(sockets, server, ports.media.ip(), ssrc, own.granted.is_some());

        self.joined = Some((ports, self.person.profile(&self.rights, &call.settings)));
        self.is_calling = invites && call.urgency == Urgency::Normal;
        self.tell_status().await;
        self.tell(News::Joined { leg: leg.into(), is_calling: self.is_calling }).await;
        if let Some(group) = self.rights.group.as_ref().filter(|_| invites) {
            let started = (group.id.clone(), self.person.id.clone());
            let is_ringing = self.radios.services.started_calls.try_send(started).is_ok();
            self.gives_up_at = (!is_ringing).then(|| Instant::now() + BROWSER_JOIN_TIME);
            self.look_after(BROWSER_JOIN_TIME);
        }
        Ok(())
    }

    async fn admit(
        &self,
        call: &CallView,
        own: Endpoints,
        is_initiator: bool,
    ) -> Result<Box<ParticipantView>, Failure> {
        let id = self.browser.participant.clone();
        let mut profile = self.person.profile(&self.rights, &call.settings);
        let transport = Transport { floor: Some(own.floor), media: Some(own.media), ..Transport::default() };
        let mut admission = Admission::default();
        admission.negotiated.codec = Some(ENCODING.name().into());
        admission.negotiated.revision = now();

        let command = match self.participant(Command::GetParticipant(id.clone())).await {
            Ok(earlier) if earlier.member.profile.mcptt_id != profile.mcptt_id => {
                return Err(End::refused("another user has this radio's ID").into());
            }
            // It keeps the floor, or its place in the queue.
            Ok(earlier) => {
                profile.ssrc = earlier.member.profile.ssrc;
                let (negotiated, voice) = (admission.negotiated.into(), Default::default());
                Command::Renegotiate(id, transport.into(), negotiated, profile.into(), voice)
            }
            Err(ControlError::NoSuchParticipant) => {
                profile.ssrc = Some(Ssrc(fastrand::u32(1..)));
                profile.initiator = is_initiator;
                admission.limit = self.rights.group.as_ref().and_then(|it| it.max_participants);
                let join = Join { profile, transport, talkers: Vec::new() };
                Command::Admit(id, join.into(), admission.into())
            }
            Err(error) => return Err(error.into()),
        };
        Ok(self.participant(command).await?)
    }
}
