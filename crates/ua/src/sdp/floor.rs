//! The floor control stream and its parameters (TS 24.380 clauses 12 and 14).

use std::fmt;
use std::net::SocketAddr;

use mcptt_wire::Ssrc;
use serde::{Deserialize, Serialize};

use super::fmtp::Parameters;

/// An `m=application … MCPTT` stream. Part of the stored format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Floor {
    /// Its socket, unless the address is unspecified.
    pub address: Option<SocketAddr>,
    /// `mc_queueing`.
    pub queueing: bool,
    /// `mc_priority`.
    pub priority: Option<u8>,
    /// `mc_granted`.
    pub granted: bool,
    /// `mc_implicit_request`.
    pub implicit_request: bool,
    /// `mc_ssrc`.
    pub ssrc: Option<Ssrc>,
    /// `mc_no_floor_ctrl`.
    pub uncontrolled: bool,
    /// `mc_floor_ssrc`.
    pub floor_ssrc: Option<Ssrc>,
}

impl Floor {
    /// Reads the value of `a=fmtp:MCPTT`, and skips what is unknown or malformed.
    pub(super) fn parse(address: Option<SocketAddr>, parameters: &str) -> Self {
        let parameters = Parameters::new(parameters);
        let get = |name| parameters.get(name);
        let ssrc = |name| get(name)?.parse().ok().map(Ssrc);
        let priority = get("mc_priority").and_then(|level| level.parse::<u32>().ok());
        Self {
            address,
            queueing: parameters.is_on("mc_queueing") || parameters.is_on("mc_queuing"),
            priority: priority.map(|level| level.try_into().unwrap_or(u8::MAX)),
            granted: parameters.is_on("mc_granted"),
            implicit_request: parameters.is_on("mc_implicit_request"),
            ssrc: ssrc("mc_ssrc"),
            uncontrolled: parameters.is_on("mc_no_floor_ctrl"),
            floor_ssrc: ssrc("mc_floor_ssrc"),
        }
    }

    pub(super) fn write(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let flag = |name: &str, set: bool| set.then(|| name.to_owned());
        let parameters = [
            flag("mc_queueing", self.queueing),
            self.priority.map(|level| format!("mc_priority={level}")),
            flag("mc_granted", self.granted),
            flag("mc_implicit_request", self.implicit_request),
            self.ssrc.map(|ssrc| format!("mc_ssrc={}", ssrc.0)),
            flag("mc_no_floor_ctrl", self.uncontrolled),
            self.floor_ssrc.map(|ssrc| format!("mc_floor_ssrc={}", ssrc.0)),
        ];
        let parameters: Vec<_> = parameters.into_iter().flatten().collect();
        if !parameters.is_empty() {
            write!(f, "a=fmtp:MCPTT {}\r\n", parameters.join(";"))?;
        }
        Ok(())
    }
}
