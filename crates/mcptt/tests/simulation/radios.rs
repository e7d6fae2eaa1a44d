//! One call's radios, which take turns to talk and check what they are told.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use mcptt_gateway::Gateway;
use mcptt_proto::control::Endpoints;
use mcptt_radio::{Client, ClientConfig, ClientState, Notification, Output};
use mcptt_testkit::Peer;
use mcptt_testkit::messages::sequence;
use mcptt_wire::{Indicator, Ssrc};

pub(crate) const RADIOS: usize = 4;

pub(crate) struct Radio {
    pub(crate) own: Endpoints,
    pub(crate) server: Endpoints,
    client: Client,
    sequence: Option<u16>,
}

#[derive(Default)]
pub(crate) struct Crew {
    pub(crate) radios: Vec<Radio>,
    /// Who has pressed and not let go, in order. The first is, or is about to be, the talker.
    line: VecDeque<usize>,
    /// When the press or release that is still unanswered was made.
    waiting_since: Option<Duration>,
    pub(crate) grants: usize,
    /// How many radios got the latest voice packet, if one was sent.
    pub(crate) reached: Option<usize>,
    outputs: Vec<(usize, Output)>,
}

impl Radio {
    pub(crate) fn new(own: Endpoints, server: Endpoints) -> Self {
        let mut config = ClientConfig::new(Ssrc(own.media.port().into()));
        config.attempts = u8::MAX;
        Self { own, server, client: Client::new(config), sequence: None }
    }
}

impl Crew {
    pub(crate) fn talker(&self) -> Option<usize> {
        self.radios.iter().position(|radio| radio.client.state() == ClientState::HasPermission)
    }

    /// Perhaps a press or a release. One is made at a time, so that the queue's order is known.
    pub(crate) fn act(&mut self, now: Duration, random: &mut fastrand::Rng) {
        if self.waiting_since.is_some() || random.u8(..30) != 0 {
            return;
        }
        let who = random.usize(..RADIOS);
        let outputs = if self.talker() == Some(who) {
            self.line.pop_front();
            self.radios[who].client.release(now)
        } else if !self.line.contains(&who) {
            self.line.push_back(who);
            self.radios[who].client.press(now, None, Indicator::NORMAL)
        } else {
            return;
        };
        self.waiting_since = Some(now);
        self.outputs.extend(outputs.into_iter().map(|output| (who, output)));
    }

    /// Sends what is due, to a gateway if there is one.
    pub(crate) fn transmit(
        &mut self,
        now: Duration,
        gateway: Option<&Gateway>,
    ) -> Result<(), String> {
        for (who, radio) in self.radios.iter_mut().enumerate() {
            self.outputs.extend(radio.client.handle_timeout(now).into_iter().map(|it| (who, it)));
        }
        for (who, output) in std::mem::take(&mut self.outputs) {
            let Radio { own, server, client, .. } = &self.radios[who];
            match (output, gateway) {
                (Output::Send(message), Some(gateway)) => {
                    gateway.receive(
                        server.floor.port(),
                        own.floor,
                        &message.encode(client.ssrc()).unwrap(),
                    );
                }
                (
                    Output::Notify(
                        what @ (Notification::Revoked(_)
                        | Notification::Denied(_)
                        | Notification::Cancelled),
                    ),
                    _,
                ) => {
                    return Err(format!("radio {who} was told {what:?}"));
                }
                _ => {}
            }
        }
        let talker = self.talker().map(|who| &self.radios[who]);
        if let Some((radio, gateway)) = talker.zip(gateway) {
            gateway.receive(radio.server.media.port(), radio.own.media, &Peer::rtp("on"));
        }
        self.reached = talker.and(Some(0));
        self.check_answers(now)
    }

    fn check_answers(&mut self, now: Duration) -> Result<(), String> {
        let expected = |who| match self.line.iter().position(|waiting| *waiting == who) {
            None => ClientState::NoPermission,
            Some(0) => ClientState::HasPermission,
            Some(_) => ClientState::Queued,
        };
        let states: Vec<_> = self.radios.iter().map(|radio| radio.client.state()).collect();
        match self.waiting_since {
            _ if states.iter().copied().eq((0..RADIOS).map(expected)) => self.waiting_since = None,
            Some(since) if now - since < Duration::from_secs(4) => {}
            _ => {
                return Err(format!(
                    "the radios are {states:?}, but pressed in the order {:?}",
                    self.line
                ));
            }
        }
        Ok(())
    }

    /// A datagram from the gateway, which may be for another call.
    pub(crate) fn receive(
        &mut self,
        now: Duration,
        to: SocketAddr,
        datagram: &[u8],
    ) -> Result<(), String> {
        if self.radios.iter().any(|radio| radio.own.media == to) {
            self.reached = self.reached.map(|count| count + 1);
        }
        let Some(who) = self.radios.iter().position(|radio| radio.own.floor == to) else {
            return Ok(());
        };
        let (radio, message) =
            (&mut self.radios[who], mcptt_wire::decode(datagram).next().unwrap().unwrap().message);
        if let Some(number) = sequence(&message)
            && let Some(last) = radio.sequence.replace(number)
            && number.wrapping_sub(last).cast_signed() <= 0
        {
            return Err(format!("radio {who} got sequence number {number} after {last}"));
        }
        for output in radio.client.handle_message(now, &message) {
            if matches!(output, Output::Notify(Notification::Granted(_))) {
                self.grants += 1;
                if self.line.front() != Some(&who) {
                    return Err(format!("radio {who} was granted out of turn: {:?}", self.line));
                }
            }
            self.outputs.push((who, output));
        }
        Ok(())
    }
}
