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

#[test]
fn the_first_in_a_chat_call_has_nobody_to_talk_to() {
    let mut call = Call::new(|s| s.kind = CallKind::Chat);
    let a = call.join("a", asking);
    assert_eq!(call.got(a), ["deny 3", "idle"]);
}
