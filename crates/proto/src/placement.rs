//! Rendezvous hashing: every process ranks the candidates for a call alike, and a change of
//! candidates moves only the calls that it must.

use serde::{Deserialize, Serialize};

use crate::{CallId, Process, ProcessId};

/// How fit a node is to take calls, from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Condition {
    /// It is giving its calls away.
    Draining,
    /// It cannot reach the store. It can keep a call going, but not record a change to it.
    NoStore,
    /// It can do everything.
    Ready,
}

/// A node that is linked to a gateway.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Candidate {
    /// Which node.
    pub node: Process,
    /// What it last said of itself.
    pub condition: Condition,
}

impl Candidate {
    /// The node with the greatest rank should own `call`.
    pub fn rank(&self, call: &CallId) -> (Condition, u64) {
        // The instance counts, so that nodes that share a host name still share the load.
        (self.condition, score(call, &self.node.id, self.node.instance.0))
    }
}

/// The gateway with the greatest rank should carry `call`.
pub fn gateway_rank(call: &CallId, gateway: &ProcessId) -> u64 {
    score(call, gateway, 0)
}

/// FNV-1a, then the SplitMix64 finaliser. It is spelt out because every release must agree on it.
fn score(call: &CallId, process: &ProcessId, salt: u64) -> u64 {
    let text = call.as_str().bytes().chain([0]).chain(process.as_str().bytes());
    let fnv = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0000_0100_0000_01b3);
    let mut hash = text.fold(0xcbf2_9ce4_8422_2325, fnv) ^ salt;
    hash = (hash ^ (hash >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    hash = (hash ^ (hash >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    hash ^ (hash >> 31)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_candidate_takes_its_share_and_moves_nothing_else() {
        let ids: Vec<ProcessId> = (0..4).map(|n| format!("g{n}").parse().unwrap()).collect();
        let mut shares = [0; 4];
        for call in (0..4000).map(|n| format!("call-{n}").parse().unwrap()) {
            let best =
                |count| (0..count).max_by_key(|n: &usize| gateway_rank(&call, &ids[*n])).unwrap();
            assert!(best(4) == 3 || best(4) == best(3));
            shares[best(4)] += 1;
        }
        assert!(shares.iter().all(|share| (900..1100).contains(share)), "{shares:?}");
    }
}
