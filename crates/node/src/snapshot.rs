//! What is inside the parts of an [`Image`]. Part of the stored format.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytes::Bytes;
use mcptt_floor::{
    FloorState, General, GeneralState, LegId, Member, Mode, Role, Settings, Urgency,
};
use mcptt_proto::codec::{self, CodecError};
use mcptt_proto::control::{Endpoints, Negotiated, Transport, VoiceTerms};
use mcptt_proto::frames::{Binding, Observations};
use mcptt_proto::{Image, ParticipantId, Version};
use mcptt_wire::Ssrc;
use serde::{Deserialize, Serialize};

use crate::terms::Terms;

/// No call's clock or revision gets this far, and none gets from here to the end of its range.
const MAX_COUNT: u64 = 1 << 62;
const ENTRY_FORMAT: u8 = 4;
/// Format 1 lacks the [`Terms`], and the last field of the floor's state.
const FLOOR_FORMAT: u8 = 2;

/// What a roster entry holds beside G's [`Member`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) id: ParticipantId,
    pub(crate) transport: Transport,
    pub(crate) binding: Option<Binding>,
    /// Format 2 adds these three after the member: see [`encode_member`].
    pub(crate) negotiated: Negotiated,
    /// The ports that it should get, while it has no binding.
    pub(crate) offered: Option<Endpoints>,
    /// The highest SRTCP index of each of its SSRCs, of which the gateway accepts only a few.
    pub(crate) seen: Vec<(Ssrc, u32)>,
    /// Format 3 adds these two after those.
    pub(crate) observed: Option<Observations>,
    pub(crate) voice: VoiceTerms,
    /// Format 4 adds this after those: the floor priority that stands for its highest.
    pub(crate) top_priority: Option<u8>,
}

impl Entry {
    pub(crate) fn new(id: ParticipantId, transport: Transport) -> Self {
        Self {
            id,
            transport,
            binding: None,
            negotiated: Negotiated::default(),
            offered: None,
            seen: Vec::new(),
            observed: None,
            voice: VoiceTerms::default(),
            top_priority: None,
        }
    }
}

pub(crate) fn dialog_size(negotiated: &Negotiated) -> usize {
    negotiated.dialog.as_ref().map_or(0, Bytes::len)
}

fn encode_member((entry, member): (&Entry, &Member)) -> Result<Bytes, CodecError> {
    let first = (&entry.id, &entry.transport, entry.binding, member);
    let extension = (&entry.negotiated, entry.offered, &entry.seen);
    codec::encode_as(
        ENTRY_FORMAT,
        &(first, extension, entry.observed, entry.voice, entry.top_priority),
    )
}

fn decode_member(stored: &[u8]) -> Result<(Entry, Member), CodecError> {
    let (first, extension, observed, voice, top_priority) = match stored.first() {
        Some(1) => (codec::decode(stored)?, Default::default(), None, VoiceTerms::default(), None),
        Some(2) => {
            let (first, extension) = codec::decode_as(2, stored)?;
            (first, extension, None, VoiceTerms::default(), None)
        }
        Some(3) => {
            let (first, extension, observed, voice) = codec::decode_as(3, stored)?;
            (first, extension, observed, voice, None)
        }
        _ => codec::decode_as(ENTRY_FORMAT, stored)?,
    };
    let ((id, transport, binding, member), (negotiated, offered, seen)) = (first, extension);
    let entry =
        Entry { id, transport, binding, negotiated, offered, seen, observed, voice, top_priority };
    Ok((entry, member))
}

fn decode_floor(stored: &[u8]) -> Result<(FloorState, Terms), CodecError> {
    if stored.first() != Some(&1) {
        return codec::decode_as(FLOOR_FORMAT, stored);
    }
    let mut floor: FloorState = codec::decode(&[stored, &[0]].concat())?;
    floor.upgrade_format_1();
    let mut terms = Terms::default();
    // It does not say who declared its urgency, so no user can withdraw that.
    terms.declare(Urgency::Normal, floor.urgency, None);
    Ok((floor, terms))
}

