//! 'G: Initialising' (6.3.4.8), and users behind a constituent group's leg.

use crate::bench::*;

fn track(reference: u32) -> TrackInfo {
    TrackInfo::new(true, "unknown", reference)
}

fn from(reference: u32, message: impl Into<Message>) -> Message {
    Message { track: Some(track(reference)), ..message.into() }
}

fn group(profile: &mut Profile) {
    able(profile);
    profile.role = Role::Constituent;
}

/// An initiator of this priority with an implicit request, and a group with these talkers.
fn forming(initiator: Option<u8>, bodies: &[(u32, u8, bool)]) -> (Call, LegId, LegId) {
    let mut call = Call::new(|it| (it.temporary, it.mode) = (true, Mode::Dual));
    let first = call.join("first", |it| {
        (it.initiator, it.queueing) = (true, true);
        (it.implicit_request, it.max_priority) = (initiator.is_some(), initiator);
    });
    let leg = call.join("group", group);
    for &(reference, priority, dual) in bodies {
        let (user, track) = (Some(format!("u{reference}")), track(reference));
        let body =
            FloorRequestBody { dual, ssrc: Ssrc(reference), priority, user, track, indicator: 0 };
        call.tell(|g, now| g.handle_body(now, leg, &body));
    }
    (call, first, leg)
}

#[test]
fn nothing_is_said_and_no_timer_runs_until_the_group_is_formed() {
    let (mut call, first, leg) = forming(None, &[]);
    call.wait(100_000);
    assert_eq!(
        (call.state(), call.u(first), call.u(leg)),
        (GeneralState::Initialising, ParticipantState::Initiating, ParticipantState::Initiating)
    );
    assert!(call.inbox.is_empty() && call.events.is_empty());
    call.tell(General::finish_initialising);
    assert_eq!([call.got(first), call.got(leg)], [["idle"], ["idle"]]);
}

#[test]
fn the_best_general_and_dual_bodies_win_and_the_others_are_revoked() {
    let (mut call, first, leg) =
        forming(Some(3), &[(1, 4, false), (2, 9, false), (3, 1, true), (4, 2, true)]);
    call.tell(General::finish_initialising);
    assert_eq!(
        call.got(leg),
        ["revoke 4 @1", "revoke 4 +G @3", "granted 30s p9 @2", "granted 30s p2 +G @4"]
    );
    assert_eq!(call.got(first), ["taken u2", "taken u4 +G", "queued 1 p3"]);
}

#[test]
fn the_initiator_is_granted_if_it_ranks_highest_or_has_no_rival() {
    for bodies in [&[(1, 4, false)][..], &[]] {
        let (mut call, first, _) = forming(Some(5), bodies);
        call.tell(General::finish_initialising);
        assert_eq!(call.got(first), ["granted 30s p5"]);
    }
}

#[test]
fn while_initiating_requests_are_queued_and_a_release_drops_a_cached_body() {
    let (mut call, _, leg) = forming(None, &[(1, 9, false)]);
    call.send(leg, from(2, request(Some(1))));
    call.send(leg, Message { track: Some(TrackInfo::new(false, "unknown", 3)), ..request(None) });
    call.send(leg, from(1, Body::Release));
    call.tell(General::finish_initialising);
    assert_eq!(call.got(leg), ["queued 1 p1 @2", "deny 1 @3", "granted 30s p1 @2"]);
}

#[test]
fn many_users_queue_behind_one_leg_and_each_answer_has_its_track_info() {
    let (mut call, [a]) = Call::of(|_| {});
    let leg = call.join("group", group);
    call.clear();
    (1..=3).for_each(|user| call.send(leg, from(user, request(Some(user as u8)))));
    call.send(leg, from(2, Body::QueuePositionRequest));
    call.send(leg, Message { ack_required: true, ..from(1, Body::Release) });
    let expected = "granted 30s p1 @1, queued 1 p2 @2, queued 1 p3 @3, queued 2 p2 @2, queued 2 p2 @2, \
                    ack 4 from 2 @1, granted 30s p3 @3, queued 1 p2 @2";
    assert_eq!(call.got(leg).join(", "), expected);
    call.press(a, 255);
    call.wait(1000);
    assert_eq!(call.got(leg).iter().filter(|it| *it == "revoke 4 @3").count(), 2);
}

#[test]
fn an_upgrade_while_initialising_goes_before_the_initiator_and_can_be_cancelled() {
    let (mut call, first, _) = forming(Some(5), &[]);
    let urgent = call.join("urgent", able);
    call.tell(|g, now| g.set_urgency(now, Urgency::Emergency, Some(urgent)));
    call.tell(|g, now| g.set_urgency(now, Urgency::Normal, None));
    call.tell(General::finish_initialising);
    assert_eq!(call.got(first), ["queued 1 p5", "taken urgent"]);
    assert_eq!(call.g.floor().talkers()[0].request.priority.urgency, Urgency::Normal);
}

#[test]
fn a_group_whose_user_talks_is_told_of_an_upgrade_and_of_the_end_of_an_override() {
    let (mut call, [a]) = Call::of(|it| it.mode = Mode::Dual);
    let leg = call.join("group", group);
    call.press(a, 0);
    call.send(leg, from(1, request(Some(200))));
    call.clear();
    call.tell(|g, now| g.set_urgency(now, Urgency::Emergency, None));
    assert!(call.messages(leg)[0].indicates(Indicator::EMERGENCY));
    call.release(a);
    assert_eq!(call.got(leg), ["idle +G @1", "taken ?"]);
}
