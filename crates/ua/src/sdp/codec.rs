//! The voice codecs, and the payload format for keys.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::fmtp::Parameters;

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
    const KNOWN: [(Self, &str, &str, Option<u8>); 4] = [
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
    fn modes(self) -> u8 {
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

/// `telephone-event` (RFC 4733), which carries a phone's keys. Part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyFormat {
    /// Its number in this end's RTP packets.
    pub payload_type: u8,
    /// That of the codec which it goes with.
    pub clock_rate: u32,
}

impl KeyFormat {
    /// Reads the value of `a=rtpmap`.
    pub(super) fn parse(payload_type: u8, map: &str) -> Option<Self> {
        let mut parts = map.split('/');
        parts.next().filter(|name| name.eq_ignore_ascii_case("telephone-event"))?;
        let clock_rate = parts.next()?.parse().ok()?;
        (96..128).contains(&payload_type).then_some(Self { payload_type, clock_rate })
    }

    pub(super) fn write(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { payload_type, clock_rate } = self;
        write!(f, "a=rtpmap:{payload_type} telephone-event/{clock_rate}\r\n")?;
        write!(f, "a=fmtp:{payload_type} 0-15\r\n")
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

    /// Reads the values of `a=rtpmap` and `a=fmtp`, if they describe something that we can relay.
    pub(super) fn parse(payload_type: u8, map: Option<&str>, parameters: &str) -> Option<Self> {
        let map: Option<Vec<_>> = map.map(|map| map.split('/').collect());
        let (codec, ..) =
            Codec::KNOWN.into_iter().find(|(_, name, rate, fixed)| match map.as_deref() {
                Some([given, clock] | [given, clock, "1"]) => {
                    given.eq_ignore_ascii_case(name) && clock == rate
                }
                Some(_) => false,
                None => *fixed == Some(payload_type),
            })?;
        let mut format = Self::new(payload_type, codec);
        if matches!(codec, Codec::AmrWb | Codec::Amr) {
            let parameters = Parameters::new(parameters);
            let is_on = |name| parameters.is_on(name);
            if ["crc", "robust-sorting", "interleaving"].into_iter().any(is_on) {
                return None;
            }
            let modes = parameters.get("mode-set").unwrap_or_default().split(',');
            let modes = modes.filter_map(|mode| mode.parse().ok());
            format.modes = modes.filter(|mode| *mode < codec.modes()).take(9).collect();
            format.octet_aligned = is_on("octet-align");
        }
        // 64 to 95 would be taken for RTCP (RFC 5761 clause 4).
        matches!(payload_type, 0..64 | 96..128).then_some(format)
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
    pub fn family(&self) -> String {
        format!("{}{}", self.codec, if self.octet_aligned { " with octet-align=1" } else { "" })
    }

    pub(super) fn write(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let modes: Vec<_> = self.modes.iter().map(u8::to_string).collect();
        let modes = (!modes.is_empty()).then(|| format!("mode-set={}", modes.join(",")));
        let parameters: Vec<_> =
            self.octet_aligned.then(|| "octet-align=1".into()).into_iter().chain(modes).collect();
        write!(f, "a=rtpmap:{} {}\r\n", self.payload_type, self.codec)?;
        if !parameters.is_empty() {
            write!(f, "a=fmtp:{} {}\r\n", self.payload_type, parameters.join(";"))?;
        }
        Ok(())
    }
}
