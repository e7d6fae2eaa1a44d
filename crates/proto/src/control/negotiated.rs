//! What signalling may settle for a participant beyond its profile and its addresses.

use bytes::Bytes;
use mcptt_wire::Ssrc;
use mcptt_wire::srtcp::MasterKey;
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

use super::Endpoints;
use crate::ParticipantId;

/// Kept with a participant for as long as it is in the call. Part of the stored snapshot format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Negotiated {
    /// Its floor messages are SRTCP under this key, both ways.
    pub floor_key: Option<MasterKey>,
    /// The header SSRC of floor messages sent to it (`mc_floor_ssrc`).
    pub floor_ssrc: Option<Ssrc>,
    /// The codec that it negotiated, with its packing. Voice in any other is converted for it.
    pub codec: Option<String>,
    /// It is sent no voice.
    pub on_hold: bool,
    /// What its front needs to go on after a restart: at most 16 KiB, which only the front reads.
    pub dialog: Option<Bytes>,
    /// Rises with each amendment, so that a late one cannot undo a newer one.
    pub revision: u64,
}

impl Negotiated {
    /// The `mc_floor_ssrc` that the server asks of `participant` in return, if it asked for one.
    ///
    /// It follows from the ID, so it need not be stored, and is as hard to guess as the ID is. It is
    /// never the participant's own: under one SRTCP key, the two directions must not share an SSRC.
    pub fn server_floor_ssrc(&self, participant: &ParticipantId) -> Option<Ssrc> {
        let theirs = self.floor_ssrc?;
        let digest = digest(&SHA256, participant.as_str().as_bytes());
        let ours = u32::from_be_bytes(*digest.as_ref().first_chunk()?);
        Some(Ssrc(if ours == theirs.0 { !ours } else { ours }))
    }
}

/// The terms on which a participant is added.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Admission {
    /// What is kept with it.
    pub negotiated: Negotiated,
    /// It is refused if the call has this many participants already.
    pub limit: Option<usize>,
    /// The ports that it has been offered, which it gets if they are free.
    pub offered: Option<Endpoints>,
}
