//! SDP offers and answers (RFC 3264; TS 24.380 clause 14).

use std::net::IpAddr;

use mcptt_cluster::control::{Annex, Endpoints, ParticipantView, Transport};
use mcptt_floor::Profile;
use mcptt_ua::sdp::{Audio, Codec, Description, Floor, Format, Stream};

use crate::refusal::Refusal;

/// The format for a new call: the first of `codecs` that is offered.
pub(crate) fn choose(offer: &Description, codecs: &[Codec]) -> Result<Format, Refusal> {
    let offered = offer.audio().map_or(&[][..], |audio| &audio.formats);
    let chosen = codecs.iter().find_map(|codec| offered.iter().find(|it| it.codec == *codec));
    chosen.cloned().ok_or_else(|| {
        let names: Vec<_> = codecs.iter().map(Codec::to_string).collect();
        Refusal::new(
            488,
            format_args!("the offer needs an audio stream with one of {}", names.join(", ")),
        )
    })
}

/// A peer's offer or answer, held against its call's codec.
pub(crate) struct Agreement<'a> {
    peer: &'a Description,
    audio: &'a Audio,
    format: &'a Format,
}

impl<'a> Agreement<'a> {
    pub(crate) fn new(
        peer: &'a Description,
        call: &Format,
        protected: bool,
    ) -> Result<Self, Refusal> {
        let family = call.family();
        let audio = peer.audio();
        match audio
            .zip(audio.and_then(|audio| audio.formats.iter().find(|it| it.family() == family)))
        {
            Some((audio, _)) if audio.secure && !protected => {
                Err(Refusal::new(488, "this call's voice is not encrypted: offer RTP/AVP"))
            }
            Some((audio, format)) => Ok(Self { peer, audio, format }),
            None => Err(Refusal::new(
                488,
                format_args!("this call uses {family}, and nothing is transcoded"),
            )),
        }
    }

    /// The peer's floor control stream, if it has one in use.
    pub(crate) fn floor(&self) -> Option<&'a Floor> {
        self.peer.floor().filter(|floor| !floor.uncontrolled)
    }

    /// Brings a leg's addresses up to date. `source` is where the peer's signalling comes from.
    pub(crate) fn apply(
        &self,
        transport: &mut Transport,
        annex: &mut Annex,
        source: Option<IpAddr>,
    ) {
        // An unspecified address is the old way to hold a call, and changes no address.
        transport.media = self.audio.address.or(transport.media);
        transport.floor = self.floor().and_then(|floor| floor.address.or(transport.floor));
        transport.signalling_ip = source.or(transport.signalling_ip);
        transport.payload_type = Some(self.format.payload_type);
        annex.on_hold = !self.audio.receives || self.audio.address.is_none();
        annex.floor_ssrc = self.floor().and_then(|floor| floor.floor_ssrc);
        annex.codec = Some(self.format.family());
    }

    /// Cuts `profile`, which holds the most that the user may have, down to what the peer asks for.
    pub(crate) fn limit(&self, profile: &mut Profile) {
        let floor = self.floor().cloned().unwrap_or_default();
        profile.ssrc = self.audio.ssrc;
        profile.queueing &= floor.queueing;
        profile.max_priority = profile.max_priority.min(floor.priority);
        profile.implicit_request &= floor.implicit_request;
        profile.granted_in_answer &= profile.implicit_request && floor.granted;
    }

    /// Our answer to it. `implicit` says that its implicit floor request was accepted; `previous` is
    /// what we last sent in this dialog.
    pub(crate) fn answer(
        &self,
        (view, annex): (&ParticipantView, &Annex),
        implicit: bool,
        previous: &Description,
    ) -> Description {
        let (profile, local) = (&view.member.profile, view.local);
        let streams = self.peer.streams.iter().map(|stream| match stream {
            Stream::Audio(offered) => Stream::Audio(Audio {
                address: local.map(|local| local.media),
                secure: offered.secure,
                formats: vec![self.format.clone()],
                sends: offered.receives,
                receives: offered.sends,
                ssrc: None,
            }),
            Stream::Floor(offered) => {
                let address = local.map(|local| local.floor);
                let own_ssrc = previous.floor().and_then(|floor| floor.floor_ssrc);
                let first = previous.streams.is_empty();
                Stream::Floor(match offered.uncontrolled {
                    true => Floor { address, uncontrolled: true, ..Floor::default() },
                    false => Floor {
                        address,
                        queueing: offered.queueing && profile.queueing,
                        priority: offered.priority.min(profile.max_priority),
                        granted: first && profile.granted_in_answer && view.granted.is_some(),
                        implicit_request: implicit,
                        ssrc: view.granted.or(profile.ssrc).filter(|_| implicit),
                        uncontrolled: false,
                        floor_ssrc: offered
                            .floor_ssrc
                            .and(own_ssrc.or_else(|| annex.server_floor_ssrc(&view.id))),
                    },
                })
            }
            declined @ Stream::Declined(..) => declined.clone(),
        });
        follow(previous, streams.collect())
    }
}

/// Our first offer to a user who may have at most `profile`.
pub(crate) fn offer(local: Endpoints, mut audio: Audio, profile: Option<&Profile>) -> Description {
    audio.address = Some(local.media);
    let floor = profile.map(|profile| Floor {
        address: Some(local.floor),
        queueing: profile.queueing,
        priority: profile.max_priority,
        ..Floor::default()
    });
    let streams = [Stream::Audio(audio)].into_iter().chain(floor.map(Stream::Floor));
    follow(&Description::default(), streams.collect())
}

/// What we last sent, as an offer with the addresses `local`.
pub(crate) fn offer_again(previous: &Description, local: Endpoints) -> Description {
    let streams = previous.streams.iter().cloned().map(|stream| match stream {
        Stream::Audio(audio) => Stream::Audio(Audio {
            address: Some(local.media),
            sends: true,
            receives: true,
            ..audio
        }),
        Stream::Floor(floor) => Stream::Floor(Floor {
            address: Some(local.floor),
            granted: false,
            implicit_request: false,
            ssrc: None,
            ..floor
        }),
        declined @ Stream::Declined(..) => declined,
    });
    follow(previous, streams.collect())
}

/// RFC 3264 clause 8: the version rises by one if anything has changed.
fn follow(previous: &Description, streams: Vec<Stream>) -> Description {
    let (id, version) =
        if previous.streams.is_empty() { (fastrand::u32(1..1 << 31), 0) } else { previous.origin };
    Description { origin: (id, version + u32::from(streams != previous.streams)), streams }
}
