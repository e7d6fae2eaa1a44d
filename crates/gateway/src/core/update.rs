//! What the active gateway and a standby say to each other.
//!
//! An upgrade is a standby of the next release, so these are as fixed as a stored format: add
//! variants at the end, and change none. A standby skips one that it does not know.

use std::net::IpAddr;
use std::time::Duration;

use bytes::Bytes;
use mcptt_floor::{LegId, Routing, Source};
use mcptt_proto::frames::{LegSpec, RowCopy, Ticket};
use mcptt_proto::{CallId, Delta, FencingToken, Instance};
use mcptt_wire::Ssrc;
use serde::{Deserialize, Serialize};

use super::history::Stamped;
use super::indexes::Fingerprint;
use crate::Config;

/// A frame from the active gateway.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Update {
    /// The first frame: the ports and the addresses that radios are given.
    Addresses(String, Vec<IpAddr>),
    /// It still works.
    Heartbeat,
    Call(CallId, CallUpdate),
    /// The call of this incarnation has ended.
    Ended(CallId, u64),
    /// This has gone into the history.
    Event(Stamped),
    /// It may use a key's SRTCP indexes below this mark.
    Indexes(Fingerprint, u64),
    Draining(bool),
    /// Every call has been described.
    Complete,
    /// It has stopped, and the standby has missed nothing.
    Handover,
    /// A change to a table, which the store may not have.
    Row(RowCopy),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum CallUpdate {
    /// Its token and whose that is. It is a call's first update.
    Owner(FencingToken, Option<Instance>),
    /// A leg as it is now, or `None` if it is gone.
    Leg(LegId, Option<Box<LegSpec>>),
    Decided(Box<Decided>),
    /// A floor datagram waits for the owner's answer.
    Held {
        ticket: Ticket,
        leg: LegId,
        bytes: Bytes,
        age: Duration,
        asks_for_floor: bool,
    },
    /// It waits no longer.
    Settled(Ticket),
    /// A leg has used this SRTCP index.
    Seen(LegId, Ssrc, u32),
    /// A talker's latest voice packet came this long ago.
    Heard(LegId, Duration),
    /// A voice packet of this age waits for someone to answer the call.
    Buffered(Source, Bytes, Duration),
    Gone,
}

/// A decision of this age, and what it means for voice.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Decided {
    pub(crate) delta: Delta,
    pub(crate) age: Duration,
    pub(crate) routing: Routing,
    pub(crate) urgent: bool,
}

/// A frame from a standby.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Acknowledgement {
    /// It has had [`Update::Complete`], and can take over.
    Ready,
    /// It has taken one more [`Update::Row`].
    Row,
}

impl Update {
    pub(crate) fn addresses(config: &Config) -> Self {
        Self::Addresses(config.ports.to_string(), config.advertise.clone())
    }
}

impl CallUpdate {
    pub(crate) fn decided(delta: Delta, age: Duration, routing: Routing, urgent: bool) -> Self {
        Self::Decided(Decided { delta, age, routing, urgent }.into())
    }
}

#[cfg(test)]
mod tests {
    use std::time::UNIX_EPOCH;

    use mcptt_floor::{Audience, GeneralState, Hears};
    use mcptt_proto::control::{Endpoints, Event, EventKind, Transport};
    use mcptt_proto::frames::{Binding, Equipment, FloorTerms, PacketMarks};
    use mcptt_proto::{Version, codec};
    use mcptt_voice::Encoding;
    use mcptt_wire::srtcp::MasterKey;

    use super::*;

    fn one_of_each() -> Vec<Update> {
        let (call, leg): (CallId, _) = ("c".parse().unwrap(), LegId(2));
        let (at, age) = ("127.0.0.1:3".parse().unwrap(), Duration::from_millis(4));
        let (bytes, source) = (Bytes::from_static(b"5"), Source { leg, audience: Audience::All });
        let local = Endpoints { floor: at, media: at };
        let binding = Some(Binding { local, floor_source: Some(at), media_source: None });
        let key = MasterKey::new([6; 16], [7; 12], &[8]);
        let spec = LegSpec {
            transport: Transport::default(),
            hears: Hears::default(),
            listens: true,
            binding,
            offered: Some(local),
            marks: PacketMarks::default(),
            equipment: Equipment {
                encoding: Some(Encoding::Pcmu),
                is_phone: true,
                has_dialog: false,
            },
            floor: Some(FloorTerms { key, ssrc: Ssrc(9), seen: vec![(Ssrc(10), 11)] }.into()),
        };
        let delta = Delta::Change {
            base: Version { epoch: 12, revision: 13 },
            version: Version { epoch: 12, revision: 14 },
            state: GeneralState::Idle,
            floor: bytes.clone(),
            members: vec![(leg, None)],
        };
        let mut routing = Routing::default();
        routing.sources.push(source);
        let of_a_call = [
            CallUpdate::Owner(FencingToken { incarnation: 15, epoch: 16 }, Some(Instance(17))),
            CallUpdate::Leg(leg, Some(spec.into())),
            CallUpdate::decided(delta, age, routing, true),
            CallUpdate::Held {
                ticket: Ticket(18),
                leg,
                bytes: bytes.clone(),
                age,
                asks_for_floor: true,
            },
            CallUpdate::Settled(Ticket(19)),
            CallUpdate::Seen(leg, Ssrc(20), 21),
            CallUpdate::Heard(leg, age),
            CallUpdate::Buffered(source, bytes, age),
            CallUpdate::Gone,
        ];
        let event = Event { call: call.clone(), party: None, what: EventKind::Ended };
        let others = [
            Update::Addresses("2-3".into(), vec![at.ip()]),
            Update::Heartbeat,
            Update::Ended(call.clone(), 22),
            Update::Event((UNIX_EPOCH + age, event)),
            Update::Indexes([23; 32], 24),
            Update::Draining(true),
            Update::Complete,
            Update::Handover,
            Update::Row(RowCopy { table: "t".into(), key: "k".into(), value: "v".into() }),
        ];
        of_a_call.into_iter().map(|it| Update::Call(call.clone(), it)).chain(others).collect()
    }

    #[test]
    fn updates_keep_their_bytes() {
        let golden = hex::decode(include_str!("updates.hex").trim()).unwrap();
        assert_eq!(hex::encode(codec::encode(&one_of_each()).unwrap()), hex::encode(&golden));
        assert_eq!(codec::decode::<Vec<Update>>(&golden).unwrap(), one_of_each());
    }
}
