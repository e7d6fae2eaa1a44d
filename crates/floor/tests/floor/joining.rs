//! Every way into a call (6.3.5.2.2).

use crate::bench::*;

fn asking(profile: &mut Profile) {
    profile.implicit_request = true;
}

#[test]
fn step_1_the_initiator_with_an_implicit_request_is_granted() {
    let mut call = Call::new(|_| {});
    let a = call.join("a", asking);
    assert_eq!(call.got(a), ["granted 30s p0"]);
    assert_eq!(call.u(a), ParticipantState::Permitted);
}

#[test]
fn steps_2_and_4_a_joiner_alone_is_told_the_state() {
    let (mut call, [a, _]) = Call::of(|_| {});
    let early = call.join("early", |_| {});
    assert_eq!((call.got(early), call.u(early)), (vec!["idle".into()], ParticipantState::Idle));
    call.press(a, 0);
    let seen = sequence(&call.messages(early)[0]).unwrap();
    let late = call.join("late", |_| {});
    assert_eq!(call.inbox[&late].iter().filter_map(sequence).collect::<Vec<_>>(), [seen + 1]);
    assert_eq!((call.got(late), call.u(late)), (vec!["taken a".into()], ParticipantState::Taken));
    assert_eq!(call.got(early), NOTHING);
}

#[test]
fn step_3a_an_implicit_request_takes_an_idle_floor_if_it_may() {
    let (mut call, [a]) = Call::of(|_| {});
    let listener = call.join("l", |p| (p.implicit_request, p.receive_only) = (true, true));
    assert_eq!(call.got(listener), ["deny 5", "idle"]);
    assert_eq!(call.u(listener), ParticipantState::Idle);
    let b = call.join("b", asking);
    assert_eq!(call.got(b), ["granted 30s p0"]);
    assert_eq!(call.got(a), ["taken b"]);
}

#[test]
fn step_3b_it_queues_just_below_pre_emption() {
    let (mut call, [a, b]) = Call::of(|_| {});
    call.press(a, 0);
    call.press(b, 10);
    call.clear();
    let chief = call.join("chief", |p| {
        able(p);
        asking(p);
    });
    assert_eq!(call.got(chief), ["queued 1 p199"]);
    assert_eq!(call.got(b), ["queued 2 p10"]);
    assert_eq!((call.got(a), call.u(chief)), (vec![], ParticipantState::Taken));
}

#[test]
fn step_3c_without_queueing_it_is_told_who_talks() {
    let (mut call, [a, _]) = Call::of(|_| {});
    call.press(a, 0);
    let late = call.join("late", asking);
    assert_eq!(call.got(late), ["taken a"]);
}

fn caller(name: &str) -> Profile {
    let mut profile = Profile::new(name);
    able(&mut profile);
    (profile.initiator, profile.implicit_request) = (true, true);
    profile
}

#[test]
fn no_timer_runs_and_nobody_takes_the_floor_while_the_caller_waits_for_its_answer() {
    for setup in [Setup::Confirmed, Setup::Unconfirmed] {
        let mut call = Call::new(|s| (s.setup, s.on_inactivity) = (setup, OnInactivity::Release));
        let (a, decision) = call.g.join_ringing(call.now, caller("a"), &[]).unwrap();
        call.apply(decision);
        let b = call.join("b", able);
        call.press(b, 0);
        call.wait(60_000);
        assert_eq!(call.got(a), NOTHING);
        call.tell(General::finish_initialising);
        call.wait(3900);
        assert_eq!((call.got(a), call.queue()), (vec!["granted 30s p0".into()], vec!["b"]));
    }
}

#[test]
fn a_caller_who_gives_up_leaves_a_floor_that_works() {
    let mut call = Call::new(|_| {});
    let (a, decision) = call.g.join_ringing(call.now, caller("a"), &[]).unwrap();
    call.apply(decision);
    let [b, _] = ["b", "c"].map(|name| call.join(name, able));
    call.leave(a);
    call.press(b, 0);
    assert_eq!(call.forwarded(), [b]);
}

#[test]
fn t4_of_a_confirmed_call_starts_with_the_first_answer() {
    let mut call =
        Call::new(|s| (s.setup, s.on_inactivity) = (Setup::Confirmed, OnInactivity::Release));
    call.join("a", |it| it.initiator = true);
    call.wait(60_000);
    call.join("b", able);
    call.wait(29_900);
    assert!(!call.finished);
    call.wait(200);
    assert!(call.finished);
}

#[test]
fn the_first_in_a_chat_call_is_granted_and_its_voice_kept_only_while_it_talks() {
    let mut call = Call::new(|s| s.kind = CallKind::Chat);
    let a = call.join("a", |it| *it = caller("a"));
    assert_eq!((call.got(a), call.g.routing().buffering), (vec!["granted 30s p0".into()], true));
    call.release(a);
    assert!(!call.g.routing().buffering);
}

#[test]
fn the_initiator_of_a_temporary_group_competes_at_its_own_priority() {
    let mut call = Call::new(|s| s.temporary = true);
    let a = call.join("a", |it| *it = caller("a"));
    let group =
        call.join("group", |it| (it.role, it.max_priority) = (Role::Constituent, Some(255)));
    let track = TrackInfo::new(true, "unknown", 7);
    let body = FloorRequestBody {
        dual: false,
        ssrc: Ssrc(7),
        priority: 254,
        user: None,
        track,
        indicator: 0,
    };
    call.tell(|g, now| g.handle_body(now, group, &body));
    call.tell(General::finish_initialising);
    assert_eq!(call.forwarded(), [a]);
}
