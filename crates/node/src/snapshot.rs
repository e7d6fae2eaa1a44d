//! What is inside the parts of an [`Image`]. Part of the stored format.

use std::collections::BTreeMap;

use bytes::Bytes;
use mcptt_cluster::codec::{self, CodecError};
use mcptt_cluster::control::{Annex, Endpoints, Transport};
use mcptt_cluster::link::Binding;
use mcptt_cluster::{Image, ParticipantId, Version};
use mcptt_floor::{General, LegId, Member};
use mcptt_wire::Ssrc;
use serde::{Deserialize, Serialize};

/// What a roster entry holds beside G's [`Member`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) id: ParticipantId,
    pub(crate) transport: Transport,
    pub(crate) binding: Option<Binding>,
    /// Stored after the member, and only with an annex: see [`encode_member`].
    #[serde(skip)]
    pub(crate) extension: Extension,
}

/// What format 2 adds to a roster entry.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Extension {
    pub(crate) annex: Annex,
    /// The ports that it should get, while it has no binding.
    pub(crate) offered: Option<Endpoints>,
    /// The highest SRTCP index of each of its SSRCs, of which the gateway accepts only a few.
    pub(crate) seen: Vec<(Ssrc, u32)>,
}

impl Entry {
    pub(crate) fn new(id: ParticipantId, transport: Transport) -> Self {
        Self { id, transport, binding: None, extension: Extension::default() }
    }

    pub(crate) fn has_annex(&self) -> bool {
        self.extension.annex != Annex::default()
    }
}

pub(crate) fn dialog_size(annex: &Annex) -> usize {
    annex.dialog.as_ref().map_or(0, Bytes::len)
}

/// Format 1 unless it has an annex, so that the release before can take over calls that use none.
fn encode_member((entry, member): (&Entry, &Member)) -> Result<Bytes, CodecError> {
    codec::encode_extended(&(entry, member), entry.has_annex().then_some(&entry.extension))
}

fn decode_member(stored: &[u8]) -> Result<(Entry, Member), CodecError> {
    let ((entry, member), extension): (_, Option<Extension>) = codec::decode_extended(stored)?;
    Ok((Entry { extension: extension.unwrap_or_default(), ..entry }, member))
}

/// The first snapshot of a call.
pub(crate) fn first(general: &General) -> Result<Image, CodecError> {
    Ok(Image {
        version: Version { epoch: 1, revision: 0 },
        state: general.floor().state(),
        settings: codec::encode(general.settings())?,
        floor: codec::encode(general.floor())?,
        members: BTreeMap::new(),
    })
}

/// Brings `image` up to date with the floor, and with the roster entries that `changed`.
/// On an error `image` is left as it was.
pub(crate) fn update<'a>(
    image: &mut Image,
    version: Version,
    general: &General,
    changed: impl Iterator<Item = (LegId, Option<&'a Entry>)>,
) -> Result<(), CodecError> {
    let encode = |(leg, entry): (LegId, Option<&Entry>)| {
        let member = entry.zip(general.roster().get(&leg));
        Ok((leg, member.map(encode_member).transpose()?))
    };
    let members = changed.map(encode).collect::<Result<Vec<_>, CodecError>>()?;
    image.floor = codec::encode(general.floor())?;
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

/// The machine and the roster entries that `image` describes.
pub(crate) fn open(image: &Image) -> Result<(General, Vec<(LegId, Entry)>), CodecError> {
    let (mut roster, mut entries) = (BTreeMap::new(), Vec::new());
    for (leg, stored) in &image.members {
        let (entry, member) = decode_member(stored)?;
        roster.insert(*leg, member);
        entries.push((*leg, entry));
    }
    let (settings, floor) = (codec::decode(&image.settings)?, codec::decode(&image.floor)?);
    Ok((General::restore(settings, roster, floor), entries))
}

#[cfg(test)]
mod tests {
    use mcptt_floor::Profile;
    use mcptt_wire::srtcp::MasterKey;

    use super::*;

    /// Released bytes, which never change. HTTP cannot set all of these fields for a golden file.
    const EXTENSION: &[u8] = b"\
        \x01kkkkkkkkkkkkkkkkssssssssssss\x02id\
        \x01\x07\x01\x03AMR\x01\x01\x06dialog\x09\
        \x01\x00\x7f\x00\x00\x01\x05\x00\x7f\x00\x00\x01\x04\
        \x01\x0b\x0c";

    #[test]
    fn format_2_is_format_1_and_then_the_extension() {
        let mut entry = Entry::new("a".parse().unwrap(), Transport::default());
        let member = Member::from(Profile::new("user"));
        let plain = encode_member((&entry, &member)).unwrap();
        assert_eq!(plain[0], 1);

        let Extension { annex, offered, seen } = &mut entry.extension;
        annex.floor_key = MasterKey::new([b'k'; 16], [b's'; 12], b"id");
        (annex.floor_ssrc, annex.codec, annex.on_hold) = (Some(Ssrc(7)), Some("AMR".into()), true);
        (annex.dialog, annex.revision) = (Some("dialog".into()), 9);
        let at = |port| ([127, 0, 0, 1], port).into();
        (*offered, *seen) = (Some(Endpoints { floor: at(5), media: at(4) }), vec![(Ssrc(11), 12)]);
        let golden = [&[2], &plain[1..], EXTENSION].concat();
        assert_eq!(encode_member((&entry, &member)).unwrap(), golden);
        assert_eq!(decode_member(&golden).unwrap(), (entry, member));
    }
}
