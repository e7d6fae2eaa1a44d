//! Who sends to one local port: participants by source address, and NAT learning.
//!
//! A stream that has not yet been heard from can be learned once, from an IP address that
//! signalling vouches for. Nothing moves it after that but a packet from the signalled address.

use std::collections::{BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};

use rustc_hash::FxHashMap;
use tokio::time::Instant;

use crate::NatLearning;
use crate::metrics::Dropped;

/// How many addresses of participants who have left are remembered. A radio may go on sending for a
/// while, and must not be taken for a neighbour behind its NAT.
const MAX_DEPARTED: usize = 1024;
/// With more silent streams than this on one IP address, nothing is learned from it.
const MAX_CANDIDATES: usize = 64;

/// One participant's stream, as signalled.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stream {
    pub(crate) signalled: SocketAddr,
    pub(crate) signalling_ip: Option<IpAddr>,
    /// Where it was found, if elsewhere.
    pub(crate) learned: Option<SocketAddr>,
    /// Nothing is learned for it before this.
    pub(crate) learn_from: Instant,
}

/// Streams are known by their signalled address, which is unique on a port.
pub(crate) struct Directory<T> {
    policy: NatLearning,
    /// Nothing is learned on this port before then.
    pub(crate) paused_until: Option<Instant>,
    streams: FxHashMap<SocketAddr, Box<Route<T>>>,
    /// From a learned address to the signalled one.
    learned: FxHashMap<SocketAddr, SocketAddr>,
    /// Streams not yet heard from, under each IP address that they may be learned from.
    silent: BTreeSet<(Option<IpAddr>, SocketAddr)>,
    /// From where a stream came to what it had signalled, and the order in which to forget.
    departed: (FxHashMap<SocketAddr, SocketAddr>, VecDeque<SocketAddr>),
}

struct Route<T> {
    value: T,
    stream: Stream,
    heard: bool,
}

/// A datagram's sender.
pub(crate) struct Found<'a, T> {
    pub(crate) value: &'a T,
    /// Its address has just changed, to this learned one or back to the signalled one.
    pub(crate) moved: Option<Option<SocketAddr>>,
}

impl<T> Directory<T> {
    pub(crate) fn new(policy: NatLearning) -> Self {
        let (streams, learned, silent, departed) = Default::default();
        Self { policy, paused_until: None, streams, learned, silent, departed }
    }

    pub(crate) fn has(&self, address: SocketAddr) -> bool {
        self.streams.contains_key(&address) || self.learned.contains_key(&address)
    }

    /// Adds a stream at an address that nobody [`has`](Self::has). Returns its learned address,
    /// unless that is another's by now.
    pub(crate) fn insert(&mut self, mut stream: Stream, value: T) -> Option<SocketAddr> {
        stream.learned.take_if(|learned| self.has(*learned));
        match stream.learned {
            Some(learned) => drop(self.learned.insert(learned, stream.signalled)),
            None => self.silent.extend(keys(self.policy, &stream)),
        }
        self.streams.insert(stream.signalled, Route { value, stream, heard: false }.into());
        stream.learned
    }

    pub(crate) fn remove(&mut self, signalled: SocketAddr) {
        let Some(stream) = self.streams.remove(&signalled).map(|route| route.stream) else {
            return;
        };
        for key in keys(self.policy, &stream) {
            self.silent.remove(&key);
        }
        let source = stream.learned.unwrap_or(signalled);
        self.learned.remove(&source);
        let (departed, order) = &mut self.departed;
        if departed.insert(source, signalled).is_none() {
            order.push_back(source);
        }
        if order.len() > MAX_DEPARTED {
            departed.remove(&order.pop_front().expect("it is not empty"));
        }
    }

    /// The stream that a datagram from `source` claims to be of. Nothing is learned from it yet.
    pub(crate) fn peek(&self, source: SocketAddr) -> Result<(SocketAddr, &T), Dropped> {
        self.stream_of(source).map(|signalled| (signalled, &self.streams[&signalled].value))
    }