/// The first snapshot of a call.
pub(crate) fn first(general: &General, terms: &Terms) -> Result<Image, CodecError> {
    Ok(Image {
        version: Version { epoch: 1, revision: 0 },
        state: general.floor().state(),
        settings: codec::encode(general.settings())?,
        floor: codec::encode_as(FLOOR_FORMAT, &(general.floor(), terms))?,
        members: BTreeMap::new(),
    })
}

/// Brings `image` up to date with the floor, and with the roster entries that `changed`.
/// On an error `image` is left as it was.
pub(crate) fn update(
    image: &mut Image,
    version: Version,
    (general, terms): (&General, &Terms),
    changed: impl Iterator<Item = (LegId, Option<Entry>)>,
) -> Result<(), CodecError> {
    let encode = |(leg, entry): (LegId, Option<Entry>)| {
        let member = entry.as_ref().zip(general.roster().get(&leg));
        Ok((leg, member.map(encode_member).transpose()?))
    };
    let members = changed.map(encode).collect::<Result<Vec<_>, CodecError>>()?;
    image.floor = codec::encode_as(FLOOR_FORMAT, &(general.floor(), terms))?;
    (image.version, image.state) = (version, general.floor().state());
    for (leg, member) in members {
        match member {
            Some(member) => image.members.insert(leg, member),
            None => image.members.remove(&leg),
        };
    }
    Ok(())
}

/// Writes one entry into `image` outside any decision, so that its version stays.
pub(crate) fn patch(image: &mut Image, leg: LegId, member: (&Entry, &Member)) {
    image.members.insert(leg, encode_member(member).expect("an entry is bounded"));
}

/// The MCPTT ID in one roster entry.
pub(crate) fn user_of(image: &Image, leg: LegId) -> Option<String> {
    Some(decode_member(image.members.get(&leg)?).ok()?.1.profile.mcptt_id)
}

/// What a snapshot describes.
pub(crate) type Opened = (General, Terms, Vec<(LegId, Entry)>);

pub(crate) fn open(image: &Image) -> Result<Opened, CodecError> {
    let (mut roster, mut entries) = (BTreeMap::new(), Vec::new());
    for (leg, stored) in &image.members {
        let (entry, member) = decode_member(stored)?;
        roster.insert(*leg, member);
        entries.push((*leg, entry));
    }
    let (settings, (floor, terms)) = (codec::decode(&image.settings)?, decode_floor(&image.floor)?);
    let general = General::restore(settings, roster, floor);
    let names: BTreeSet<_> = entries.iter().map(|(_, entry)| &entry.id).collect();
    // Parts that decode may still be damaged, and the machines would panic or spin on them.
    let fault = match () {
        () if general.floor().now.0.max(image.version.revision) > MAX_COUNT => {
            "the clock or the revision is out of range"
        }
        () if names.len() < entries.len() => "two participants have the same name",
        () if !timers_advance(general.settings()) => "a timer is too short",
        () if !controller_fits(&general) => "the floor and the roster disagree on a merge",
        () if !talkers_fit(&general) => "the talkers do not fit the call's state or mode",
        () if !requests_have_members(&general) => "a request is not a participant's",
        () => return Ok((general, terms, entries)),
    };
    Err(CodecError::Corrupt(fault.into()))
}

/// Call time is in milliseconds, so a shorter timer that repeats would be due for ever.
fn timers_advance(Settings { timers, .. }: &Settings) -> bool {
    let repeating = [timers.t4, timers.t7, timers.t20].into_iter().filter(|it| !it.is_zero());
    repeating.chain([timers.t8]).all(|timer| timer >= Duration::from_millis(1))
}

