//! The codecs, and the forms in which one end uses them.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Encoding;

/// A codec. Part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Codec {
    AmrWb,
    Amr,
    Pcmu,
    Pcma,
}

impl Codec {
    /// Each with its name and clock rate in `a=rtpmap`, and its fixed payload type.
    pub const KNOWN: [(Self, &str, &str, Option<u8>); 4] = [
        (Self::AmrWb, "AMR-WB", "16000", None),
        (Self::Amr, "AMR", "8000", None),
        (Self::Pcmu, "PCMU", "8000", Some(0)),
        (Self::Pcma, "PCMA", "8000", Some(8)),
    ];

    /// Its RTP clock rate.
    pub fn clock_rate(self) -> u32 {
        Self::KNOWN[self as usize].2.parse().expect("it is a number")
    }

    /// How many speech modes it has.
    pub fn modes(self) -> u8 {
        match self {
            Self::AmrWb => 9,
            Self::Amr => 8,
            Self::Pcmu | Self::Pcma => 1,
        }
    }

    /// Each form of it that we can relay, with the payload types that we offer them as.
    pub fn formats(self) -> Vec<Format> {
        let packings = |first| {
            [false, true].map(|octet_aligned| Format {
                octet_aligned,
                ..Format::new(first + u8::from(octet_aligned), self)
            })
        };
        match self {
            Self::AmrWb => packings(97).into(),
            Self::Amr => packings(99).into(),
            Self::Pcmu => vec![Format::new(0, self)],
            Self::Pcma => vec![Format::new(8, self)],
        }
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (_, name, rate, _) = Self::KNOWN[*self as usize];
        write!(f, "{name}/{rate}")
    }
}

/// A codec as one end uses it. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Format {
    /// Its number in this end's RTP packets.
    pub payload_type: u8,
    /// Which.
    pub codec: Codec,
    /// AMR's `octet-align`. The two packings cannot read each other (RFC 4867 clause 8.3.1).
    pub octet_aligned: bool,
    /// AMR's `mode-set`; empty for all modes.
    pub modes: Vec<u8>,
}

impl Format {
    /// `codec` with its defaults.
    pub fn new(payload_type: u8, codec: Codec) -> Self {
        Self { payload_type, codec, octet_aligned: false, modes: Vec::new() }
    }

    /// A bit for each speech mode that it allows, the lowest for mode 0.
    pub fn mode_set(&self) -> u16 {
        let allows = |mode: &u8| self.modes.is_empty() || self.modes.contains(mode);
        (0..self.codec.modes()).filter(allows).map(|mode| 1 << mode).sum()
    }

    /// The same with only those of its modes that are in `mode_set`, if it has any of those.
    pub fn narrowed(&self, mode_set: u16) -> Option<Self> {
        let common = self.mode_set() & mode_set;
        if common == self.mode_set() {
            return Some(self.clone());
        }
        let modes = (0..self.codec.modes()).filter(|mode| common & 1 << mode != 0).collect();
        (common != 0).then_some(Self { modes, ..*self })
    }

    /// A bit for each AMR frame type that it allows, unless it allows all. Those past the speech
    /// modes, such as comfort noise, always are.
    pub fn frame_types(&self) -> Option<u16> {
        Some(self.mode_set() | u16::MAX << self.codec.modes()).filter(|types| *types != u16::MAX)
    }

    /// What two ends must share to understand each other.
    pub fn encoding(&self) -> Encoding {
        let is_it =
            |it: &Encoding| it.codec() == self.codec && it.is_octet_aligned() == self.octet_aligned;
        Encoding::ALL.into_iter().find(is_it).expect("only AMR has two packings")
    }

    /// `encoding` with all its modes.
    pub fn of(payload_type: u8, encoding: Encoding) -> Self {
        Self {
            octet_aligned: encoding.is_octet_aligned(),
            ..Self::new(payload_type, encoding.codec())
        }
    }
}
