//! Audio cut-in and multi-talker.

use crate::bench::*;

fn multi<const N: usize>() -> (Call, [LegId; N]) {
    Call::of(|it| it.mode = Mode::MultiTalker)
}

#[test]
fn in_audio_cut_in_every_request_replaces_the_talker_at_once() {
    let (mut call, [a, b]) = Call::of(|it| it.mode = Mode::AudioCutIn);
    call.press(a, 255);
    call.clear();
    call.press(b, 0);
    assert_eq!(
        (call.got(a), call.got(b)),
        (vec!["revoke 4".into(), "taken b".into()], vec!["granted 30s p0".into()])
    );
    let listener = call.join("c", |it| it.receive_only = true);
    call.press(listener, 0);
    assert_eq!(
        (call.got(listener), call.forwarded()),
        (vec!["taken b".into(), "deny 5".into()], vec![b])
    );
}

#[test]
fn talkers_are_listed_up_to_the_limit_and_each_release_is_announced() {
    let (mut call, [a, b, c]) = multi();
    [a, b, c].iter().for_each(|leg| call.press(*leg, 0));
    let told = call.messages(c);
    assert_eq!(
        told.iter().map(describe).collect::<Vec<_>>(),
        ["taken a", "taken a,b", "queued 1 p0"]
    );
    assert!(told[1].indicates(Indicator::MULTI_TALKER));
    assert!(matches!(&told[1].body, Body::Taken(it) if it.ssrcs == [Ssrc(100), Ssrc(101)]));
    call.clear();
    call.release(a);
    assert_eq!(call.got(a), ["stopped a", "taken b,c"]);
    call.release(b);
    call.release(c);
    assert_eq!(call.got(a), ["stopped b", "stopped c", "idle"]);
}

#[test]
fn each_talker_has_its_own_t1_and_t2() {
    let (mut call, [a, b, c]) = multi();
    call.press(a, 0);
    call.press(b, 0);
    call.talk(&[a], 10_000);
    assert_eq!(call.forwarded(), [a]);
    call.press(c, 0);
    call.clear();
    call.talk(&[a, c], 20_000);
    assert_eq!((call.got(a), call.got(c)), (vec!["revoke 2".into()], vec![]));
}

#[test]
fn at_the_limit_the_lowest_priority_talker_is_pre_empted() {
    let (mut call, [a, b, c]) = multi();
    call.press(a, 9);
    call.press(b, 3);
    call.clear();
    call.press(c, 200);
    assert_eq!([call.got(a), call.got(b), call.got(c)].concat(), ["revoke 4", "queued 1 p200"]);
    call.talk(&[a, b], 3000);
    assert_eq!(call.forwarded(), [a, c]);
}

#[test]
fn a_user_who_is_not_a_multi_talker_waits_for_an_empty_floor() {
    let (mut call, [a]) = multi();
    let single = call.join("s", able);
    call.press(a, 0);
    call.press(single, 0);
    assert_eq!(call.queue(), ["s"]);
    call.release(a);
    assert_eq!(call.forwarded(), [single]);
}

#[test]
fn lists_too_long_for_their_fields_still_have_every_talker_s_ssrc() {
    let (mut call, [listener]) = Call::of(|it| (it.mode, it.max_talkers) = (Mode::MultiTalker, 32));
    for number in 0..32 {
        let talker = call.join(&format!("{number:040}"), |it| it.multi_talker = true);
        let location = Location::new(1, &[1; 7]);
        call.send(talker, Body::Request { priority: None, user: None, alias: None, location });
    }
    let Some(Body::Taken(taken)) = call.messages(listener).pop().map(|it| it.body) else {
        panic!()
    };
    assert_eq!((taken.ssrcs.len(), taken.users.len()), (32, 32));
    assert_eq!([&taken.users[0], &taken.users[31]], ["", &format!("{:040}", 31)]);
}

#[test]
fn a_revoked_talker_who_upgrades_is_granted_once() {
    let (mut call, [a, b]) = multi();
    call.press(a, 0);
    call.talk(&[a], 30_000);
    call.clear();
    call.tell(|g, now| g.set_urgency(now, Urgency::Emergency, Some(a)));
    assert_eq!(call.got(b), ["stopped a", "taken a"]);
    assert_eq!(call.got(a), ["stopped a", "granted 30s p255"]);
}
