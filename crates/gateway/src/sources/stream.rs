//! What is known of one stream: where it is, and what its packets can be known by.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use mcptt_proto::frames::Observed;
use mcptt_wire::Ssrc;
use tokio::time::Instant;

use super::{Evidence, Packet};

/// An address that has sent within this time is still sending. It is longer than the gap between
/// two voice packets, and short enough that a remapped talker is back within 200 ms.
const STILL_SENDING: Duration = Duration::from_millis(120);
/// Each new SSRC is stored, so a sender that keeps changing it must not be followed closely.
const NEW_SSRC_EVERY: Duration = Duration::from_secs(1);
/// How many of a stream's former addresses can win it back.
const MAX_FORMER: usize = 4;

/// What the rest of a leg says about one of its streams.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Clues {
    pub(crate) signalling_ip: Option<IpAddr>,
    /// The leg's audio SSRC, and the floor SSRC that it was given.
    pub(crate) signalled_ssrcs: [Option<Ssrc>; 2],
    /// Where the leg's other stream was found, and what that has shown.
    pub(crate) other_ip: Option<IpAddr>,
    pub(crate) other: Observed,
    /// The leg passes on the packets of others, so their SSRCs say nothing about it.
    pub(crate) relays: bool,
}

/// What has been found out about a stream. The call's owner keeps it for this gateway's successor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Findings {
    /// Where it is, unless that is where it signalled.
    pub(crate) learned: Option<SocketAddr>,
    pub(crate) observed: Observed,
}

/// One participant's floor messages, or its voice.
#[derive(Debug)]
pub(crate) struct Stream {
    pub(super) signalled: SocketAddr,
    pub(super) findings: Findings,
    pub(super) clues: Clues,
    /// Its present address rests on a guess.
    pub(super) guessed: bool,
    /// RTCP reports come from its present address.
    sends_reports: bool,
    pub(super) last_packet: Option<Instant>,
    past: Option<Box<Past>>,
}

/// What a stream has only once it has moved, changed its SSRC, or come from another gateway.
#[derive(Debug, Default, PartialEq)]
struct Past {
    /// No packet is guessed to be its before this.
    guess_from: Option<Instant>,
    last_new_ssrc: Option<Instant>,
    /// The addresses that an SSRC has moved it from, the oldest first.
    former: Vec<SocketAddr>,
}

impl Stream {
    pub(crate) fn new(
        signalled: SocketAddr,
        findings: Findings,
        clues: Clues,
        guess_from: Option<Instant>,
    ) -> Self {
        Self {
            signalled,
            findings,
            clues,
            guessed: false,
            sends_reports: false,
            last_packet: None,
            past: guess_from.map(|_| Past { guess_from, ..Past::default() }.into()),
        }
    }

    /// Where packets for it are sent.
    pub(super) fn address(&self) -> SocketAddr {
        self.findings.learned.unwrap_or(self.signalled)
    }

    pub(super) fn is_heard(&self) -> bool {
        self.findings.observed.heard
    }

    /// Whether a packet that comes at this time may be guessed to be its.
    pub(super) fn takes_guesses(&self, now: Instant) -> bool {
        self.past.as_ref().is_none_or(|past| past.guess_from <= Some(now))
    }

    pub(super) fn is_sending(&self, now: Instant) -> bool {
        self.last_packet.is_some_and(|last| now.saturating_duration_since(last) < STILL_SENDING)
    }

    /// The IP addresses that its packets may come from. Some may be there twice.
    pub(super) fn ips(&self) -> impl Iterator<Item = IpAddr> + use<> {
        let Clues { signalling_ip, other_ip, .. } = self.clues;
        let own = [self.signalled.ip(), self.address().ip()];
        own.into_iter().chain(signalling_ip).chain(other_ip)
    }

    /// The leg's SSRCs. Some may be there twice.
    pub(super) fn ssrcs(&self) -> impl Iterator<Item = Ssrc> + use<> {
        let Clues { signalled_ssrcs, other, relays, .. } = self.clues;
        let all = [self.findings.observed.ssrcs, signalled_ssrcs, other.ssrcs];
        all.into_iter().flatten().flatten().filter(move |_| !relays)
    }

    pub(super) fn has_ssrc(&self, ssrc: Ssrc) -> bool {
        self.ssrcs().any(|own| own == ssrc)
    }

    pub(super) fn signalled_ssrc(&self, ssrc: Ssrc) -> bool {
        self.clues.signalled_ssrcs.contains(&Some(ssrc))
    }

    pub(super) fn signalled_any_ssrc(&self) -> bool {
        !self.clues.relays && self.clues.signalled_ssrcs != [None; 2]
    }

    /// Whether its SSRC could be a neighbour's. That is stored, since the neighbour may be missing
    /// from the table: after a restart, or when it has left and still sends.
    pub(super) fn shares_ssrc(&self) -> bool {
        self.findings.observed.ssrc_is_shared || self.clues.other.ssrc_is_shared
    }

