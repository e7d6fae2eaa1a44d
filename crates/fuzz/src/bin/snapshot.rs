//! A snapshot, and the life of the call on the node that adopts it.
//!
//! The input is a script, floor messages for it to use, the settings, the floor, and then roster
//! entries, each after an octet for its leg. Separators let a part grow where lengths would not.

#![no_main]

#[path = "../../../node/src/snapshot.rs"]
mod snapshot;
#[path = "../../../node/src/terms.rs"]
mod terms;

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use mcptt_floor::*;
use mcptt_proto::{Image, Version};
use mcptt_wire::{Body, Message, Packet, Ssrc, TrackInfo};
use snapshot::Entry;
use terms::Terms;

const SEPARATOR: &[u8] = b"<|>";
const MAX_STEPS: usize = 48;
const MAX_WAIT: Duration = Duration::from_secs(3600);

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [script, datagram, settings, floor, members @ ..] = &split(input)[..] else { return };
    // Sign extension reaches the highest legs.
    let member = |part: &&[u8]| {
        let (leg, stored) = part.split_first()?;
        Some((LegId(*leg as i8 as u32), Bytes::copy_from_slice(stored)))
    };
    let image = Image {
        version: Version::default(),
        state: GeneralState::Idle,
        settings: Bytes::copy_from_slice(settings),
        floor: Bytes::copy_from_slice(floor),
        members: members.iter().filter_map(member).collect(),
    };
    let Ok((mut general, terms, entries)) = snapshot::open(&image) else { return };
    let packets: Vec<_> = mcptt_wire::decode(datagram).flatten().collect();
    let began = general.floor().now;
    general.skip_sequence();
    let mut call = Call { general, terms, entries: entries.into_iter().collect(), image };

    call.decide(General::announce);
    call.decide(General::handle_media_gap);
    for step in script.as_chunks().0.iter().take(MAX_STEPS) {
        call.decide(|general, now| act(general, now, *step, &packets).unwrap_or_default());
        // What a node writes, the next must take, unless the clock was about to run out anyway.
        if began < Time(1 << 60) {
            snapshot::open(&call.image).unwrap();
        }
    }
    (0..4).for_each(|_| call.decide(expire));
    call.decide(General::release);
    call.decide(expire);
});

fn split(input: &[u8]) -> Vec<&[u8]> {
    let mut start = 0;
    let ends = memchr::memmem::find_iter(input, SEPARATOR).chain([input.len()]);
    ends.map(|end| &input[std::mem::replace(&mut start, end + SEPARATOR.len())..end]).collect()
}

struct Call {
    general: General,
    terms: Terms,
    entries: BTreeMap<LegId, Entry>,
    image: Image,
}

impl Call {
    /// What the call's actor does with a decision, and what its views rely on.
    fn decide(&mut self, input: impl FnOnce(&mut General, Time) -> Decision) {
        let Self { general, terms, entries, image } = self;
        let decision = input(general, general.floor().now);
        for leg in &decision.members {
            if !general.roster().contains_key(leg) {
                entries.remove(leg);
            } else if !entries.contains_key(leg) {
                let mut ids = (0..).map(|n: u32| n.to_string().parse().unwrap());
                let id = ids.find(|id| entries.values().all(|entry| entry.id != *id)).unwrap();
                entries.insert(*leg, Entry::new(id, Default::default()));
            }
        }
        let changed = decision.members.iter().map(|leg| (*leg, entries.get(leg).cloned()));
        let now = general.floor().now;
        terms.count(now, entries.len());
        terms.is_over(now, entries.len(), general.is_group_call_for_help());
        snapshot::update(image, image.version, (general, terms), changed).unwrap();

        let floor = general.floor();
        for Notice { message, .. } in &decision.notices {
            let _ = message.encode(floor.ssrc);
        }
        let mut requests = floor.talkers().iter().map(|it| &it.request).chain(floor.queue());
        assert!(requests.all(|request| entries.contains_key(&request.leg())));
        assert!(general.routing().sources.iter().all(|source| entries.contains_key(&source.leg)));
        for leg in entries.keys() {
            let t8 = general.settings().timers.t8;
            let participant = Participant::new(floor.now, general.standing(*leg), t8);
            assert!(participant.deadline().is_none_or(|due| due > floor.now), "T8 would spin");
        }
    }
}

fn expire(general: &mut General, now: Time) -> Decision {
    let due = general.floor().deadline().unwrap_or(now);
    general.handle_timeout(due.clamp(now, now + MAX_WAIT))
}

/// Something that a participant, the gateway or signalling might do.
fn act(
    general: &mut General,
    now: Time,
    [action, who, value]: [u8; 3],
    packets: &[Packet],
) -> Result<Decision, Refusal> {
    let legs: Vec<_> = general.roster().keys().copied().collect();
    let pick = |n: u8| legs.get(usize::from(n) % legs.len().max(1)).copied().unwrap_or(LegId(0));
    let (leg, bit) = (pick(who & 15), |n: u8| value >> n & 1 == 1);
    let urgency = [Urgency::Normal, Urgency::ImminentPeril, Urgency::Emergency];
    let urgency = urgency[usize::from(value % 3)];
    // As a controlling function names one of this call's users.
    let track = TrackInfo::new(true, "dispatcher", pick(who >> 4).0 ^ general.floor().ssrc.0);
    let mut receive = |message: Message| {
        let message = Message { track: (who > 127).then(|| track.clone()), ..message };
        general.handle_input(now, leg, Input::Message(Packet { ssrc: Ssrc(who.into()), message }))
    };
    Ok(match action % 20 {
        0 | 1 => {
            let priority = Some(value);
            receive(Body::Request { priority, user: None, alias: None, location: None }.into())
        }
        2 => receive(Body::Release.into()),
        3 => match packets.get(usize::from(value) % packets.len().max(1)) {
            Some(packet) => receive(packet.message.clone()),
            None => Decision::default(),
        },
        4 => general.handle_input(now, leg, Input::Status),
        5 => general.handle_media(now, leg, now),
        6 => general.handle_buffer_full(now, leg),
        7 => general.leave(now, leg),
        8 => {
            let mut profile = Profile::new("new");
            (profile.queueing, profile.multi_talker) = (bit(0), bit(1));
            (profile.initiator, profile.implicit_request) = (bit(2), bit(3));
            profile.role = [Role::Client, Role::Constituent, Role::Iwf][usize::from(who % 3)];
            profile.max_priority = Some(u8::MAX);
            let (leg, decision) = general.join(now, profile, &[])?;
            assert!(!legs.contains(&leg), "a newcomer took a member's leg");
            decision
        }
        9 => general.set_urgency(now, urgency, bit(7).then_some(leg))?,
        10 => general.cancel_queued(now, bit(0).then_some(leg))?,
        11 => general.revoke_talker(now, leg)?,
        12 => general.iwf_request(now, leg, Some(value), urgency)?,
        13 => {
            let (dual, ssrc, priority) = (bit(0), Ssrc(who.into()), value);
            let body = FloorRequestBody { dual, ssrc, priority, user: None, track, indicator: 0 };
            general.handle_body(now, leg, &body)?
        }
        14 => general.finish_initialising(now)?,
        15 => general.prepare_merge(now, "upper")?.1,
        16 => {
            general.floor_request_bodies();
            general.finish_merge(now)?
        }
        17 => general.release(now),
        _ => expire(general, now),
    })
}