fn controller_fits(general: &General) -> bool {
    let floor = general.floor();
    let controllers = general.roster().iter().filter(|(_, it)| it.profile.role == Role::Controller);
    // A merged call that is being released keeps the leg, but no longer obeys it.
    floor.state() == GeneralState::Releasing
        || controllers.map(|(leg, _)| *leg).eq(floor.controller())
}

fn talkers_fit(general: &General) -> bool {
    let (settings, floor) = (general.settings(), general.floor());
    let talkers = floor.talkers();
    let plain = !talkers.iter().any(|it| it.overriding);
    match (floor.state(), settings.mode, talkers) {
        _ if settings.max_talkers == 0 => false,
        (GeneralState::Releasing, ..) => talkers.is_empty() && floor.queue().len() == 0,
        (GeneralState::Initialising, ..) => talkers.is_empty(),
        // They are copies of what another call decided, in a mode of its own.
        _ if floor.controller().is_some() => true,
        (_, Mode::Dual, [first, second]) => !first.overriding && second.overriding,
        (_, Mode::MultiTalker, _) => plain && talkers.len() <= usize::from(settings.max_talkers),
        _ => plain && talkers.len() <= 1,
    }
}

fn requests_have_members(general: &General) -> bool {
    let floor = general.floor();
    // G shows only its talkers and its queue, but a release names every request, wherever it waits.
    let mut copy = General::restore(general.settings().clone(), BTreeMap::new(), floor.clone());
    let mut parties = copy.release(floor.now).events.into_iter().filter_map(|event| event.party);
    parties.all(|it| general.roster().contains_key(&it.leg) && floor.controller() != Some(it.leg))
}

#[cfg(test)]
mod tests {
    use mcptt_floor::{Profile, Time};
    use mcptt_proto::control::{Lifetime, NewCall};
    use mcptt_wire::srtcp::MasterKey;

    use super::*;

    /// Released bytes, which never change. HTTP cannot set all of these fields for a golden file.
    const EXTENSION: &[u8] = b"\
        \x01kkkkkkkkkkkkkkkkssssssssssss\x02id\
        \x01\x07\x01\x03AMR\x01\x01\x06dialog\x09\
        \x01\x00\x7f\x00\x00\x01\x05\x00\x7f\x00\x00\x01\x04\
        \x01\x0b\x0c";
    const OBSERVATIONS: &[u8] = b"\x01\x01\x01\x0d\x01\x0e\x00\x00\x01\x0f\x00\x01";
    const VOICE: &[u8] = b"\x01\x10\x01\x11\x01";

    #[test]
    fn each_format_is_the_one_before_and_then_what_it_adds() {
        let mut entry = Entry::new("a".parse().unwrap(), Transport::default());
        let member = Member::from(Profile::new("user"));
        let plain = codec::encode(&(&entry.id, &entry.transport, entry.binding, &member)).unwrap();
        assert_eq!(decode_member(&plain).unwrap(), (entry.clone(), member.clone()));

        let Entry { negotiated, offered, seen, .. } = &mut entry;
        negotiated.floor_key = MasterKey::new([b'k'; 16], [b's'; 12], b"id");
        (negotiated.floor_ssrc, negotiated.on_hold) = (Some(Ssrc(7)), true);
        (negotiated.dialog, negotiated.revision) = (Some("dialog".into()), 9);
        let at = |port| ([127, 0, 0, 1], port).into();
        (*offered, *seen) = (Some(Endpoints { floor: at(5), media: at(4) }), vec![(Ssrc(11), 12)]);
        let golden = [&[2], &plain[1..], EXTENSION].concat();
        assert_eq!(decode_member(&golden).unwrap(), (entry.clone(), member.clone()));

        let Observations { floor, media, .. } = entry.observed.insert(Observations::default());
        (floor.heard, floor.ssrcs) = (true, [Some(Ssrc(13)), Some(Ssrc(14))]);
        (media.ssrcs[0], media.ssrc_is_shared) = (Some(Ssrc(15)), true);
        entry.voice.sends_as = Some(16);
        entry.voice.frames =
            Some(mcptt_proto::control::AmrFrames { allowed: 17, octet_aligned: true });
        let golden = [&[3], &plain[1..], EXTENSION, OBSERVATIONS, VOICE].concat();
        assert_eq!(decode_member(&golden).unwrap(), (entry.clone(), member.clone()));

        entry.top_priority = Some(18);
        let golden = [&[4], &golden[1..], &[1, 18]].concat();
        assert_eq!(decode_member(&golden).unwrap(), (entry.clone(), member.clone()));

        // No front has ever named a codec as those bytes do.
        entry.negotiated.codec = Some(mcptt_voice::Encoding::Amr);
        let at = golden.windows(4).position(|it| it == b"\x03AMR").unwrap();
        let golden = [&golden[..at], b"\x08AMR/8000", &golden[at + 4..]].concat();
        assert_eq!(encode_member((&entry, &member)).unwrap(), golden);
        assert_eq!(decode_member(&golden).unwrap(), (entry, member));
    }

