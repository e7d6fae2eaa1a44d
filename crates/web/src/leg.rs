//! A browser's participant on the network: two UDP sockets, and a radio's floor machine (TS 24.380 6.2.4).

use std::io;
use std::net::{IpAddr, SocketAddr};

use mcptt_proto::control::Endpoints;
use mcptt_radio::{Client, ClientConfig, ClientState, Notification, Opening, Output};
use mcptt_voice::Encoding;
use mcptt_wire::{Body, Indicator, Message, Ssrc};
use rtp_types::{RtpPacket, RtpPacketBuilder};
use tokio::net::UdpSocket;
use tokio::time::{Instant, sleep_until};

use crate::protocol::Floor;
use crate::talkers::Talkers;

/// What the page sends and plays. A call of browsers and ordinary phones then needs no conversion.
pub(crate) const ENCODING: Encoding = Encoding::Pcmu;
const PAYLOAD_TYPE: u8 = 0;

/// They exist before the participant does, since joining needs their addresses.
pub(crate) struct Sockets {
    floor: UdpSocket,
    media: UdpSocket,
}

impl Sockets {
    pub(crate) async fn bind(ip: IpAddr) -> io::Result<Self> {
        Ok(Self { floor: UdpSocket::bind((ip, 0)).await?, media: UdpSocket::bind((ip, 0)).await? })
    }

    /// Their addresses, for a gateway that knows this host as `ip`.
    pub(crate) fn endpoints(&self, ip: IpAddr) -> io::Result<Endpoints> {
        let address = |socket: &UdpSocket| socket.local_addr().map(|it| (ip, it.port()).into());
        Ok(Endpoints { floor: address(&self.floor)?, media: address(&self.media)? })
    }
}

pub(crate) struct LocalRadio {
    sockets: Sockets,
    /// Where it sends.
    server: Endpoints,
    /// The gateway's address for radios, from which it may also send.
    advertised_ip: IpAddr,
    client: Client,
    started: Instant,
    position: u8,
    talkers: Talkers,
    /// It has sent voice since it was last granted the floor.
    has_spoken: bool,
}

/// What has come from the gateway, or from a timer.
pub(crate) enum Input {
    Voice { ssrc: u32, timestamp: u32, payload: Vec<u8> },
    Floor(Vec<Message>),
    Timeout,
}

impl LocalRadio {
    /// For a participant that has just joined, or has been taken over and may be talking.
    pub(crate) fn new(
        sockets: Sockets,
        server: Endpoints,
        advertised_ip: IpAddr,
        ssrc: Ssrc,
        is_granted: bool,
    ) -> Self {
        let mut config = ClientConfig::new(ssrc);
        config.opening = if is_granted { Opening::Granted } else { Opening::Listening };
        Self {
            sockets,
            server,
            advertised_ip,
            client: Client::new(config),
            started: Instant::now(),
            position: 0,
            talkers: Talkers::default(),
            has_spoken: false,
        }
    }

    pub(crate) fn floor(&self) -> Floor {
        match self.client.state() {
            ClientState::NoPermission | ClientState::PendingRelease => Floor::Listening,
            ClientState::PendingRequest => Floor::Requesting,
            ClientState::Queued => Floor::Queued { position: self.position },
            ClientState::HasPermission => Floor::Talking { ssrc: self.client.ssrc().0 },
        }
    }

    pub(crate) fn talkers(&self) -> &[String] {
        self.talkers.users()
    }

    /// It is safe to cancel.
    pub(crate) async fn receive(&self) -> Input {
        let (mut floor, mut media) =
            ([0; mcptt_gateway::MAX_DATAGRAM], [0; mcptt_gateway::MAX_DATAGRAM]);
        let deadline = self.client.deadline().map(|time| self.started + time);
        loop {
            tokio::select! {
                received = self.sockets.floor.recv_from(&mut floor) => {
                    if let Some(size) = self.if_from(self.server.floor, received) {
                        let packets = mcptt_wire::decode(&floor[..size]).flatten();
                        return Input::Floor(packets.map(|packet| packet.message).collect());
                    }
                }
                received = self.sockets.media.recv_from(&mut media) => {
                    if let Some(size) = self.if_from(self.server.media, received)
                        && let Ok(packet) = RtpPacket::parse(&media[..size])
                        && packet.payload_type() == PAYLOAD_TYPE
                    {
                        let (ssrc, timestamp) = (packet.ssrc(), packet.timestamp());
                        return Input::Voice { ssrc, timestamp, payload: packet.payload().into() };
                    }
                }
                () = sleep_until(deadline.unwrap_or(self.started)), if deadline.is_some() => {
                    return Input::Timeout;
                }
            }
        }
    }

