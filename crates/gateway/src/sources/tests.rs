use std::time::Duration;

use super::*;
use crate::metrics::Dropped::{Ambiguous, UnknownSource};

const NAT: &str = "192.0.2.1";

/// One port, with radios that signal `10.0.0.<n>:10` through the NAT. Radio `n` is called `n`.
struct Port {
    table: SourceTable<u8>,
    now: Instant,
}

fn inside(radio: u8) -> SocketAddr {
    ([10, 0, 0, radio], 10).into()
}

fn nat(port: u16) -> SocketAddr {
    SocketAddr::new(NAT.parse().unwrap(), port)
}

fn elsewhere() -> SocketAddr {
    "198.51.100.1:10".parse().unwrap()
}

impl Port {
    /// Radios 1, 2, …, each with the SSRC that it signals.
    fn with(policy: NatLearning, ssrcs: &[Option<u32>]) -> Self {
        Self::on(SourceTable::for_ports(1, policy).next().unwrap(), ssrcs)
    }

    fn on(table: SourceTable<u8>, ssrcs: &[Option<u32>]) -> Self {
        let mut port = Self { table, now: Instant::now() };
        (1..).zip(ssrcs).for_each(|(radio, ssrc)| port.join(radio, *ssrc));
        port
    }

    fn new(ssrcs: &[Option<u32>]) -> Self {
        Self::with(NatLearning::Signalled, ssrcs)
    }

    fn join(&mut self, radio: u8, ssrc: Option<u32>) {
        let clues = Clues {
            signalling_ip: NAT.parse().ok(),
            signalled_ssrcs: [ssrc.map(Ssrc), None],
            ..Clues::default()
        };
        self.table.insert(Stream::new(inside(radio), Findings::default(), clues, None), radio);
    }

    fn pass(&mut self, millis: u64) {
        self.now += Duration::from_millis(millis);
    }

    fn receive(&mut self, packet: Packet) -> Result<u8, Dropped> {
        let found = self.table.identify(&packet)?;
        self.table.accept(found, &packet, |_, _, _| {});
        Ok(*self.table.value(found))
    }

    fn send(&mut self, source: SocketAddr, ssrc: impl Into<Option<u32>>) -> Result<u8, Dropped> {
        self.receive(Packet { source, ssrc: ssrc.into().map(Ssrc), at: self.now, is_report: false })
    }

    fn report(&mut self, source: SocketAddr, ssrc: u32) -> Result<u8, Dropped> {
        self.receive(Packet { source, ssrc: Some(Ssrc(ssrc)), at: self.now, is_report: true })
    }

    fn learned(&self, radio: u8) -> Option<SocketAddr> {
        self.table.findings(inside(radio)).unwrap().learned
    }
}

#[test]
fn an_ssrc_tells_neighbours_apart_but_only_from_their_own_ip_address() {
    let mut port = Port::new(&[Some(11), Some(22)]);
    assert_eq!(port.send(elsewhere(), 22), Err(UnknownSource));
    assert_eq!(port.send(nat(1), 22), Ok(2));
    assert_eq!(port.send(nat(2), 11), Ok(1));
    assert_eq!(port.send(nat(1), None), Ok(2));
}

#[test]
fn a_remapped_radio_is_never_taken_for_a_silent_neighbour() {
    let mut port = Port::new(&[Some(11), Some(22)]);
    port.send(nat(1), 11).unwrap();
    port.pass(1000);
    assert_eq!(port.send(nat(2), None), Err(Ambiguous));
    assert_eq!(port.send(nat(2), 99), Err(Ambiguous));
    assert_eq!(port.send(nat(2), 11), Ok(1));
    assert_eq!((port.learned(1), port.learned(2)), (Some(nat(2)), None));
}

#[test]
fn radios_that_signal_no_ssrc_are_known_by_the_one_that_they_carried() {
    let mut port = Port::new(&[None]);
    assert_eq!(port.send(nat(1), 11), Ok(1));
    port.join(2, None);
    port.pass(1000);
    assert_eq!(port.send(nat(2), 11), Ok(1));
    assert_eq!(port.send(nat(3), 22), Ok(2));
    assert_eq!(port.send(nat(4), 33), Err(UnknownSource));
}

#[test]
fn nothing_is_guessed_beside_a_radio_that_changes_its_ssrc_or_was_never_heard() {
    let mut port = Port::new(&[None, None]);
    assert_eq!(port.send(nat(1), 11), Err(Ambiguous));
    port.send(inside(1), 11).unwrap();
    port.send(inside(1), 12).unwrap();
    assert_eq!(port.send(nat(1), 13), Err(Ambiguous));
}

#[test]
fn one_ssrc_on_two_legs_moves_neither() {
    let mut port = Port::new(&[Some(7), Some(7)]);
    assert_eq!((port.send(inside(1), 7), port.send(inside(2), 7)), (Ok(1), Ok(2)));
    port.pass(1000);
    assert_eq!(port.send(nat(1), 7), Err(Ambiguous));
    port.table.remove(inside(2));
    assert_eq!(port.send(nat(1), 7), Err(Ambiguous), "the other may still be sending");
}

