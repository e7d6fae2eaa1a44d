//! The floor control server's state machines (TS 24.380 clause 6.3, TS 29.380 clause 6.3.4).
//!
//! [`General`] (G) arbitrates one call; [`Participant`] (U) faces one peer. Both are pure: each
//! `handle_*` method takes the time and returns what should happen. They talk asynchronously, so G
//! answers any request in any state, and tells U its [`Standing`] with every message. That is also
//! all that a new U needs, so only G is ever stored.
//!
//! Types that derive `Serialize` are part of the stored snapshot format.

mod decision;
mod general;
mod member;
mod participant;
mod priority;
mod queue;
mod request;
mod settings;
mod time;

pub use decision::{
    Audience, Change, Decision, EndReason, Event, Notice, Party, Routing, Source, Standing,
};
pub use general::{FloorState, General, GeneralState, Refusal, Talker};
pub use member::{Hears, LegId, Member, Profile, Role};
pub use participant::{Input, Participant, ParticipantState, Reaction};
pub use priority::{Priority, Urgency};
pub use request::{FloorRequestBody, Request};
pub use settings::{Ambient, CallKind, Home, Mode, OnInactivity, Settings, Setup, Timers};
pub use time::Time;