    /// The size of what was received, if it came from this port of the server.
    fn if_from(
        &self,
        port: SocketAddr,
        received: io::Result<(usize, SocketAddr)>,
    ) -> Option<usize> {
        let (size, from) = received.ok()?;
        let is_server = [port.ip(), self.advertised_ip].contains(&from.ip().to_canonical());
        (is_server && from.port() == port.port()).then_some(size)
    }

    pub(crate) async fn handle_message(&mut self, message: &Message) -> Vec<Notification> {
        let outputs = self.client.handle_message(self.started.elapsed(), message);
        let notifications = self.carry_out(outputs).await;
        match notifications.last() {
            Some(Notification::Granted(_)) => self.has_spoken = false,
            Some(Notification::Queued(position)) => self.position = *position,
            _ => {}
        }
        // The machine is silent on an announcement that is out of date, and on these two.
        let is_one_of_several = matches!(message.body, Body::ReleaseMultiTalker { .. })
            || matches!(message.body, Body::Idle { .. })
                && message.indicates(Indicator::DUAL_FLOOR);
        if is_one_of_several || !notifications.is_empty() {
            self.talkers.handle(message, self.client.ssrc());
        }
        notifications
    }

    pub(crate) async fn handle_timeout(&mut self) -> Vec<Notification> {
        let outputs = self.client.handle_timeout(self.started.elapsed());
        self.carry_out(outputs).await
    }

    pub(crate) async fn press(&mut self, is_emergency: bool) {
        let kind = if is_emergency { Indicator::EMERGENCY } else { Indicator::NORMAL };
        // The call cuts this down to the member's own priority.
        let outputs = self.client.press(self.started.elapsed(), Some(u8::MAX), kind);
        self.carry_out(outputs).await;
    }

    pub(crate) async fn release(&mut self) {
        let outputs = self.client.release(self.started.elapsed());
        self.carry_out(outputs).await;
    }

    pub(crate) async fn speak(&mut self, sequence: u16, timestamp: u32, payload: &[u8]) {
        if self.client.state() == ClientState::HasPermission {
            let is_first = !std::mem::replace(&mut self.has_spoken, true);
            let header = self.header().sequence_number(sequence).timestamp(timestamp);
            self.send_voice(header.marker_bit(is_first).payload(payload)).await;
        }
    }

    /// Opens the way back, through any firewall between this host and the call's gateway.
    pub(crate) async fn keep_alive(&self) {
        self.send_voice(self.header()).await;
        let _ = self.sockets.floor.send_to(&[], self.server.floor).await;
    }

    fn header<'a>(&self) -> RtpPacketBuilder<&'a [u8], &'a [u8]> {
        RtpPacketBuilder::new().payload_type(PAYLOAD_TYPE).ssrc(self.client.ssrc().0)
    }

    // A datagram that cannot be sent is like one that is lost.
    async fn send_voice(&self, packet: RtpPacketBuilder<&[u8], &[u8]>) {
        let packet = packet.write_vec().expect("it is short");
        let _ = self.sockets.media.send_to(&packet, self.server.media).await;
    }

    async fn carry_out(&self, outputs: Vec<Output>) -> Vec<Notification> {
        let mut notifications = Vec::new();
        for output in outputs {
            match output {
                Output::Send(message) => {
                    let datagram =
                        message.encode(self.client.ssrc()).expect("its fields are short");
                    let _ = self.sockets.floor.send_to(&datagram, self.server.floor).await;
                }
                Output::Notify(notification) => notifications.push(notification),
            }
        }
        notifications
    }
}
