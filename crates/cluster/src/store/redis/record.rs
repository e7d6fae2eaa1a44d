//! A call's record as the fields of a Redis hash. Part of the stored format.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::time::Duration;

use bytes::Bytes;
use mcptt_floor::{GeneralState, LegId};
use mcptt_proto::{Delta, FencingToken, Image, Instance, Process, Version, codec};
use redis::ScriptInvocation;

use crate::store::{Header, Listing, Vault};

/// The header's fields, in the order that the scripts take and return them.
const HEADER: [&str; 6] = ["incarnation", "epoch", "owner", "instance", "gateway", "known_to"];
/// Those, and `saved`, `version`, `state`, `settings` and `floor`. The rest are the roster.
const FIXED_FIELDS: usize = HEADER.len() + 5;
const MEMBER_PREFIX: &str = "leg:";
/// In place of a version byte: the roster entry that follows is sealed.
const SEALED: u8 = 0x80;
const STATES: [(GeneralState, &str); 5] = [
    (GeneralState::Idle, "idle"),
    (GeneralState::Taken, "taken"),
    (GeneralState::PendingRevoke, "pending_revoke"),
    (GeneralState::Initialising, "initialising"),
    (GeneralState::Releasing, "releasing"),
];

pub(super) fn put_header(script: &mut ScriptInvocation<'_>, header: &Header) {
    let Header { token, owner, gateway, known_to } = header;
    script.arg(token.incarnation).arg(token.epoch).arg(owner.id.as_str()).arg(owner.instance.0);
    script.arg(gateway.as_str()).arg(known_to.map(|it| it.0.to_string()).unwrap_or_default());
}

pub(super) fn put_snapshot(
    script: &mut ScriptInvocation<'_>,
    delta: &Delta,
    vault: Option<&Vault>,
) {
    let mut put_member = |leg: &LegId, member: Option<&Bytes>| {
        let member = member.map_or(&[][..], |it| it);
        script.arg(format!("{MEMBER_PREFIX}{}", leg.0));
        match (vault, member) {
            // An entry of the first format has no key.
            (None, _) | (_, [] | [codec::FORMAT_VERSION, ..]) => script.arg(member),
            (Some(vault), _) => {
                script.arg([vec![SEALED], vault.seal(MEMBER_PREFIX, member)].concat())
            }
        };
    };
    let (state, floor) = match delta {
        Delta::Whole(image) => {
            image.members.iter().for_each(|(leg, member)| put_member(leg, Some(member)));
            script.arg("settings").arg(&*image.settings);
            (image.state, &image.floor)
        }
        Delta::Change { state, floor, members, .. } => {
            members.iter().for_each(|(leg, member)| put_member(leg, member.as_ref()));
            (*state, floor)
        }
    };
    let name = STATES.iter().find(|(known, _)| *known == state).map(|(_, name)| *name);
    script.arg("version").arg(version_text(delta.version())).arg("floor").arg(&**floor);
    script.arg("state").arg(name.expect("every state has a name"));
}

/// Of fixed width, so that scripts can compare versions as text.
pub(super) fn version_text(version: Version) -> String {
    format!("{:020}.{:020}", version.epoch, version.revision)
}

pub(super) fn header(values: &[Option<Vec<u8>>]) -> Option<Header> {
    let text = |at: usize| values.get(at)?.as_deref();
    Some(Header {
        token: FencingToken { incarnation: parse(text(0)?)?, epoch: parse(text(1)?)? },
        owner: Process { id: parse(text(2)?)?, instance: Instance(parse(text(3)?)?) },
        gateway: parse(text(4)?)?,
        known_to: parse(text(5)?).map(Instance),
    })
}

/// From the values of the header and the state, and the number of fields.
pub(super) fn listing(call: &str, values: &[Option<Vec<u8>>], size: usize) -> Option<Listing> {
    let (header, state) = (header(values)?, state(values.last()?.as_deref()?)?);
    let participants = size.saturating_sub(FIXED_FIELDS);
    Some(Listing { call: call.parse().ok()?, header, state, participants })
}

fn state(name: &[u8]) -> Option<GeneralState> {
    STATES.iter().find(|(_, known)| known.as_bytes() == name).map(|(state, _)| *state)
}

/// The header, the snapshot, and its age at `now`, which is in microseconds by the same clock.
pub(super) fn whole(
    mut fields: BTreeMap<String, Vec<u8>>,
    now: u64,
    vault: Option<&Vault>,
) -> Option<(Header, Image, Duration)> {
    let header = header(&HEADER.map(|name| fields.remove(name)))?;
    let age = Duration::from_micros(now.saturating_sub(parse(&fields.remove("saved")?)?));
    let version = String::from_utf8(fields.remove("version")?).ok()?;
    let (epoch, revision) = version.split_once('.')?;
    let member = |(name, member): (String, Vec<u8>)| {
        let leg = LegId(name.strip_prefix(MEMBER_PREFIX)?.parse().ok()?);
        // One that does not open stays as it is, and so is of an unknown version.
        let sealed = vault.zip(member.strip_prefix(&[SEALED]));
        let opened = sealed.and_then(|(vault, sealed)| vault.open(MEMBER_PREFIX, sealed));
        Some((leg, opened.unwrap_or(member).into()))
    };
    let image = Image {
        version: Version { epoch: epoch.parse().ok()?, revision: revision.parse().ok()? },
        state: state(&fields.remove("state")?)?,
        settings: fields.remove("settings")?.into(),
        floor: fields.remove("floor")?.into(),
        members: fields.into_iter().filter_map(member).collect(),
    };
    Some((header, image, age))
}

fn parse<T: FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok()?.parse().ok()
}
