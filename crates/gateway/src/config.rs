//! A gateway's settings.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use mcptt_proto::Process;

/// Each port is a socket, and containers publish ranges badly.
const MAX_PORTS: u16 = 512;
/// So many calls can all have a talker, and listeners of every codec, and leave a slow core some room.
pub const CONVERTED_CALLS_A_THREAD: usize = 12;

/// A gateway's settings.
#[derive(Clone, Debug)]
pub struct Config {
    /// Who it is.
    pub process: Process,
    /// Where nodes dial it.
    pub link: String,
    /// The address that its ports are bound to.
    pub media_ip: IpAddr,
    /// The addresses that radios are given: at most one of each IP version.
    pub advertise: Vec<IpAddr>,
    /// The ports that all participants share.
    pub ports: PortRange,
    /// Where a participant may turn out to be.
    pub nat_learning: NatLearning,
    /// The most voice packets a second that it forwards from one talker, beyond a short burst.
    pub talker_rate: u32,
    /// The most calls whose voice it converts or mixes. With 0, it does so for none.
    pub max_converted_calls: usize,
    /// The threads that do that work. Each starts when it is first needed.
    pub conversion_threads: usize,
    /// It takes no new call while it carries this many.
    pub max_calls: usize,
    /// The memory for its calls' past events and floor messages.
    pub history_bytes: usize,
    /// Obey any node that has ever attached.
    #[cfg(feature = "fault-injection")]
    pub unfenced: bool,
}

impl Config {
    /// The defaults, for a gateway whose ports are on `ip`.
    pub fn new(process: Process, link: String, ip: IpAddr, ports: PortRange) -> Self {
        Self {
            process,
            link,
            media_ip: ip,
            advertise: vec![ip],
            ports,
            nat_learning: NatLearning::Signalled,
            talker_rate: 150,

            max_converted_calls: CONVERTED_CALLS_A_THREAD,
            conversion_threads: 1,
            max_calls: 20_000,
            history_bytes: 16 << 20,
            #[cfg(feature = "fault-injection")]
            unfenced: false,
        }
    }

    pub(crate) fn is_fenced(&self) -> bool {
        #[cfg(feature = "fault-injection")]
        return !self.unfenced;
        #[cfg(not(feature = "fault-injection"))]
        true
    }
}

/// Whose packets can show that a participant is not at the address that it signalled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NatLearning {
    /// Nobody's.
    Off,
    /// Those from the signalled IP address, or from the one that the signalling came from.
    Signalled,
    /// Anyone's.
    Any,
}

/// Pairs of UDP ports: one for voice, and the next for floor control.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortRange {
    first: u16,
    pairs: u16,
}

impl PortRange {
    pub(crate) fn pairs(self) -> usize {
        self.pairs.into()
    }

    pub(crate) fn media(self, pair: usize) -> u16 {
        self.first + 2 * u16::try_from(pair).expect("pairs are few")
    }

    pub(crate) fn floor(self, pair: usize) -> u16 {
        self.media(pair) + 1
    }

    pub(crate) fn pair_of(self, port: u16) -> Option<usize> {
        port.checked_sub(self.first).map(|at| usize::from(at / 2)).filter(|at| *at < self.pairs())
    }
}

impl FromStr for PortRange {
    type Err = String;

    /// Reads `FIRST-LAST`. RTP takes even ports (RFC 3550 clause 11), so an odd end goes unused.
    fn from_str(text: &str) -> Result<Self, String> {
        let port = |text: &str| text.trim().parse::<u16>().ok().filter(|port| *port > 0);
        let ends = text.split_once('-').and_then(|(first, last)| port(first).zip(port(last)));
        let (first, last) = ends.ok_or("expected two ports as FIRST-LAST, like 28000-28031")?;
        let first = u32::from(first).next_multiple_of(2);
        let pairs = (u32::from(last) + 1).saturating_sub(first) / 2;
        match (u16::try_from(first), u16::try_from(pairs)) {
            (Ok(first), Ok(pairs @ 1..)) if pairs <= MAX_PORTS / 2 => Ok(Self { first, pairs }),
            (_, Ok(0)) => Err("the range must hold an even port and the one after it".into()),
            _ => Err(format!("at most {MAX_PORTS} ports: participants share them")),
        }
    }
}

impl fmt::Display for PortRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.first, self.floor(self.pairs() - 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_is_trimmed_to_whole_pairs() {
        let read = |text: &str| text.parse::<PortRange>().ok().map(|range| range.to_string());
        assert_eq!(read("5001-5006").as_deref(), Some("5002-5005"));
        assert_eq!(read("65534-65535").as_deref(), Some("65534-65535"));
        for bad in ["5000", "5000-5000", "9-3", "0-9", "65535-65535", "2-60000", "a-b", "2-70000"] {
            assert_eq!(read(bad), None, "{bad}");
        }
    }
}
