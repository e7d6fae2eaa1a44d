//! One talker: how a grant begins and ends, and the timers around it.

use crate::bench::*;

#[test]
fn an_idle_floor_is_granted_and_announced() {
    let (mut call, [a, b]) = Call::of(|_| {});
    call.press(a, 5);
    assert_eq!(call.got(a), ["granted 30s p5"]);
    let [Message { body: Body::Taken(taken), indicator, .. }] = &call.messages(b)[..] else {
        panic!()
    };
    assert_eq!(taken.granted_party.as_deref(), Some("a"));
    assert_eq!((taken.may_request, taken.ssrc), (Some(true), Some(Ssrc(100))));
    assert_eq!(*indicator, Some(Indicator::NORMAL | Indicator::QUEUEING));
    assert_eq!((call.u(a), call.u(b)), (ParticipantState::Permitted, ParticipantState::Taken));
    assert_eq!((call.state(), call.forwarded()), (GeneralState::Taken, vec![a]));
}

#[test]
fn a_release_is_acknowledged_and_everyone_hears_idle() {
    let (mut call, [a, b]) = Call::of(|_| {});
    call.press(a, 0);
    call.clear();
    call.send(a, Message { ack_required: true, ..Body::Release.into() });
    assert_eq!(call.got(a), ["ack 4 from 2", "idle"]);
    assert_eq!(call.got(b), ["idle"]);
    assert_eq!((call.state(), call.forwarded()), (GeneralState::Idle, vec![]));
}

#[test]
fn a_release_without_the_floor_is_told_the_state() {
    let (mut call, [a, b]) = Call::of(|_| {});
    call.release(b);
    call.press(a, 0);
    call.release(b);
    assert_eq!(call.got(b), ["idle", "taken a", "taken a"]);
    assert_eq!(call.forwarded(), [a]);
}

#[test]
fn a_repeated_request_is_granted_what_is_left_of_t2() {
    let (mut call, [a, _]) = Call::of(|_| {});
    call.press(a, 1);
    call.wait(2000);
    call.press(a, 9);
    call.talk(&[a], 10_500);
    call.press(a, 9);
    assert_eq!(call.got(a), ["granted 30s p1", "granted 30s p1", "granted 20s p1"]);
}

#[test]
fn t1_ends_a_silent_grant_without_a_revoke() {
    let (mut call, [a, _]) = Call::of(|_| {});
    call.press(a, 0);
    call.talk(&[a], 1000);
    call.wait(3899);
    assert_eq!(call.got(a), ["granted 30s p0"]);
    call.wait(1);
    assert_eq!(call.got(a), ["idle"]);
}

#[test]
fn t2_runs_from_the_first_packet_then_t8_repeats_the_revoke_until_t3() {
    let (mut call, [a, _]) = Call::of(|_| {});
    call.press(a, 0);
    call.wait(2000);
    call.talk(&[a], 29_900);
    assert_eq!(call.got(a), ["granted 30s p0"]);
    call.talk(&[a], 3000);
    assert_eq!(call.got(a), ["revoke 2"; 3]);
    assert_eq!(
        (call.state(), call.u(a)),
        (GeneralState::PendingRevoke, ParticipantState::PendingRevoke)
    );
    assert_eq!(call.forwarded(), [a]);
    call.wait(100);
    assert_eq!(call.got(a), ["idle"]);
}

#[test]
fn t1_can_end_a_revoke_before_t3() {
    let (mut call, [a, _]) = Call::of(|s| (s.timers.t1, s.timers.t2) = (ms(500), ms(1000)));
    call.press(a, 0);
    call.talk(&[a], 1100);
    call.wait(400);
    assert_eq!(call.got(a), ["granted 1s p0", "revoke 2", "idle"]);
}

#[test]
fn t9_keeps_only_the_long_talker_waiting() {
    let (mut call, [a, b]) = Call::of(|s| (s.timers.t2, s.timers.t9) = (ms(1000), ms(5000)));
    call.press(a, 0);
    call.talk(&[a], 1000);
    call.release(a);
    call.press(b, 0);
    assert_eq!(call.forwarded(), [b]);
    call.release(b);
    call.wait(4999);
    call.clear();
    call.press(a, 0);
    call.wait(1);
    call.press(a, 0);
    assert_eq!(call.got(a), ["deny 4", "idle", "granted 1s p0"]);
}

#[test]
fn t7_sends_idle_c7_times_with_rising_numbers() {
    let (mut call, [a, b]) = Call::of(|_| {});
    call.press(a, 0);
    call.clear();
    call.release(a);
    call.wait(60_000);
    let numbers: Vec<_> = call.messages(b).iter().filter_map(sequence).collect();
    assert_eq!(numbers, (4..14).collect::<Vec<_>>());
}