#[test]
fn an_ssrc_that_neighbours_on_other_ports_use_too_moves_nothing_beside_a_newcomer() {
    let tables = SourceTable::for_ports(2, NatLearning::Signalled);
    let mut ports: Vec<_> = tables.map(|table| Port::on(table, &[None])).collect();
    let [one, other] = &mut ports[..] else { panic!() };
    assert_eq!((one.send(nat(1), 7), other.send(nat(2), 7)), (Ok(1), Ok(1)));
    one.pass(1000);
    assert_eq!(one.send(nat(3), 7), Ok(1), "it may be one radio in two calls");
    one.join(2, None);
    one.pass(1000);
    assert_eq!(one.send(nat(4), 7), Err(Ambiguous));
    other.table.remove(inside(1));
    assert_eq!(one.send(nat(4), 7), Ok(1));
}

#[test]
fn a_stream_stays_while_it_sends_and_its_sender_wins_it_back() {
    let mut port = Port::new(&[Some(11)]);
    let (own, thief) = (nat(1), nat(2));
    port.send(own, 11).unwrap();
    port.pass(100);
    assert_eq!(port.send(thief, 11), Err(UnknownSource));
    port.pass(20);
    assert_eq!(port.send(thief, 11), Ok(1));
    assert_eq!(port.send(own, 11), Ok(1));
    assert_eq!(port.send(thief, 11), Err(UnknownSource));
    assert_eq!(port.learned(1), Some(own));
}

#[test]
fn the_signalled_ssrc_or_address_overrules_a_guess_for_good() {
    for (source, ssrc) in [(nat(1), Some(11)), (inside(1), None)] {
        let mut port = Port::new(&[Some(11)]);
        assert_eq!(port.send(nat(66), 66), Ok(1));
        assert_eq!(port.send(source, ssrc), Ok(1));
        port.pass(1000);
        assert_eq!(port.send(nat(66), 66), Err(UnknownSource));
    }
}

#[test]
fn a_port_that_the_nat_gives_to_another_radio_changes_hands() {
    let mut port = Port::new(&[Some(11), Some(22)]);
    port.send(nat(1), 11).unwrap();
    assert_eq!(port.send(nat(1), 22), Err(Ambiguous), "its holder is still sending");
    port.pass(1000);
    assert_eq!(port.send(nat(1), 22), Ok(2));
    assert_eq!((port.learned(1), port.learned(2)), (None, Some(nat(1))));
    assert_eq!(port.send(nat(2), 11), Ok(1));
}

#[test]
fn a_reopened_stream_stays_where_it_is_until_it_is_learned_afresh() {
    let mut port = Port::new(&[None]);
    port.send(nat(1), None).unwrap();
    assert_eq!(port.send(nat(2), None), Err(UnknownSource));
    port.table.reopen(inside(1));
    assert_eq!(port.learned(1), Some(nat(1)));
    assert_eq!(port.send(nat(2), None), Ok(1));
    assert_eq!(port.send(nat(3), None), Err(UnknownSource));
}

#[test]
fn reports_open_a_path_but_take_none_from_another_socket() {
    let mut port = Port::new(&[Some(11)]);
    assert_eq!(port.report(nat(1), 11), Ok(1));
    assert_eq!(port.send(nat(2), 11), Ok(1));
    port.pass(1000);
    assert_eq!(port.report(nat(1), 11), Err(UnknownSource));
    assert_eq!(port.report(nat(2), 11), Ok(1));
    assert_eq!(port.report(nat(3), 11), Ok(1), "this socket is known to send reports");
}

#[test]
fn one_who_has_left_can_come_back_only_as_itself() {
    let mut port = Port::new(&[Some(11)]);
    port.send(nat(1), 11).unwrap();
    port.table.remove(inside(1));
    port.join(2, Some(22));
    assert_eq!(port.send(nat(1), None), Err(UnknownSource));
    assert_eq!(port.send(nat(2), 11), Err(UnknownSource));
    port.table.remove(inside(2));
    port.join(1, None);
    assert_eq!(port.send(nat(1), None), Ok(1));
}

#[test]
fn the_policy_widens_or_stops_learning() {
    let learns = |policy, from| Port::with(policy, &[Some(11)]).send(from, 11).is_ok();
    assert!(learns(NatLearning::Any, elsewhere()));
    assert!(!learns(NatLearning::Off, nat(1)));
    assert!(learns(NatLearning::Off, inside(1)));

    let mut port = Port::with(NatLearning::Any, &[Some(11)]);
    port.send(nat(1), 11).unwrap();
    port.pass(1000);
    assert_eq!(port.send(elsewhere(), 11), Err(UnknownSource), "an SSRC alone moves nothing");
}
