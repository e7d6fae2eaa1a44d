//! 'U: not permitted but sends media' (6.3.5.7).

use crate::bench::*;

#[test]
fn stray_voice_is_revoked_every_t8_until_a_release() {
    let (mut call, [a, b]) = Call::of(|s| s.timers.t1 = ms(6000));
    call.press(a, 0);
    call.clear();
    call.talk(&[a, b], 5500);
    assert_eq!(call.got(b), ["revoke 3"; 6]);
    assert_eq!((call.u(b), call.forwarded()), (ParticipantState::SendsMedia, vec![a]));
    call.send(b, Message { ack_required: true, ..Body::Release.into() });
    call.wait(2000);
    assert_eq!(call.got(b), ["ack 4 from 2", "taken a"]);
    assert_eq!(call.u(b), ParticipantState::Taken);
}

#[test]
fn a_release_while_idle_is_answered_with_idle() {
    let (mut call, [a, _]) = Call::of(|_| {});
    call.press(a, 0);
    call.release(a);
    call.clear();
    call.speak(a);
    call.release(a);
    assert_eq!(call.got(a), ["revoke 3", "idle"]);
}

#[test]
fn on_an_idle_floor_one_packet_is_only_dropped_and_more_do_not_lock_the_button() {
    for (packets, revokes) in [(1, 0), (2, 1)] {
        let (mut call, [a, _]) = Call::of(|_| {});
        (0..packets).for_each(|_| call.speak(a));
        assert_eq!(call.got(a), vec!["revoke 3"; revokes]);
        call.press(a, 0);
        assert_eq!(call.got(a), ["granted 30s p0"]);
    }
}

#[test]
fn a_client_that_just_falls_silent_is_let_back_in() {
    let (mut call, [a, b]) = Call::of(|_| {});
    call.speak(b);
    call.speak(b);
    call.wait(1500);
    call.press(a, 0);
    call.talk(&[a], 3000);
    assert_eq!(call.got(b), ["revoke 3", "revoke 3", "revoke 3", "revoke 3", "taken a"]);
}

#[test]
fn a_grant_from_the_queue_ends_the_state() {
    let (mut call, [a, b]) = Call::of(|_| {});
    call.press(a, 0);
    call.press(b, 0);
    call.speak(b);
    call.clear();
    call.release(a);
    call.talk(&[b], 2000);
    assert_eq!(call.got(b), ["granted 30s p0"]);
}

#[test]
fn a_late_packet_on_an_idle_floor_does_not_lock_the_button_once_another_talks() {
    let (mut call, [a, b]) = Call::of(|_| {});
    call.press(a, 0);
    call.release(a);
    call.speak(a);
    call.press(b, 0);
    call.clear();
    call.press(a, 0);
    assert_eq!(call.queue(), ["a"]);
}
