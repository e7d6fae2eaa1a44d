//! What is fixed when a call is created.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Urgency;

/// A call's settings.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    /// The session type.
    pub kind: CallKind,
    /// Only the initiator may talk.
    pub broadcast: bool,
    /// A system call.
    pub system: bool,
    /// A temporary group, which starts in 'G: Initialising'.
    pub temporary: bool,
    /// The urgency that the call starts with.
    pub urgency: Urgency,
    /// Which system controls the group.
    pub home: Home,
    /// When an initiator's implicit request is granted.
    pub setup: Setup,
    /// How competing requests are settled.
    pub mode: Mode,
    /// The most talkers at once in [`Mode::MultiTalker`].
    pub max_talkers: u8,
    /// The most requests that wait for the floor.
    pub queue_depth: u8,
    /// The lowest floor priority that pre-empts.
    pub preemptive_priority: u8,
    /// Timer values and counter limits.
    pub timers: Timers,
    /// What T4's expiry does.
    pub on_inactivity: OnInactivity,
    /// Voice is encrypted end to end, so not even its header may be changed.
    pub protected_media: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            kind: CallKind::Prearranged,
            broadcast: false,
            system: false,
            temporary: false,
            urgency: Urgency::Normal,
            home: Home::Mcptt,
            setup: Setup::Unconfirmed,
            mode: Mode::Single,
            max_talkers: 2,
            queue_depth: 10,
            preemptive_priority: 200,
            timers: Timers::default(),
            on_inactivity: OnInactivity::Notify,
            protected_media: false,
        }
    }
}

impl Settings {
    pub(crate) fn ambient(&self) -> Option<Ambient> {
        match self.kind {
            CallKind::AmbientListening(ambient) => Some(ambient),
            _ => None,
        }
    }

    /// Whether requests can wait. Those of audio cut-in groups cannot (6.3.2.2).
    pub fn queues(&self) -> bool {
        self.queue_depth > 0 && self.mode != Mode::AudioCutIn
    }
}

/// The session type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum CallKind {
    /// A group call whose members are invited.
    Prearranged,
    /// A group call that members join by themselves.
    Chat,
    /// Two parties.
    Private,
    /// Two parties, one of which holds the floor throughout.
    AmbientListening(Ambient),
}

/// Who is listened to in an ambient listening call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ambient {
    /// The called party.
    RemoteInit,
    /// The initiator.
    LocalInit,
}

/// Where a group is homed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Home {
    /// In the MCPTT system (TS 24.380).
    Mcptt,
    /// On the land mobile radio interworking function (TS 29.380).
    Iwf,
}

/// What happens to an implicit request made before anyone has answered (6.3.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Setup {
    /// It is granted at once, and the voice is buffered.
    Unconfirmed,
    /// It is granted when the first other participant joins.
    Confirmed,
}

/// How competing requests are settled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mode {
    /// One talker; pre-emption revokes it.
    Single,
    /// One talker; every request replaces it.
    AudioCutIn,
    /// Several talkers.
    MultiTalker,
    /// Pre-emption overrides the talker without revoking it (6.3.6).
    Dual,
    /// No floor control: both parties of a private call may always talk.
    Uncontrolled,
}

/// What T4's expiry does (6.3.4.3.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum OnInactivity {
    /// Reports it and restarts T4.
    Notify,
    /// Reports it and ends the call.
    Release,
}

/// Timer values and counter limits (clause 11).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timers {
    /// End of RTP media.
    pub t1: Duration,
    /// Stop talking.
    pub t2: Duration,
    /// Stop talking grace.
    pub t3: Duration,
    /// Inactivity; zero turns it off.
    pub t4: Duration,
    /// Floor Idle repetition; zero turns it off.
    pub t7: Duration,
    /// Floor Revoke repetition.
    pub t8: Duration,
    /// Retry-after; zero turns it off.
    pub t9: Duration,
    /// End of RTP media, for an overriding talker.
    pub t11: Duration,
    /// Stop talking, for an overriding talker.
    pub t12: Duration,
    /// Floor Granted repetition.
    pub t20: Duration,
    /// How many times Floor Idle is sent, the first included.
    pub c7: u8,
    /// How many times a grant from the queue is sent, the first included.
    pub c20: u8,
}

impl Default for Timers {
    fn default() -> Self {
        let seconds = Duration::from_secs;
        Self {
            t1: seconds(4),
            t2: seconds(30),
            t3: seconds(3),
            t4: seconds(30),
            t7: seconds(1),
            t8: seconds(1),
            t9: Duration::ZERO,
            t11: seconds(4),
            t12: seconds(30),
            t20: seconds(1),
            c7: 10,
            c20: 3,
        }
    }
}
