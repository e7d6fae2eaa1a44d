//! Fields (8.1.3, 8.2.3): an ID, a length, a value, and padding to a multiple of four octets.

use crate::{
    CancelResult, DecodeError, EncodeError, Indicator, Location, QueuePosition, Source, Ssrc,
    TrackInfo,
};

const TRACK_INFO: u8 = 11;
/// From this ID on, the length takes two octets.
const FIRST_LONG_ID: u8 = 192;

/// One field of a floor control message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Field {
    /// 0: Floor Priority; 255 is highest.
    Priority(u8),
    /// 1: Duration, in seconds.
    Duration(u16),
    /// 2: Reject Cause and its phrase, which may be empty.
    RejectCause(u16, String),
    /// 3: Queue Info: position and priority.
    QueueInfo(QueuePosition, u8),
    /// 4: Granted Party's Identity.
    GrantedParty(String),
    /// 5: Permission to Request the Floor.
    MayRequest(bool),
    /// 6: User ID.
    User(String),
    /// 7: Queue Size.
    QueueSize(u16),
    /// 8: Message Sequence Number.
    Sequence(u16),
    /// 9: Queued User ID.
    QueuedUser(String),
    /// 10: Source.
    Source(Source),
    /// 11: Track Info.
    Track(TrackInfo),
    /// 12: Message Type: the subtype that is acknowledged, without its ack bit.
    MessageType(u8),
    /// 13: Floor Indicator.
    Indicator(Indicator),
    /// 14: SSRC.
    Ssrc(Ssrc),
    /// 15: List of Granted Users.
    GrantedUsers(Vec<String>),
    /// 16: List of SSRCs.
    Ssrcs(Vec<Ssrc>),
    /// 17: Functional Alias.
    Alias(String),
    /// 18: List of Functional Aliases.
    Aliases(Vec<String>),
    /// 19: Location.
    Location(Location),
    /// 20: List of Locations.
    Locations(Vec<Location>),
    /// 21: Queued Floor Requests Purpose.
    Purpose(u16),
    /// 22: List of Queued Users.
    QueuedUsers(Vec<String>),
    /// 23: Response State.
    CancelResult(CancelResult),
    /// 24: Media Flow Control Indicator: `true` resumes, `false` stops.
    MediaFlow(bool),
    /// 25: Floor Revoke Request User ID.
    RevokeUser(String),
}

/// The fields of one message.
#[derive(Default)]
pub(crate) struct Fields {
    pub(crate) well_formed: Vec<Field>,
    /// A List of Queued Users could not be read. Its absence means "everyone", so it cannot be
    /// skipped like other optional fields.
    pub(crate) bad_queued_users: bool,
}

impl Fields {
    pub(crate) fn decode(mut rest: &[u8]) -> Result<Self, DecodeError> {
        let mut fields = Self::default();
        while let [id, tail @ ..] = rest {
            let id = current_id(*id);
            let (length, tail) = match tail {
                [high, low, tail @ ..] if id >= FIRST_LONG_ID => {
                    (usize::from(u16::from_be_bytes([*high, *low])), tail)
                }
                [length, tail @ ..] if id < FIRST_LONG_ID => (usize::from(*length), tail),
                _ => return Err(DecodeError::FieldOverrun),
            };
            let extent = if id == TRACK_INFO { TrackInfo::extent(length, tail) } else { length };
            let value = tail.get(..extent).ok_or(DecodeError::FieldOverrun)?;
            match Field::decode_value(id, length, value) {
                Some(field) => fields.well_formed.push(field),
                None => fields.bad_queued_users |= id == 22,
            }
            let taken = (rest.len() - tail.len() + extent).next_multiple_of(4);
            rest = rest.get(taken..).unwrap_or_default();
        }
        Ok(fields)
    }
}

/// Maps the IDs that Release 13 used before V13.3.0 to today's.
fn current_id(id: u8) -> u8 {
    match id {
        102..=106 => id - 102,
        108..=116 => id - 103,
        _ => id,
    }
}