#[test]
fn t4_reports_and_restarts_or_ends_the_call() {
    let (mut call, [a, _]) = Call::of(|_| {});
    call.wait(60_000);
    assert_eq!(call.events.iter().filter(|event| event.change == Change::Inactive).count(), 2);
    assert!(!call.finished);
    call.press(a, 0);
    call.clear();
    call.talk(&[a], 29_000);
    assert!(call.events.is_empty());

    let (mut call, [_, _]) = Call::of(|s| s.on_inactivity = OnInactivity::Release);
    call.wait(29_999);
    assert!(!call.finished);
    call.wait(1);
    assert!(call.finished);
}

#[test]
fn the_lonely_and_the_receive_only_are_denied() {
    let (mut call, [a]) = Call::of(|_| {});
    call.press(a, 0);
    assert_eq!(call.got(a), ["deny 3"]);
    let listener = call.join("l", |profile| profile.receive_only = true);
    call.press(listener, 0);
    call.press(a, 0);
    call.press(listener, 0);
    assert_eq!(call.got(listener), ["idle", "deny 5", "taken a", "deny 5"]);
}

#[test]
fn a_talker_who_leaves_frees_the_floor_and_one_left_alone_is_revoked() {
    let (mut call, [a, b, c]) = Call::of(|_| {});
    call.press(a, 0);
    call.leave(a);
    assert_eq!(call.got(b), ["taken a", "idle"]);
    call.press(b, 0);
    call.leave(c);
    assert_eq!(call.got(b), ["granted 30s p0", "revoke 1"]);
}

#[test]
fn messages_without_a_procedure_change_nothing() {
    let (mut call, [a, b]) = Call::of(|_| {});
    let before = call.g.floor().clone();
    call.send(a, Body::QueuePositionRequest);
    call.send(a, Body::Granted { duration: 1, ssrc: None, priority: 0 });
    call.send(
        a,
        Body::Ack { source: mcptt_wire::Source::PARTICIPANT, message_type: 1, location: None },
    );
    assert_eq!((call.got(a), call.got(b)), (vec![], vec![]));
    assert_eq!(*call.g.floor(), before);
}

#[test]
fn release_step_one_silences_the_call_and_step_two_is_not_waited_for_forever() {
    let (mut call, [a, b]) = Call::of(|_| {});
    call.press(a, 0);
    call.clear();
    call.run(General::release);
    call.press(b, 255);
    call.speak(a);
    call.wait(31_999);
    assert_eq!((call.got(a), call.got(b)), (vec![], vec![]));
    assert_eq!((call.state(), call.forwarded()), (GeneralState::Releasing, vec![]));
    assert_eq!(call.try_join("late", |_| {}), Err(Refusal::Releasing));
    call.wait(1);
    assert!(call.finished);
}

#[test]
fn a_quiet_listener_never_falls_half_the_sequence_space_behind() {
    let (mut call, [a, b]) = Call::of(|_| {});
    (0..70_000).for_each(|_| call.release(a));
    let numbers: Vec<_> = call.messages(b).iter().filter_map(sequence).collect();
    assert_eq!(numbers.len(), 4);
    assert!(numbers.windows(2).all(|pair| pair[1].wrapping_sub(pair[0]) < 0x8000));
}

#[test]
fn a_restored_call_announces_the_talker_the_floor_and_the_queue() {
    let (mut call, [a, b]) = Call::of(|_| {});
    call.press(a, 0);
    call.press(b, 3);
    call.talk(&[a], 5000);
    call.clear();
    call.run(General::announce);
    assert_eq!(call.got(a), ["granted 25s p0"]);
    assert_eq!(call.got(b), ["taken a", "queued 1 p3"]);
}

#[test]
fn a_call_for_help_is_granted_to_one_who_is_alone_or_is_left_alone() {
    for urgency in [Urgency::Emergency, Urgency::ImminentPeril] {
        let (mut call, [a]) = Call::of(|it| it.urgency = urgency);
        call.press(a, 0);
        assert_eq!(call.forwarded(), [a]);
        let b = call.join("b", |_| {});
        assert_eq!(call.got(b), ["taken a"]);
        call.leave(b);
        assert_eq!(call.got(a), ["granted 30s p0"]);
    }
}

#[test]
fn a_call_for_help_waits_for_no_answer_and_is_not_stopped_by_a_full_buffer() {
    for (kind, is_upgraded) in
        [CallKind::Chat, CallKind::Prearranged].into_iter().zip([false, true])
    {
        let mut call = Call::new(|it| {
            (it.kind, it.setup) = (kind, Setup::Confirmed);
            it.urgency = if is_upgraded { Urgency::Normal } else { Urgency::Emergency };
        });
        let a = call.join("a", |it| (it.initiator, it.implicit_request) = (true, true));
        call.run(|g, now| g.set_urgency(now, Urgency::Emergency, None).unwrap());
        assert_eq!((call.forwarded(), call.g.routing().buffering), (vec![a], true));
        call.run(|g, now| g.handle_buffer_full(now, a));
        assert_eq!((call.forwarded(), call.g.routing().buffering), (vec![a], false));
        assert_eq!(call.got(a), ["granted 30s p0"]);
    }
}
