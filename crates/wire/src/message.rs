//! Messages (8.2): which fields each one has, and in what order they are sent.

use crate::field::Fields;
use crate::{
    CancelResult, DecodeError, DenyCause, Field, Indicator, Location, QueuePosition, RevokeCause,
    Source, Ssrc, TrackInfo,
};

/// A floor control message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// What the message says.
    pub body: Body,
    /// Whether the sender wants a Floor Ack. Only sent where [`Kind::may_require_ack`].
    pub ack_required: bool,
    /// The user meant, when a non-controlling function is on the path.
    pub track: Option<TrackInfo>,
    /// The kind of call.
    pub indicator: Option<Indicator>,
}

impl From<Body> for Message {
    fn from(body: Body) -> Self {
        Self { body, ack_required: false, track: None, indicator: None }
    }
}

/// The part of a message that depends on its subtype. The members are named for their [`Field`]s.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "each member is documented as a `Field`")]
pub enum Body {
    /// Floor Request (8.2.4).
    Request {
        priority: Option<u8>,
        user: Option<String>,
        alias: Option<String>,
        location: Option<Location>,
    },
    /// Floor Granted (8.2.5).
    Granted { duration: u16, ssrc: Option<Ssrc>, priority: u8 },
    /// Floor Taken (8.2.9).
    Taken(Box<Taken>),
    /// Floor Deny (8.2.6).
    Deny { cause: DenyCause, phrase: String },
    /// Floor Release (8.2.7).
    Release,
    /// Floor Idle (8.2.8).
    Idle { sequence: u16 },
    /// Floor Revoke (8.2.10).
    Revoke { cause: RevokeCause, phrase: String },
    /// Floor Revoke Request (8.2.17).
    RevokeRequest { priority: Option<u8>, user: String, ssrc: Option<Ssrc> },
    /// Floor Queue Position Request (8.2.11).
    QueuePositionRequest,
    /// Floor Queue Position Info (8.2.12).
    QueuePositionInfo { position: QueuePosition, priority: u8 },
    /// Floor Ack (8.2.13).
    Ack { source: Source, message_type: u8, location: Option<Location> },
    /// Unicast Media Flow Control (8.2.16).
    MediaFlowControl { user: Option<String>, resume: bool },
    /// Queued Floor Requests (8.2.15).
    QueuedRequests(QueuedRequests),
    /// Floor Release Multi Talker (8.2.14).
    ReleaseMultiTalker { user: String, ssrc: Option<Ssrc> },
}

/// The body of Floor Taken. One talker is given in the single fields, several in the lists.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Taken {
    /// The talker, unless it asked for privacy.
    pub granted_party: Option<String>,
    /// Whether listeners may ask for the floor.
    pub may_request: Option<bool>,
    /// The Message Sequence Number.
    pub sequence: u16,
    /// The talker's audio SSRC.
    pub ssrc: Option<Ssrc>,
    /// The talker's functional alias.
    pub alias: Option<String>,
    /// Where the talker is.
    pub location: Option<Location>,
    /// All the talkers. The other lists follow this one's order.
    pub users: Vec<String>,
    /// Their audio SSRCs.
    pub ssrcs: Vec<Ssrc>,
    /// Their functional aliases.
    pub aliases: Vec<String>,
    /// Where they are.
    pub locations: Vec<Location>,
}

/// The three purposes of Queued Floor Requests.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum QueuedRequests {
    /// Asks to remove other users' requests.
    Cancel {
        /// Whose; `None` means everyone's.
        users: Option<Vec<String>>,
    },
    /// Answers `Cancel`.
    Result {
        /// How it went.
        result: CancelResult,
        /// The listed users whose requests were not removed.
        remaining: Vec<String>,
    },
    /// Tells a user that its request was removed.
    Notification {
        /// Who removed it.
        by: Option<String>,
    },
}

macro_rules! kinds {
    ($($kind:ident = $subtype:literal, $name:literal, $ack:literal;)*) => {
        /// A message's subtype, without the ack bit.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Kind {
            $(#[doc = concat!("See [`Body::", stringify!($kind), "`].")] $kind = $subtype,)*
        }

        impl Kind {
            /// Every kind.
            pub const ALL: &[Self] = &[$(Self::$kind),*];

            /// A name for logs and metrics.
            pub fn name(self) -> &'static str {
                match self { $(Self::$kind => $name,)* }
            }

            /// Whether the subtype has a form with the ack bit (8.2.2).
            pub fn may_require_ack(self) -> bool {
                match self { $(Self::$kind => $ack,)* }
            }
        }

        impl Body {
            /// The subtype that carries this body.
            pub fn kind(&self) -> Kind {
                match self { $(Self::$kind { .. } => Kind::$kind,)* }
            }
        }
    };
}

