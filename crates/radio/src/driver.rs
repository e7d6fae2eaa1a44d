//! A [`Client`] on real sockets, with a voice.

use std::net::SocketAddr;
use std::time::Duration;

use mcptt_wire::{Body, Indicator, Kind, Message, Source, Ssrc};
use rtp_types::{RtpPacket, RtpPacketBuilder};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use crate::protection::Protection;
use crate::{
    Client, ClientConfig, ClientState, Handset, Notification, Output, Sockets, VoicePacket,
};

/// Said without a handset. One AMR-WB frame at 23.85 kbit/s: 61 octets, 320 samples, every 20 ms.
const FRAME: [u8; 61] = [0x55; 61];
const FRAME_SAMPLES: u32 = 320;
const FRAME_TIME: Duration = Duration::from_millis(20);
const PAYLOAD_TYPE_BITS: u8 = 0x7f;
/// Under the 30 s after which many NATs forget a UDP mapping.
const KEEP_ALIVE: Duration = Duration::from_secs(15);
/// More presses than a finger makes before the radio's task runs.
const MAX_COMMANDS: usize = 64;

/// What a radio reports as it happens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Observation {
    /// It sent a floor message.
    Sent(Message),
    /// It received a floor message.
    Received(Message),
    /// It told its user something.
    Notified(Notification),
    /// It sent a voice packet.
    Spoke {
        /// The RTP sequence number.
        sequence: u16,
    },
    /// It received a voice packet.
    Heard {
        /// The talker.
        ssrc: Ssrc,
        /// The RTP sequence number.
        sequence: u16,
    },
}

enum Command {
    Press(Option<u8>),
    Release,
    Connect(SocketAddr, SocketAddr),
    Attach(Box<dyn Handset>),
}

/// The controls of a running radio. Dropping them switches it off.
#[derive(Debug)]
pub struct Radio {
    commands: mpsc::Sender<Command>,
}

impl Radio {
    /// Starts a radio on the current Tokio runtime, facing the addresses that joining returned.
    pub fn start(
        sockets: Sockets,
        (floor, media): (SocketAddr, SocketAddr),
        config: ClientConfig,
        observe: impl FnMut(Observation) + Send + 'static,
    ) -> Self {
        let (commands, inbox) = mpsc::channel(MAX_COMMANDS);
        let now = Instant::now();
        let driver = Driver {
            sockets,
            floor,
            media,
            protection: config.floor_key.as_ref().map(Protection::new),
            payload_type: config.payload_type & PAYLOAD_TYPE_BITS,
            client: Client::new(config),
            observe: Box::new(observe),
            started: now,
            next_frame: None,
            next_keep_alive: now,
            frames: 0,
            burst: 0,
            handset: None,
        };
        tokio::spawn(driver.run(inbox));
        Self { commands }
    }

    /// Presses the button. It talks from the grant until it lets go or is revoked.
    pub fn press(&self, priority: Option<u8>) {
        self.command(Command::Press(priority));
    }

    /// Lets go of the button.
    pub fn release(&self) {
        self.command(Command::Release);
    }

    /// Faces new server addresses, after its call has moved.
    pub fn reconnect(&self, floor: SocketAddr, media: SocketAddr) {
        self.command(Command::Connect(floor, media));
    }

    /// From now on it speaks and listens through `handset`, and no longer sends filler.
    pub fn attach(&self, handset: impl Handset + 'static) {
        self.command(Command::Attach(Box::new(handset)));
    }

    fn command(&self, command: Command) {
        // Like a bouncing button, a press beyond the limit is lost.
        let _ = self.commands.try_send(command);
    }
}

/// A floor message that changes nothing.
pub(crate) fn floor_keep_alive() -> Message {
    Body::Ack { source: Source::PARTICIPANT, message_type: Kind::Idle as u8, location: None }.into()
}

struct Driver {
    sockets: Sockets,
    floor: SocketAddr,
    media: SocketAddr,
    client: Client,
    protection: Option<Protection>,
    payload_type: u8,
    observe: Box<dyn FnMut(Observation) + Send>,
    started: Instant,
    next_frame: Option<Instant>,
    next_keep_alive: Instant,
    frames: u32,
    /// Frames since the grant.
    burst: u32,
    handset: Option<Box<dyn Handset>>,
}

impl Driver {
    async fn run(mut self, mut inbox: mpsc::Receiver<Command>) {
        let (mut floor, mut media) = ([0; 1500], [0; 1500]);
        if self.client.state() == ClientState::HasPermission {
            (self.observe)(Observation::Notified(Notification::Granted(Indicator::NORMAL)));
        }
        loop {
            let timers = [self.client.deadline().map(|at| self.started + at), self.next_frame];
            let wake = timers.into_iter().flatten().fold(self.next_keep_alive, Instant::min);
            let before = self.client.state();
            let outputs = tokio::select! {
                command = inbox.recv() => match command {
                    Some(command) => self.obey(command),
                    None => return,
                },
                Ok(size) = self.sockets.floor.recv(&mut floor) => self.receive(&floor[..size]),
                Ok(size) = self.sockets.media.recv(&mut media) => {
                    self.listen(&media[..size]);
                    continue;
                }
                () = sleep_until(wake) => self.wake().await,
            };
            for output in outputs {
                match output {
                    Output::Send(message) => self.send(message).await,
                    Output::Notify(what) => (self.observe)(Observation::Notified(what)),
                }
            }
            let state = self.client.state();
            if state != before {
                self.burst = 0;
                self.handset.iter_mut().for_each(|handset| handset.state_changed(state));
            }
            let talking = state == ClientState::HasPermission;
            self.next_frame = talking.then(|| self.next_frame.unwrap_or_else(Instant::now));
        }
    }