    /// Whether its radio has yet to show which SSRC it sends. It may ignore one that it was given.
    pub(super) fn lacks_ssrc(&self) -> bool {
        let Clues { signalled_ssrcs: [audio, _], other, relays, .. } = self.clues;
        !relays && !self.has_carried_ssrc() && audio.or(other.ssrcs[0]).is_none()
    }

    pub(super) fn has_carried_ssrc(&self) -> bool {
        self.findings.observed.ssrcs[0].is_some()
    }

    /// Whether a packet from a new port, without any leg's SSRC, could be this stream's.
    pub(super) fn could_have_sent(&self, packet: &Packet) -> bool {
        if self.clues.relays {
            // A server that was found where it signalled is behind no NAT.
            return !self.is_heard() || self.findings.learned.is_some();
        }
        let keeps_one_ssrc = matches!(self.findings.observed.ssrcs, [Some(_), None]);
        packet.ssrc.is_none() || !keeps_one_ssrc || !self.is_heard()
    }

    /// Whether a packet with the leg's SSRC may move the stream to the packet's source.
    pub(super) fn yields_to(&self, packet: &Packet) -> bool {
        if packet.is_report {
            return !self.is_heard() || self.sends_reports;
        }
        // Others in the call see a talker's SSRC, so it alone takes nothing that is in use.
        !self.is_sending(packet.at)
            || self.past.as_ref().is_some_and(|past| past.former.contains(&packet.source))
            || self.guessed && packet.ssrc.is_some_and(|ssrc| self.signalled_ssrc(ssrc))
    }

    /// Whether [`take`](Self::take) would change its findings.
    pub(super) fn learns_from(&self, packet: &Packet) -> bool {
        let news = !self.is_heard() || self.new_ssrc(packet).is_some();
        packet.source != self.address() || news && !packet.is_report
    }

    fn new_ssrc(&self, packet: &Packet) -> Option<Ssrc> {
        let ssrc = packet.ssrc.filter(|_| !self.clues.relays)?;
        let known = self.findings.observed.ssrcs.contains(&Some(ssrc));
        let too_soon = |last| packet.at.saturating_duration_since(last) < NEW_SSRC_EVERY;
        let last_new_ssrc = self.past.as_ref().and_then(|past| past.last_new_ssrc);
        (!known && !last_new_ssrc.is_some_and(too_soon)).then_some(ssrc)
    }

    /// Takes a packet as its own.
    pub(super) fn take(&mut self, packet: &Packet, evidence: Evidence) {
        if packet.source != self.address() {
            self.move_to(packet, evidence);
        }
        if packet.is_report {
            self.sends_reports = true;
            return;
        }
        if let Some(ssrc) = self.new_ssrc(packet) {
            let ssrcs = &mut self.findings.observed.ssrcs;
            if ssrcs[0].is_some() {
                self.past.get_or_insert_default().last_new_ssrc = Some(packet.at);
            }
            *ssrcs = [Some(ssrc), ssrcs[0]];
        }
        if self.guessed && packet.ssrc.is_some_and(|ssrc| self.signalled_ssrc(ssrc)) {
            self.guessed = false;
        }
        self.findings.observed.heard = true;
        self.last_packet = Some(packet.at);
    }

    fn move_to(&mut self, packet: &Packet, evidence: Evidence) {
        let carried = &mut self.findings.observed.ssrcs;
        let same_sender = packet.ssrc.is_some() && carried.contains(&packet.ssrc);
        let wrong_guess = self.guessed && !same_sender;
        let mut past = self.past.take().unwrap_or_default();
        if wrong_guess || evidence == Evidence::Guess && packet.ssrc.is_some() {
            (*carried, past.last_new_ssrc) = ([None; 2], None);
        }
        // Those that came after an address which wins the stream back had no right to it.
        if let Some(place) = past.former.iter().position(|former| *former == packet.source) {
            past.former.truncate(place);
        } else if evidence == Evidence::Ssrc && self.is_heard() && !wrong_guess {
            past.former.drain(..past.former.len().saturating_sub(MAX_FORMER - 1));
            past.former.push(self.address());
        } else {
            past.former.clear();
        }
        self.past = Some(past).filter(|past| **past != Past::default());
        self.guessed = evidence == Evidence::Guess || self.guessed && same_sender;
        self.sends_reports = false;
        self.findings.learned = Some(packet.source).filter(|source| *source != self.signalled);
    }

    /// Its NAT has given its address to another.
    pub(super) fn lose_address(&mut self) {
        (self.findings.learned, self.last_packet) = (None, None);
    }

    /// Lets it be learned as if it had never been heard. Until then it stays where it is.
    pub(super) fn reopen(&mut self) {
        self.findings.observed.heard = false;
        self.last_packet = None;
        if let Some(past) = &mut self.past {
            past.guess_from = None;
            past.former.clear();
        }
    }
}