kinds! {
    Request = 0, "request", false;
    Granted = 1, "granted", true;
    Taken = 2, "taken", true;
    Deny = 3, "deny", true;
    Release = 4, "release", true;
    Idle = 5, "idle", true;
    Revoke = 6, "revoke", false;
    RevokeRequest = 7, "revoke_request", false;
    QueuePositionRequest = 8, "queue_position_request", false;
    QueuePositionInfo = 9, "queue_position_info", true;
    Ack = 10, "ack", false;
    MediaFlowControl = 11, "media_flow_control", true;
    QueuedRequests = 14, "queued_requests", true;
    ReleaseMultiTalker = 15, "release_multi_talker", false;
}

impl Message {
    /// The Floor Ack that `source` owes for this message, if it asks for one.
    pub fn acknowledgement(&self, source: Source) -> Option<Self> {
        let body = Body::Ack { source, message_type: self.body.kind() as u8, location: None };
        self.ack_required.then(|| Self { track: self.track.clone(), ..body.into() })
    }

    /// Whether the Floor Indicator has all of `bits`.
    pub fn indicates(&self, bits: Indicator) -> bool {
        self.indicator.is_some_and(|indicator| indicator.contains(bits))
    }

    pub(crate) fn from_fields(
        kind: Kind,
        ack_required: bool,
        fields: &Fields,
    ) -> Result<Self, DecodeError> {
        // Of a repeated field, the first well-formed one counts.
        macro_rules! optional {
            ($field:ident) => { optional!($field(value) => value.clone()) };
            ($field:ident, $second:ident) => {
                optional!($field(value, $second) => (value.clone(), $second.clone()))
            };
            ($field:ident($($part:ident),+) => $found:expr) => {
                fields.well_formed.iter().find_map(|field| match field {
                    Field::$field($($part),+) => Some($found),
                    _ => None,
                })
            };
        }
        macro_rules! required {
            ($field:ident $($rest:tt)*) => {
                optional!($field $($rest)*).ok_or(DecodeError::MissingField(stringify!($field)))?
            };
        }

        let body = match kind {
            Kind::Request => Body::Request {
                priority: optional!(Priority),
                user: optional!(User),
                alias: optional!(Alias),
                location: optional!(Location),
            },
            Kind::Granted => Body::Granted {
                duration: required!(Duration),
                ssrc: optional!(Ssrc),
                priority: optional!(Priority).unwrap_or(0),
            },
            Kind::Taken => Body::Taken(Box::new(Taken {
                granted_party: optional!(GrantedParty),
                may_request: optional!(MayRequest),
                sequence: required!(Sequence),
                ssrc: optional!(Ssrc),
                alias: optional!(Alias),
                location: optional!(Location),
                users: optional!(GrantedUsers).unwrap_or_default(),
                ssrcs: optional!(Ssrcs).unwrap_or_default(),
                aliases: optional!(Aliases).unwrap_or_default(),
                locations: optional!(Locations).unwrap_or_default(),
            })),
            Kind::Deny => {
                let (cause, phrase) = required!(RejectCause, phrase);
                Body::Deny { cause: DenyCause(cause), phrase }
            }
            Kind::Release => Body::Release,
            Kind::Idle => Body::Idle { sequence: required!(Sequence) },
            Kind::Revoke => {
                let (cause, phrase) = required!(RejectCause, phrase);
                Body::Revoke { cause: RevokeCause(cause), phrase }
            }
            Kind::RevokeRequest => Body::RevokeRequest {
                priority: optional!(Priority),
                user: required!(RevokeUser),
                ssrc: optional!(Ssrc),
            },
            Kind::QueuePositionRequest => Body::QueuePositionRequest,
            Kind::QueuePositionInfo => {
                let (position, priority) = required!(QueueInfo, priority);
                Body::QueuePositionInfo { position, priority }
            }
            Kind::Ack => Body::Ack {
                source: required!(Source),
                message_type: required!(MessageType),
                location: optional!(Location),
            },
            Kind::MediaFlowControl => {
                Body::MediaFlowControl { user: optional!(User), resume: required!(MediaFlow) }
            }
            Kind::QueuedRequests => Body::QueuedRequests(match required!(Purpose) {
                0 if fields.bad_queued_users => {
                    QueuedRequests::Cancel { users: Some(required!(QueuedUsers)) }
                }
                0 => QueuedRequests::Cancel { users: optional!(QueuedUsers) },
                1 => QueuedRequests::Result {
                    result: required!(CancelResult),
                    remaining: optional!(QueuedUsers).unwrap_or_default(),
                },
                2 => QueuedRequests::Notification { by: optional!(User) },
                _ => return Err(DecodeError::MissingField("Purpose")),
            }),
            Kind::ReleaseMultiTalker => {
                Body::ReleaseMultiTalker { user: required!(User), ssrc: optional!(Ssrc) }
            }
        };
        Ok(Self { body, ack_required, track: optional!(Track), indicator: optional!(Indicator) })
    }

