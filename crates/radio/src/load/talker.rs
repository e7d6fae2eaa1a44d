//! One call's present talker, and its voice packets. Times are Unix times, as the kernel gives them.

use std::time::Duration;

use mcptt_wire::{Indicator, Message, Ssrc};

use super::field::Server;
use crate::load::Field;
use crate::load::report::Tally;
use crate::{Client, ClientConfig, ClientState, Notification, Output};

const FRAME_TIME: Duration = Duration::from_millis(20);
/// An RTP header, and one AMR-WB frame at 23.85 kbit/s.
const PACKET_BYTES: usize = 73;
/// PCMA's, which any relay knows.
const PAYLOAD_TYPE: u8 = 8;

pub(crate) fn rtp_header(frame: u32, ssrc: Ssrc) -> [u8; 12] {
    let first = 0x8000_0000 | u32::from(PAYLOAD_TYPE) << 16 | frame & 0xffff;
    let words = [first, frame.wrapping_mul(160), ssrc.0];
    words.map(u32::to_be_bytes).as_flattened().try_into().expect("three words")
}

/// What a voice packet says of itself. It is in the payload, since a relay may rewrite the header.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stamp {
    pub(crate) sent: Duration,
    pub(crate) call: u32,
    /// Counted through all of the call's talkers.
    pub(crate) frame: u32,
}

impl Stamp {
    fn packet(self, ssrc: Ssrc) -> [u8; PACKET_BYTES] {
        let mut packet = [0x55; PACKET_BYTES];
        packet[..12].copy_from_slice(&rtp_header(self.frame, ssrc));
        packet[12..20].copy_from_slice(&(self.sent.as_nanos() as u64).to_be_bytes());
        packet[20..24].copy_from_slice(&self.call.to_be_bytes());
        packet[24..28].copy_from_slice(&self.frame.to_be_bytes());
        packet
    }

    pub(crate) fn read(packet: &[u8]) -> Option<Self> {
        let payload = packet.get(12..).filter(|_| packet.len() == PACKET_BYTES)?;
        let (sent, rest) = payload.split_first_chunk()?;
        let (call, rest) = rest.split_first_chunk()?;
        Some(Self {
            sent: Duration::from_nanos(u64::from_be_bytes(*sent)),
            call: u32::from_be_bytes(*call),
            frame: u32::from_be_bytes(*rest.first_chunk()?),
        })
    }
}

pub(crate) struct Talker<'a> {
    field: &'a Field,
    call: usize,
    pub(crate) radio: usize,
    server: Server,
    client: Client,
    /// When it pressed, until it is granted the floor.
    waiting_since: Option<Duration>,
    next_frame: Option<Duration>,
    /// When it lets go, until it has.
    pub(crate) until: Option<Duration>,
}

impl<'a> Talker<'a> {
    pub(crate) fn press(
        field: &'a Field,
        (call, radio): (usize, usize),
        until: Duration,
        tally: &mut Tally,
    ) -> Option<Self> {
        let (server, now) = (field.server(call, radio)?, crate::load::running::now());
        let client = Client::new(ClientConfig::new(field.ssrc(call, radio)));
        let (waiting_since, next_frame) =
            (server.0.and(Some(now)), server.0.is_none().then_some(now));
        let until = Some(until);
        let mut talker =
            Self { field, call, radio, server, client, waiting_since, next_frame, until };
        let outputs = talker.client.press(now, None, Indicator::NORMAL);
        talker.act(outputs, now, tally);
        Some(talker)
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        let retry = self.client.deadline().filter(|_| self.server.0.is_some());
        // A talker lets go between frames, as a codec makes it.
        [self.next_frame.or(self.until), retry].into_iter().flatten().min()
    }

    pub(crate) fn handle_message(&mut self, at: Duration, message: &Message, tally: &mut Tally) {
        let outputs = self.client.handle_message(at, message);
        self.act(outputs, at, tally);
    }

    pub(crate) fn handle_timeout(&mut self, now: Duration, frames: &mut u32, tally: &mut Tally) {
        let mut outputs = self.client.handle_timeout(now);
        if self.until.take_if(|until| *until <= now).is_some() {
            self.next_frame = None;
            self.waiting_since.take().inspect(|_| tally.not_granted());
            outputs.extend(self.client.release(now));
        } else if let Some(due) = self.next_frame.filter(|due| *due <= now) {
            (self.next_frame, *frames) = (Some(due + FRAME_TIME), frames.wrapping_add(1));
            self.speak(*frames, tally);
        }
        self.act(outputs, now, tally);
    }

    /// The run is over, so it lets go as soon as its press has had time to be answered.
    pub(crate) fn wind_down(&mut self, now: Duration, patience: Duration) {
        let last = if self.waiting_since.is_some() { now + patience } else { now };
        self.until = self.until.map(|until| until.min(last));
    }

    fn speak(&self, frame: u32, tally: &mut Tally) {
        let stamp = Stamp { sent: crate::load::running::now(), call: self.call as u32, frame };
        self.field.send(self.call, self.radio, self.server.1, &stamp.packet(self.client.ssrc()));
        tally.spoken(self.call < self.field.shape.emergencies, self.field.shape.size - 1);
    }

    fn act(&mut self, outputs: Vec<Output>, at: Duration, tally: &mut Tally) {
        let Some(floor) = self.server.0 else { return };
        for output in outputs {
            match output {
                Output::Send(message) => {
                    let datagram = message.encode(self.client.ssrc()).expect("it is short");
                    self.field.send(self.call, self.radio, floor, &datagram);
                }
                Output::Notify(Notification::Granted(_)) => {
                    let since = self.waiting_since.take();
                    since.inspect(|since| tally.granted(at.saturating_sub(*since)));
                }
                Output::Notify(_) => {}
            }
        }
        let talks = self.client.state() == ClientState::HasPermission;
        self.next_frame = talks.then(|| self.next_frame.unwrap_or(at));
    }
}