    /// A merged call's floor, before and after C7.
    const FLOOR: [&[u8]; 2] = [b"\0\x01\x02\0\0\x02\x01\x01\0\0\0", b"\0\x01\0\x01\0"];
    const TERMS: &[u8] = b"\x01\x02\x1e\0\x01\x3c\0\x02\x07\x01\x01a\0\x03";

    #[test]
    fn a_floor_opens_with_its_merged_urgency_in_each_format() {
        let mut general = call(0, |_| {});
        let _ = general.prepare_merge(NOW, "upper").unwrap();
        let _ = general.set_urgency(NOW, Urgency::Emergency, None).unwrap();
        let [ring_time, longest] = [30, 60].map(Duration::from_secs);
        let lifetime = Lifetime { quorum: 2, ring_time, max_duration: Some(longest) };
        let mut terms = Terms::new(&NewCall { lifetime, ..NewCall::default() });
        terms.count(Time(7), 2);
        terms.declare(Urgency::Normal, Urgency::Emergency, Some("a"));
        terms.modes.narrow(mcptt_voice::Codec::Amr, 0b1111_1100);

        let golden = [&[2], FLOOR[0], &[0], FLOOR[1], &[1, 2, 0], TERMS].concat();
        assert_eq!(first(&general, &terms).unwrap().floor, Bytes::from(golden.clone()));
        assert_eq!(decode_floor(&golden).unwrap(), (general.floor().clone(), terms));

        let (floor, mut terms) =
            decode_floor(&[&[1], FLOOR[0], &[253], FLOOR[1]].concat()).unwrap();
        assert_eq!((&floor, terms.lifetime), (general.floor(), None));
        terms.declare(Urgency::Emergency, Urgency::Emergency, Some("a"));
        assert!(!terms.withdraw("a"), "whoever declared it before may still be in danger");
    }

    const NOW: Time = Time(0);

    /// A call whose members each asked for the floor as they joined.
    fn call(members: usize, configure: impl FnOnce(&mut Settings)) -> General {
        let mut settings = Settings::default();
        configure(&mut settings);
        let mut general = General::new(settings, Ssrc(1));
        for _ in 0..members {
            join(&mut general);
        }
        general
    }

    fn join(general: &mut General) -> LegId {
        let mut it = Profile::new("user");
        (it.initiator, it.implicit_request, it.queueing, it.multi_talker) =
            (true, true, true, true);
        general.join(NOW, it, &[]).unwrap().0
    }

    /// Its snapshot, which opens until it is damaged.
    fn stored(general: &General) -> Image {
        let mut image = first(general, &Terms::default()).unwrap();
        for (leg, member) in general.roster() {
            let entry = Entry::new(leg.0.to_string().parse().unwrap(), Transport::default());
            patch(&mut image, *leg, (&entry, member));
        }
        open(&image).unwrap();
        image
    }