    /// The sender of a valid datagram from `source`.
    pub(crate) fn find(&mut self, source: SocketAddr) -> Result<Found<'_, T>, Dropped> {
        Ok(self.confirm(self.stream_of(source)?, source))
    }

    /// The datagram that [`peek`](Self::peek) was asked about has proved valid.
    pub(crate) fn confirm(&mut self, signalled: SocketAddr, source: SocketAddr) -> Found<'_, T> {
        let route = self.streams.get_mut(&signalled).expect("the indexes name only streams");
        if !std::mem::replace(&mut route.heard, true) {
            for key in keys(self.policy, &route.stream) {
                self.silent.remove(&key);
            }
        }
        let learned = (source != signalled).then_some(source);
        let before = std::mem::replace(&mut route.stream.learned, learned);
        if before != learned {
            self.learned.remove(&before.unwrap_or(signalled));
            self.learned.extend(learned.zip(Some(signalled)));
        }
        Found { value: &route.value, moved: (before != learned).then_some(learned) }
    }

    fn stream_of(&self, source: SocketAddr) -> Result<SocketAddr, Dropped> {
        match self.learned.get(&source) {
            Some(signalled) => Ok(*signalled),
            None if self.streams.contains_key(&source) => Ok(source),
            None => self.candidate(source),
        }
    }

    /// The one silent stream that `source` can be.
    fn candidate(&self, source: SocketAddr) -> Result<SocketAddr, Dropped> {
        let under = |ip: Option<IpAddr>| {
            let from = self.silent.range((ip, SocketAddr::from(([0; 4], 0)))..);
            from.take_while(move |(key, _)| *key == ip).map(|(_, signalled)| *signalled)
        };
        let mut candidates: Vec<_> = under(Some(source.ip())).take(MAX_CANDIDATES + 1).collect();
        if candidates.is_empty() {
            candidates.extend(under(None).take(MAX_CANDIDATES + 1));
        }
        if candidates.len() > MAX_CANDIDATES {
            return Err(Dropped::Ambiguous);
        }
        let now = Instant::now();
        candidates.retain(|signalled| {
            self.streams[signalled].stream.learn_from <= now && self.paused_until <= Some(now)
        });
        if let Some(former) = self.departed.0.get(&source) {
            candidates.retain(|signalled| signalled == former);
        }
        // Many NATs keep the port if they can.
        let same_port = candidates.iter().filter(|signalled| signalled.port() == source.port());
        match (&candidates[..], &same_port.collect::<Vec<_>>()[..]) {
            ([], _) => Err(Dropped::UnknownSource),
            ([only], _) | (_, &[only]) => Ok(*only),
            _ => Err(Dropped::Ambiguous),
        }
    }
}

/// A stream's entries among the silent. No IP address stands for any.
fn keys(
    policy: NatLearning,
    stream: &Stream,
) -> impl Iterator<Item = (Option<IpAddr>, SocketAddr)> + use<> {
    let signalled = stream.signalled;
    let vouched = [Some(signalled.ip()), stream.signalling_ip].into_iter().flatten().map(Some);
    let ips = vouched.chain((policy == NatLearning::Any).then_some(None));
    ips.filter(move |_| policy != NatLearning::Off).map(move |ip| (ip, signalled))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> SocketAddr {
        text.parse().unwrap()
    }

    fn behind_nat(policy: NatLearning, radios: &[&'static str]) -> Directory<&'static str> {
        let mut directory = Directory::new(policy);
        radios.iter().for_each(|radio| add(&mut directory, radio));
        directory
    }

    fn add(directory: &mut Directory<&'static str>, radio: &'static str) {
        let signalling_ip = Some(at("192.0.2.1:1").ip());
        directory.insert(
            Stream {
                signalled: at(radio),
                signalling_ip,
                learned: None,
                learn_from: Instant::now(),
            },
            radio,
        );
    }

    fn who(directory: &mut Directory<&'static str>, from: &str) -> Result<&'static str, Dropped> {
        directory.find(at(from)).map(|found| *found.value)
    }

    #[test]
    fn a_stream_is_learned_once_and_only_from_a_vouched_address() {
        let directory = &mut behind_nat(NatLearning::Signalled, &["10.0.0.1:10"]);
        assert_eq!(who(directory, "198.51.100.1:10"), Err(Dropped::UnknownSource));
        assert_eq!(who(directory, "192.0.2.1:77"), Ok("10.0.0.1:10"));
        assert_eq!(who(directory, "192.0.2.1:78"), Err(Dropped::UnknownSource));
        assert_eq!(who(directory, "192.0.2.1:77"), Ok("10.0.0.1:10"));
    }

    #[test]
    fn the_signalled_address_wins_the_stream_back_for_good() {
        let directory = &mut behind_nat(NatLearning::Signalled, &["10.0.0.1:10"]);
        assert_eq!(who(directory, "10.0.0.1:66"), Ok("10.0.0.1:10"));
        assert_eq!(directory.find(at("10.0.0.1:10")).unwrap().moved, Some(None));
        assert_eq!(who(directory, "10.0.0.1:66"), Err(Dropped::UnknownSource));
    }

    #[test]
    fn neighbours_on_one_port_are_not_guessed_between() {
        let directory = &mut behind_nat(NatLearning::Signalled, &["10.0.0.1:10", "10.0.0.2:20"]);
        assert_eq!(who(directory, "192.0.2.1:77"), Err(Dropped::Ambiguous));
        assert_eq!(who(directory, "192.0.2.1:20"), Ok("10.0.0.2:20"));
        assert_eq!(who(directory, "192.0.2.1:77"), Ok("10.0.0.1:10"));
    }

    #[test]
    fn one_who_has_left_can_come_back_only_as_itself() {
        let directory = &mut behind_nat(NatLearning::Signalled, &["10.0.0.1:10"]);
        who(directory, "192.0.2.1:77").unwrap();
        directory.remove(at("10.0.0.1:10"));
        add(directory, "10.0.0.2:20");
        assert_eq!(who(directory, "192.0.2.1:77"), Err(Dropped::UnknownSource));
        add(directory, "10.0.0.1:10");
        assert_eq!(who(directory, "192.0.2.1:77"), Ok("10.0.0.1:10"));
    }

    #[test]
    fn the_policy_widens_or_stops_learning() {
        let learns = |policy, from| who(&mut behind_nat(policy, &["10.0.0.1:10"]), from).is_ok();
        assert!(learns(NatLearning::Any, "198.51.100.1:5"));
        assert!(!learns(NatLearning::Off, "10.0.0.1:11"));
        assert!(learns(NatLearning::Off, "10.0.0.1:10"));
    }
}
