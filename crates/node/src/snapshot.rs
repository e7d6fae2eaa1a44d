//! What is inside the parts of an [`Image`]. Part of the stored format.

use std::collections::BTreeMap;

use mcptt_cluster::codec::{self, CodecError};
use mcptt_cluster::control::Transport;
use mcptt_cluster::link::Binding;
use mcptt_cluster::{Image, ParticipantId, Version};
use mcptt_floor::{General, LegId, Member};
use serde::{Deserialize, Serialize};

/// What a roster entry holds beside G's [`Member`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) id: ParticipantId,
    pub(crate) transport: Transport,
    pub(crate) binding: Option<Binding>,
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
        Ok((leg, member.as_ref().map(codec::encode).transpose()?))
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

/// The machine and the roster entries that `image` describes.
pub(crate) fn open(image: &Image) -> Result<(General, Vec<(LegId, Entry)>), CodecError> {
    let (mut roster, mut entries) = (BTreeMap::new(), Vec::new());
    for (leg, stored) in &image.members {
        let (entry, member): (Entry, Member) = codec::decode(stored)?;
        roster.insert(*leg, member);
        entries.push((*leg, entry));
    }
    let (settings, floor) = (codec::decode(&image.settings)?, codec::decode(&image.floor)?);
    Ok((General::restore(settings, roster, floor), entries))
}