impl Field {
    /// Reads a run of fields, skipping those that are unknown or malformed (8.1.4).
    pub fn decode_all(octets: &[u8]) -> Result<Vec<Self>, DecodeError> {
        Ok(Fields::decode(octets)?.well_formed)
    }

    fn decode_value(id: u8, length: usize, value: &[u8]) -> Option<Self> {
        let word = || Some(u16::from_be_bytes(value.try_into().ok()?));
        Some(match (id, value) {
            (0, &[priority, _]) => Self::Priority(priority),
            (1, _) => Self::Duration(word()?),
            (2, [high, low, phrase @ ..]) => Self::RejectCause(
                u16::from_be_bytes([*high, *low]),
                text(phrase).unwrap_or_default(),
            ),
            (3, &[position, priority]) => Self::QueueInfo(QueuePosition(position), priority),
            (4, _) => Self::GrantedParty(text(value)?),
            (5, _) => Self::MayRequest(word()? != 0),
            (6, _) => Self::User(text(value)?),
            (7, _) => Self::QueueSize(word()?),
            (8, _) => Self::Sequence(word()?),
            (9, _) => Self::QueuedUser(text(value)?),
            (10, _) => Self::Source(Source(word()?)),
            (11, _) => Self::Track(TrackInfo::decode(length, value)?),
            (12, &[subtype, _]) => Self::MessageType(subtype & 0x0f),
            (13, _) => Self::Indicator(Indicator::from_bits_truncate(word()?)),
            (14, &[a, b, c, d, _, _]) => Self::Ssrc(Ssrc(u32::from_be_bytes([a, b, c, d]))),
            (15, _) => Self::GrantedUsers(list(value, sized_text)?),
            (16, _) => Self::Ssrcs(ssrcs(value)?),
            (17, _) => Self::Alias(text(value)?),
            (18, _) => Self::Aliases(list(value, sized_text)?),
            (19, [kind, value @ ..]) => Self::Location(Location::new(*kind, value)?),
            (20, _) => Self::Locations(list(value, listed_location)?),
            (21, _) => Self::Purpose(word()?),
            (22, _) => Self::QueuedUsers(list(value, sized_text)?),
            (23, _) => Self::CancelResult(CancelResult(word()?)),
            (24, _) => Self::MediaFlow(word()? & 0x8000 != 0),
            (25, _) => Self::RevokeUser(text(value)?),
            _ => return None,
        })
    }

    /// Appends the field and its padding. On an error `out` is left as it was.
    pub fn encode(&self, out: &mut Vec<u8>) -> Result<(), EncodeError> {
        let start = out.len();
        out.extend([self.id(), 0]);
        let length = self.encode_value(out).and_then(|length| u8::try_from(length).ok());
        let Some(length) = length else {
            out.truncate(start);
            return Err(EncodeError::FieldTooLong(self.id()));
        };
        out[start + 1] = length;
        out.resize(start + (out.len() - start).next_multiple_of(4), 0);
        Ok(())
    }