    fn obey(&mut self, command: Command) -> Vec<Output> {
        let now = self.started.elapsed();
        match command {
            Command::Press(priority) => return self.client.press(now, priority, Indicator::NORMAL),
            Command::Release => return self.client.release(now),
            Command::Attach(handset) => self.handset = Some(handset),
            Command::Connect(floor, media) => {
                (self.floor, self.media, self.next_keep_alive) = (floor, media, Instant::now());
            }
        }
        Vec::new()
    }

    fn receive(&mut self, datagram: &[u8]) -> Vec<Output> {
        let plain = match &mut self.protection {
            Some(protection) => protection.open(datagram, self.client.ssrc()).unwrap_or_default(),
            None => datagram.to_vec(),
        };
        let mut outputs = Vec::new();
        for packet in mcptt_wire::decode(&plain).flatten() {
            outputs.extend(self.client.handle_message(self.started.elapsed(), &packet.message));
            (self.observe)(Observation::Received(packet.message));
        }
        outputs
    }

    fn listen(&mut self, datagram: &[u8]) {
        if let Ok(packet) = RtpPacket::parse(datagram) {
            self.client.handle_voice(self.started.elapsed());
            let (ssrc, sequence) = (Ssrc(packet.ssrc()), packet.sequence_number());
            (self.observe)(Observation::Heard { ssrc, sequence });
            if let Some(handset) = self.handset.as_mut().filter(|_| !packet.payload().is_empty()) {
                let (timestamp, payload_type) = (packet.timestamp(), packet.payload_type());
                let payload = packet.payload().to_vec();
                handset.hear(VoicePacket { ssrc, sequence, timestamp, payload_type, payload });
            }
        }
    }

    async fn wake(&mut self) -> Vec<Output> {
        let now = Instant::now();
        let mut outputs = self.client.handle_timeout(self.started.elapsed());
        if self.next_keep_alive <= now {
            // These open the way back through a NAT, and let the server learn it.
            self.next_keep_alive = now + KEEP_ALIVE;
            // RTP without a payload (RFC 6263), since some proxies drop an empty datagram.
            let header = RtpPacketBuilder::<&[u8], &[u8]>::new().payload_type(self.payload_type);
            self.transmit(&header.ssrc(self.client.ssrc().0).write_vec().expect("it is valid"))
                .await;
            outputs.push(Output::Send(floor_keep_alive()));
        }
        if let Some(due) = self.next_frame.filter(|due| *due <= now) {
            self.next_frame = Some(due + FRAME_TIME);
            if !self.speak(due).await {
                outputs.extend(self.client.release(self.started.elapsed()));
            }
        }
        outputs
    }

    /// Returns whether there was anything left to say.
    async fn speak(&mut self, due: Instant) -> bool {
        let frames = self.frames.wrapping_add(1);
        let (payload, timestamp) = match &mut self.handset {
            Some(handset) => {
                // The clock runs between bursts too (RFC 3550 5.1).
                let ticks = (due - self.started).as_millis() * u128::from(handset.clock_rate());
                (handset.speak(self.burst), (ticks / 1000) as u32)
            }
            None => (Some(FRAME.to_vec()), frames.wrapping_mul(FRAME_SAMPLES)),
        };
        let Some(payload) = payload else { return false };
        let is_first = self.handset.is_some() && self.burst == 0;
        (self.frames, self.burst) = (frames, self.burst.wrapping_add(1));
        let sequence = self.frames as u16;
        let packet = RtpPacketBuilder::new()
            .payload_type(self.payload_type)
            .ssrc(self.client.ssrc().0)
            .sequence_number(sequence)
            .marker_bit(is_first)
            .timestamp(timestamp)
            .payload(payload.as_slice())
            .write_vec();
        // Only a payload too large for any datagram fails.
        if let Ok(packet) = packet {
            (self.observe)(Observation::Spoke { sequence });
            self.transmit(&packet).await;
        }
        true
    }

    // A datagram that cannot be sent is one that the air lost: the retries deal with both.
    async fn transmit(&mut self, voice: &[u8]) {
        let _ = self.sockets.media.send_to(voice, self.media).await;
    }

    async fn send(&mut self, message: Message) {
        let plain = message.encode(self.client.ssrc()).expect("its messages have short fields");
        let datagram = match &mut self.protection {
            Some(protection) => protection.seal(&plain),
            None => Some(plain),
        };
        let Some(datagram) = datagram else { return };
        (self.observe)(Observation::Sent(message));
        let _ = self.sockets.floor.send_to(&datagram, self.floor).await;
    }
}
