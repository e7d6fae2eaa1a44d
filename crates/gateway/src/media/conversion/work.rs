//! What a conversion thread keeps for one call while someone talks in it.

use std::sync::Arc;
use std::time::Duration;

use mcptt_host::rate::RateLimit;
use mcptt_voice::{Converter, Encoding, Mixer};
use tokio::time::Instant;

use super::Spoken;
use super::converters::Place;
use crate::datagram::unpadded_payload;
use crate::media::overlap::Stream;
use crate::media::{Channel, Outbox};
use crate::metrics::Dropped;

/// A call may have this many seconds of voice converted or mixed each second. So a radio that packs
/// more voice into its packets than anyone can speak takes no more than its call's share.
const MAX_TALKERS: u32 = 4;
/// How far ahead of that it may get, as after a stall of the talker's network.
const BURST: Duration = Duration::from_millis(500);
/// The most streams whose codecs are kept. The one that has been silent longest makes way.
const MAX_STREAMS: usize = 8;
/// After this long without voice, it is dropped.
const IDLE: Duration = Duration::from_secs(2);

pub(super) struct Work {
    pub(super) place: Arc<Place>,
    channel: Arc<Channel>,
    /// The one that was heard last comes last.
    converters: Vec<(Stream, Encoding, Converter)>,
    mixer: Mixer<Stream>,
    limit: RateLimit,
}

impl Work {
    pub(super) fn new(now: Instant, place: Arc<Place>, channel: Arc<Channel>) -> Self {
        let limit = RateLimit::new(now);
        Self { place, channel, converters: Vec::new(), mixer: Mixer::default(), limit }
    }

    pub(super) fn handle(&mut self, spoken: &Spoken, outbox: &mut Outbox) -> Result<(), Dropped> {
        let undecodable = |_| Dropped::Undecodable;
        let payload = unpadded_payload(&spoken.packet).ok_or(Dropped::Undecodable)?;
        let voice = spoken.encoding.length_of(payload).map_err(undecodable)?;
        if !self.limit.admits(spoken.arrived, voice / MAX_TALKERS, BURST) {
            return Err(Dropped::Unconverted);
        }
        if spoken.overlapping.contains(&spoken.stream) {
            self.mixer.push(spoken.stream, spoken.encoding, payload).map_err(undecodable)?;
        }
        let converted = self.converter(spoken).convert(&spoken.packet, &spoken.wanted);
        for (encoding, packet) in converted.map_err(undecodable)? {
            self.channel.table.lock().parties.fan_out_converted(spoken, encoding, &packet, outbox);
        }
        Ok(())
    }

    fn converter(&mut self, &Spoken { stream, encoding, .. }: &Spoken) -> &mut Converter {
        // Who hears a talker may change in mid-sentence. It is the same stream all the same.
        let is_same = |(known, sent, _): &mut (Stream, Encoding, _)| {
            (known.source.leg, known.ssrc, *sent) == (stream.source.leg, stream.ssrc, encoding)
        };
        let known = self.converters.extract_if(.., is_same).next();
        self.converters.push(known.unwrap_or_else(|| (stream, encoding, Converter::new(encoding))));
        self.converters.drain(..self.converters.len().saturating_sub(MAX_STREAMS));
        &mut self.converters.last_mut().expect("one has just been added").2
    }

    /// Queues the next frame of each mix. Says whether the call is still in use.
    pub(super) fn beat(&mut self, now: Instant, outbox: &mut Outbox) -> bool {
        if self.mixer.advance() {
            let listeners = self.channel.table.lock().parties.mix_listeners(now);
            for listener in listeners {
                let packet =
                    self.mixer.packet(&listener.streams, listener.encoding, listener.modes);
                outbox.fan_out(packet, std::iter::once(listener.recipient));
            }
        }
        now < self.limit.paid_until() + IDLE
    }
}