    /// Appends the value, and returns what the length octet should say.
    fn encode_value(&self, out: &mut Vec<u8>) -> Option<usize> {
        let start = out.len();
        match self {
            Self::Priority(octet) | Self::MessageType(octet) => out.extend([*octet, 0]),
            Self::Duration(word)
            | Self::QueueSize(word)
            | Self::Sequence(word)
            | Self::Purpose(word)
            | Self::Source(Source(word))
            | Self::CancelResult(CancelResult(word)) => out.extend(word.to_be_bytes()),
            Self::RejectCause(cause, phrase) => {
                out.extend(cause.to_be_bytes());
                out.extend(phrase.as_bytes());
            }
            Self::QueueInfo(position, priority) => out.extend([position.0, *priority]),
            Self::GrantedParty(text)
            | Self::User(text)
            | Self::QueuedUser(text)
            | Self::Alias(text)
            | Self::RevokeUser(text) => out.extend(text.as_bytes()),
            Self::MayRequest(may) => out.extend([0, u8::from(*may)]),
            Self::Track(track) => return track.encode(out),
            Self::Indicator(indicator) => out.extend(indicator.bits().to_be_bytes()),
            Self::Ssrc(ssrc) => out.extend(ssrc.0.to_be_bytes().into_iter().chain([0, 0])),
            Self::GrantedUsers(texts) | Self::Aliases(texts) | Self::QueuedUsers(texts) => {
                out.push(u8::try_from(texts.len()).ok()?);
                for text in texts {
                    out.push(u8::try_from(text.len()).ok()?);
                    out.extend(text.as_bytes());
                }
            }
            Self::Ssrcs(ssrcs) => {
                out.extend([u8::try_from(ssrcs.len()).ok()?, 0]);
                out.extend(ssrcs.iter().flat_map(|ssrc| ssrc.0.to_be_bytes()));
            }
            Self::Location(location) => put_location(location, out),
            Self::Locations(locations) => {
                out.push(u8::try_from(locations.len()).ok()?);
                locations.iter().for_each(|location| put_location(location, out));
            }
            Self::MediaFlow(resume) => out.extend([u8::from(*resume) << 7, 0]),
        }
        Some(out.len() - start)
    }

    /// The field's ID in current releases.
    pub fn id(&self) -> u8 {
        match self {
            Self::Priority(_) => 0,
            Self::Duration(_) => 1,
            Self::RejectCause(..) => 2,
            Self::QueueInfo(..) => 3,
            Self::GrantedParty(_) => 4,
            Self::MayRequest(_) => 5,
            Self::User(_) => 6,
            Self::QueueSize(_) => 7,
            Self::Sequence(_) => 8,
            Self::QueuedUser(_) => 9,
            Self::Source(_) => 10,
            Self::Track(_) => TRACK_INFO,
            Self::MessageType(_) => 12,
            Self::Indicator(_) => 13,
            Self::Ssrc(_) => 14,
            Self::GrantedUsers(_) => 15,
            Self::Ssrcs(_) => 16,
            Self::Alias(_) => 17,
            Self::Aliases(_) => 18,
            Self::Location(_) => 19,
            Self::Locations(_) => 20,
            Self::Purpose(_) => 21,
            Self::QueuedUsers(_) => 22,
            Self::CancelResult(_) => 23,
            Self::MediaFlow(_) => 24,
            Self::RevokeUser(_) => 25,
        }
    }
}

fn text(octets: &[u8]) -> Option<String> {
    str::from_utf8(octets).ok().map(str::to_owned)
}

/// A count, then that many entries with no padding between them.
fn list<T>(value: &[u8], entry: fn(&mut &[u8]) -> Option<T>) -> Option<Vec<T>> {
    let (count, mut rest) = value.split_first()?;
    (0..*count).map(|_| entry(&mut rest)).collect()
}

fn sized_text(rest: &mut &[u8]) -> Option<String> {
    let length = usize::from(*rest.split_off_first()?);
    text(rest.split_off(..length)?)
}

fn listed_location(rest: &mut &[u8]) -> Option<Location> {
    let kind = *rest.split_off_first()?;
    Location::new(kind, rest.split_off(..Location::size_of(kind)?)?)
}

fn put_location(location: &Location, out: &mut Vec<u8>) {
    out.push(location.kind());
    out.extend(location.value());
}

/// Peers put one or two spare octets after the count; the length tells which.
fn ssrcs(value: &[u8]) -> Option<Vec<Ssrc>> {
    let ([count, _] | [count, _, _], words) = value.as_rchunks() else { return None };
    let ssrcs = words.iter().map(|word| Ssrc(u32::from_be_bytes(*word)));
    (usize::from(*count) == words.len()).then(|| ssrcs.collect())
}