    /// The fields in the order that they are sent, which some clients depend on.
    pub fn fields(&self) -> Vec<Field> {
        fn listed<T>(list: Vec<T>, field: fn(Vec<T>) -> Field) -> Option<Field> {
            (!list.is_empty()).then(|| field(list))
        }
        // What comes before Track Info and the Floor Indicator, and what comes after.
        let mut tail = Vec::new();
        let head = match self.body.clone() {
            Body::Request { priority, user, alias, location } => {
                tail = vec![alias.map(Field::Alias), location.map(Field::Location)];
                vec![priority.map(Field::Priority), user.map(Field::User)]
            }
            Body::Granted { duration, ssrc, priority } => vec![
                Some(Field::Duration(duration)),
                ssrc.map(Field::Ssrc),
                Some(Field::Priority(priority)),
            ],
            Body::Taken(taken) => {
                tail = vec![
                    taken.ssrc.map(Field::Ssrc),
                    taken.alias.map(Field::Alias),
                    listed(taken.users, Field::GrantedUsers),
                    listed(taken.ssrcs, Field::Ssrcs),
                    listed(taken.aliases, Field::Aliases),
                    taken.location.map(Field::Location),
                    listed(taken.locations, Field::Locations),
                ];
                vec![
                    taken.granted_party.map(Field::GrantedParty),
                    taken.may_request.map(Field::MayRequest),
                    Some(Field::Sequence(taken.sequence)),
                ]
            }
            Body::Deny { cause: DenyCause(cause), phrase }
            | Body::Revoke { cause: RevokeCause(cause), phrase } => {
                vec![Some(Field::RejectCause(cause, phrase))]
            }
            Body::Release | Body::QueuePositionRequest => vec![],
            Body::Idle { sequence } => vec![Some(Field::Sequence(sequence))],
            Body::RevokeRequest { priority, user, ssrc } => vec![
                priority.map(Field::Priority),
                Some(Field::RevokeUser(user)),
                ssrc.map(Field::Ssrc),
            ],
            Body::QueuePositionInfo { position, priority } => {
                vec![Some(Field::QueueInfo(position, priority))]
            }
            Body::Ack { source, message_type, location } => {
                tail = vec![location.map(Field::Location)];
                vec![Some(Field::Source(source)), Some(Field::MessageType(message_type))]
            }
            Body::MediaFlowControl { user, resume } => {
                vec![user.map(Field::User), Some(Field::MediaFlow(resume))]
            }
            Body::QueuedRequests(QueuedRequests::Cancel { users }) => {
                vec![Some(Field::Purpose(0)), users.map(Field::QueuedUsers)]
            }
            Body::QueuedRequests(QueuedRequests::Result { result, remaining }) => vec![
                Some(Field::Purpose(1)),
                Some(Field::CancelResult(result)),
                listed(remaining, Field::QueuedUsers),
            ],
            Body::QueuedRequests(QueuedRequests::Notification { by }) => {
                vec![Some(Field::Purpose(2)), by.map(Field::User)]
            }
            Body::ReleaseMultiTalker { user, ssrc } => {
                tail = vec![ssrc.map(Field::Ssrc)];
                vec![Some(Field::User(user))]
            }
        };
        let middle = [self.track.clone().map(Field::Track), self.indicator.map(Field::Indicator)];
        head.into_iter().chain(middle).chain(tail).flatten().collect()
    }
}
