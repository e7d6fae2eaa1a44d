//! Effective priority and the queue (6.3.5.4.4).

use crate::bench::*;

#[test]
fn without_queueing_a_request_is_denied() {
    let (mut call, [a, _]) = Call::of(|_| {});
    let plain = call.join("plain", |_| {});
    call.press(a, 0);
    call.clear();
    call.press(plain, 255);
    assert_eq!(call.got(plain), ["deny 1"]);
}

#[test]
fn priority_is_capped_by_what_was_negotiated() {
    let (mut call, [a, b]) = Call::of(|_| {});
    let capped = call.join("capped", |p| (p.queueing, p.max_priority) = (true, Some(7)));
    let none = call.join("none", |p| p.queueing = true);
    call.press(a, 0);
    call.clear();
    call.press(capped, 250);
    call.press(none, 250);
    call.send(b, request(None));
    assert_eq!(call.got(capped), ["queued 1 p7"]);
    assert_eq!(call.got(none), ["queued 2 p0"]);
    assert_eq!(call.got(b), ["queued 3 p0"]);
}

#[test]
fn the_queue_is_ordered_by_priority_then_arrival_and_moves_are_told() {
    let (mut call, [a, b, c, d]) = Call::of(|_| {});
    call.press(a, 0);
    call.clear();
    call.press(b, 1);
    call.press(c, 5);
    call.press(d, 5);
    assert_eq!(call.queue(), ["c", "d", "b"]);
    assert_eq!(call.got(b), ["queued 1 p1", "queued 2 p1", "queued 3 p1"]);
    assert_eq!(call.got(c), ["queued 1 p5"]);
    call.clear();
    call.release(a);
    assert_eq!(call.got(a), ["taken c"]);
    assert_eq!(call.got(c), ["granted 30s p5"]);
    assert_eq!(call.got(d), ["taken c", "queued 1 p5"]);
}

#[test]
fn asking_again_keeps_the_place_unless_the_priority_changes() {
    let (mut call, [a, b, c]) = Call::of(|s| s.queue_depth = 2);
    call.press(a, 0);
    call.press(b, 5);
    call.press(c, 5);
    call.clear();
    call.press(b, 5);
    assert_eq!((call.got(b), call.got(c)), (vec!["queued 1 p5".to_owned()], vec![]));
    call.press(b, 4);
    assert_eq!(call.queue(), ["c", "b"]);
}

#[test]
fn a_full_queue_denies_but_does_not_stop_pre_emption() {
    let (mut call, [a, b, c]) = Call::of(|s| s.queue_depth = 1);
    call.press(a, 0);
    call.press(b, 0);
    call.clear();
    call.press(c, 199);
    call.press(c, 200);
    assert_eq!(call.got(c), ["deny 7", "queued 1 p200"]);
}

#[test]
fn a_release_or_leaving_gives_up_the_place() {
    let (mut call, [a, b, c, d]) = Call::of(|_| {});
    [a, b, c, d].into_iter().for_each(|leg| call.press(leg, 0));
    call.clear();
    call.release(b);
    call.leave(c);
    call.send(b, Body::QueuePositionRequest);
    call.send(d, Body::QueuePositionRequest);
    assert_eq!(call.got(b), ["taken a", "queued 254 p0"]);
    assert_eq!(call.got(d), ["queued 2 p0", "queued 1 p0", "queued 1 p0"]);
}

#[test]
fn t20_repeats_a_grant_from_the_queue_c20_times_or_until_voice() {
    let (mut call, [a, b, c]) = Call::of(|_| {});
    [a, b, c].into_iter().for_each(|leg| call.press(leg, 0));
    call.clear();
    call.release(a);
    call.wait(3999);
    assert_eq!(call.got(b), ["granted 30s p0"; 3]);
    call.clear();
    call.wait(1001);
    call.talk(&[c], 3000);
    assert_eq!(call.got(c), ["granted 30s p0"; 2]);
}

#[test]
fn the_last_one_waiting_is_denied_when_everyone_else_has_left() {
    let (mut call, [a, b]) = Call::of(|_| {});
    call.press(a, 0);
    call.press(b, 0);
    call.clear();
    call.leave(a);
    assert_eq!(call.got(b), ["deny 3", "idle"]);
}

fn tracked(can_queue: bool, reference: u32) -> Message {
    Message { track: Some(TrackInfo::new(can_queue, "unknown", reference)), ..request(None) }
}

#[test]
fn a_client_has_one_place_whatever_its_track_info() {
    let (mut call, [a, b]) = Call::of(|_| {});
    call.press(a, 0);
    (0..20).for_each(|reference| call.send(b, tracked(true, reference)));
    assert_eq!(call.queue(), ["b"]);
    call.release(a);
    assert_eq!(call.got(b).last().unwrap(), "granted 30s p0 @19");
    call.release(b);
    assert_eq!(call.state(), GeneralState::Idle);
}

#[test]
fn a_repeated_grant_echoes_the_latest_track_info() {
    let (mut call, [_]) = Call::of(|_| {});
    let group = call.join("group", |it| it.role = Role::Constituent);
    for can_queue in [true, false] {
        call.send(group, tracked(can_queue, 1));
        assert_eq!(call.messages(group).pop().unwrap().track, tracked(can_queue, 1).track);
    }
}

#[test]
fn what_is_renegotiated_counts_for_old_requests_and_new() {
    let (mut call, [a, b, c]) = Call::of(|_| {});
    call.press(a, 0);
    call.press(b, 9);
    call.press(c, 5);
    let mut profile = Profile::new("b");
    (profile.queueing, profile.max_priority) = (true, Some(3));
    call.tell(|g, now| g.renegotiate(now, b, &profile));
    call.press(b, 255);
    assert_eq!((call.queue(), call.state()), (vec!["c", "b"], GeneralState::Taken));
    profile.queueing = false;
    call.tell(|g, now| g.renegotiate(now, b, &profile));
    assert_eq!(call.got(b).last().unwrap(), "deny 1");
}

#[test]
fn a_client_is_announced_only_with_the_alias_that_it_signalled() {
    for own in [None, Some("sip:pump@x".to_owned())] {
        let (mut call, [listener]) = Call::of(|_| {});
        let a = call.join("a", |it| it.functional_alias.clone_from(&own));
        let alias = Some("sip:chief@x".into());
        call.send(a, Body::Request { priority: None, user: None, alias, location: None });
        let Body::Taken(taken) = call.messages(listener).pop().unwrap().body else { panic!() };
        assert_eq!(taken.alias, own);
    }
}