    fn with_settings(general: &General, damage: impl FnOnce(&mut Settings)) -> Image {
        let mut settings = general.settings().clone();
        damage(&mut settings);
        Image { settings: codec::encode(&settings).unwrap(), ..stored(general) }
    }

    #[track_caller]
    fn assert_refused(image: &Image, why: &str) {
        let error = open(image).unwrap_err().to_string();
        assert!(error.contains(why), "{error}");
    }

    #[test]
    fn a_request_or_a_merge_without_its_member_is_refused() {
        let mut merged = call(2, |_| {});
        let _ = merged.prepare_merge(NOW, "upper").unwrap();
        for (general, leg, why) in [
            (&call(2, |_| {}), 0, "a request"),                   // Granted
            (&call(2, |_| {}), 1, "a request"),                   // Queued
            (&call(1, |it| it.temporary = true), 0, "a request"), // Deferred
            (&merged, 2, "a merge"),
        ] {
            let mut image = stored(general);
            image.members.remove(&LegId(leg));
            assert_refused(&image, why);
        }
        let floor = stored(&call(2, |_| {})).floor;
        assert_refused(&Image { floor, ..stored(&merged) }, "a merge");
        let _ = merged.release(NOW);
        stored(&merged);
    }

    #[test]
    fn what_would_repeat_for_ever_is_refused() {
        // Found by fuzzing: a T4 of 1 ns, and a T8 of 0.
        for settings in [
            b"\x01\0\x01\0\0\0\0\0\x02\x02\x0a\xc8\
              \x04\0\x1e\0\x03\0\0\x01\x1e\0\x01\0\0\0\x04\0\x1e\0\x01\0\x04\x03\0\0",
            b"\x01\0\x01\0\0\0\0\0\x02\x02\x0a\xc8\
              \x04\0\x1e\0\x03\0\x1e\0\x01\x01\0\0\0\0\x04\0\x1e\0\x01\0\x04\x03\0\0",
        ] {
            let image =
                Image { settings: Bytes::from_static(settings), ..stored(&call(0, |_| {})) };
            assert_refused(&image, "too short");
        }
        let mut general = call(0, |_| {});
        let _ = general.advance(Time(u64::MAX));
        assert_refused(&first(&general, &Terms::default()).unwrap(), "out of range");
    }

    #[test]
    fn talkers_and_names_that_no_call_could_have_are_refused() {
        let general = call(2, |it| it.mode = Mode::MultiTalker);
        for (mode, max_talkers) in [(Mode::Single, 2), (Mode::Dual, 2), (Mode::MultiTalker, 1)] {
            let image =
                with_settings(&general, |it| (it.mode, it.max_talkers) = (mode, max_talkers));
            assert_refused(&image, "the talkers");
        }
        let mut image = stored(&general);
        image.members.insert(LegId(1), image.members[&LegId(0)].clone());
        assert_refused(&image, "the same name");

        // A talker starts with its grant and its leg.
        let mut image = stored(&general);
        let second = codec::encode(&general.floor().talkers()[1]).unwrap().slice(1..);
        let at = image.floor.windows(second.len()).position(|it| it == second).unwrap();
        image.floor = [&image.floor[..at], &[0], &image.floor[at + 1..]].concat().into();
        assert_refused(&image, "the same grant");
    }

    #[test]
    fn counters_that_are_behind_give_nobody_a_leg_or_a_grant_that_is_in_use() {
        let mut image = stored(&call(1, |it| it.mode = Mode::MultiTalker));
        // The next leg and the next grant come before the merged urgency and the terms.
        image.floor =
            [image.floor.strip_suffix(&[1, 1, 0, 0, 0, 0, 0, 0]).unwrap(), &[0; 8]].concat().into();
        let (mut general, ..) = open(&image).unwrap();
        assert_eq!((join(&mut general), general.floor().talkers().len()), (LegId(1), 2));
        stored(&general);
    }
}
