//! Pre-emption by revoking (6.3.4.4.7, 6.3.4.5).

use crate::bench::*;

#[test]
fn the_talker_is_revoked_and_its_release_grants_the_pre_emptor() {
    let (mut call, [a, b, c]) = Call::of(|_| {});
    call.press(a, 199);
    call.press(b, 199);
    call.clear();
    call.press(c, 200);
    assert_eq!(call.got(a), ["revoke 4"]);
    assert_eq!(call.got(b), ["queued 2 p199"]);
    assert_eq!(call.got(c), ["queued 1 p200"]);
    assert_eq!(call.forwarded(), [a]);
    call.release(a);
    assert_eq!(call.got(c), ["granted 30s p200"]);
    assert_eq!(call.forwarded(), [c]);
}

#[test]
fn a_talker_who_ignores_the_revoke_loses_the_floor_at_t3() {
    let (mut call, [a, b]) = Call::of(|_| {});
    call.press(a, 0);
    call.press(b, 255);
    call.talk(&[a], 2900);
    assert_eq!(call.forwarded(), [a]);
    call.wait(100);
    assert_eq!(call.forwarded(), [b]);
}

#[test]
fn a_revoked_talker_who_leaves_counts_as_releasing() {
    let (mut call, [a, b, _]) = Call::of(|_| {});
    call.press(a, 0);
    call.press(b, 255);
    call.leave(a);
    assert_eq!(call.forwarded(), [b]);
}

#[test]
fn a_pre_emptor_who_was_overtaken_does_not_stay_ahead_of_an_emergency() {
    let (mut call, [a, b, c, d]) = Call::of(|_| {});
    call.press(a, 0);
    call.press(b, 255);
    call.tell(|g, now| g.set_urgency(now, Urgency::Emergency, Some(c)));
    call.release(a);
    call.send(d, Message { indicator: Some(Indicator::EMERGENCY), ..request(None) });
    assert_eq!((call.forwarded(), call.queue()), (vec![c], vec!["d", "b"]));
}

#[test]
fn pre_emption_needs_no_queueing() {
    let (mut call, [a]) = Call::of(|_| {});
    let chief = call.join("chief", |p| p.max_priority = Some(255));
    call.press(a, 0);
    call.clear();
    call.press(chief, 255);
    call.press(chief, 255);
    assert_eq!(call.got(chief), NOTHING);
    call.release(a);
    assert_eq!(call.got(chief), ["granted 30s p255"]);
}

#[test]
fn a_pre_emptive_talker_is_not_pre_empted() {
    let (mut call, [a, b]) = Call::of(|_| {});
    let chief = call.join("chief", |p| p.max_priority = Some(255));
    call.press(a, 200);
    call.clear();
    call.press(b, 255);
    call.press(chief, 255);
    assert_eq!(call.got(a), NOTHING);
    assert_eq!(call.got(b), ["queued 1 p255"]);
    assert_eq!(call.got(chief), ["deny 1"]);
}

#[test]
fn a_second_pre_emptor_waits_behind_the_first_and_revokes_nobody() {
    let (mut call, [a, b, c]) = Call::of(|_| {});
    call.press(a, 0);
    call.clear();
    call.press(b, 200);
    call.press(c, 255);
    call.press(a, 255);
    assert_eq!(call.got(a), ["revoke 4"]);
    assert_eq!(call.queue(), ["b", "c"]);
}

#[test]
fn pre_empting_during_a_revoke_for_length_starts_no_second_one() {
    let (mut call, [a, b]) = Call::of(|s| s.timers.t2 = ms(1000));
    call.press(a, 0);
    call.clear();
    call.talk(&[a], 1500);
    call.press(b, 255);
    call.wait(2500);
    assert_eq!(call.got(a), ["revoke 2", "revoke 2", "revoke 2", "taken b"]);
}
