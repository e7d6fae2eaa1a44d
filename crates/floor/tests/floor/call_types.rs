//! Ambient listening, broadcast, urgent and private calls, set-up, privacy, and the IWF.

use crate::bench::*;

fn taken(message: &Message) -> &mcptt_wire::Taken {
    let Body::Taken(taken) = &message.body else { panic!("{message:?}") };
    taken
}

#[test]
fn ambient_listening_gives_one_party_the_floor_for_good() {
    for (ambient, holder) in [(Ambient::RemoteInit, 1), (Ambient::LocalInit, 0)] {
        let mut call = Call::new(|it| it.kind = CallKind::AmbientListening(ambient));
        assert_eq!(
            call.try_join("group", |it| it.role = Role::Constituent),
            Err(Refusal::NotAGroup)
        );
        let legs = [call.join("caller", |it| it.initiator = true), call.join("called", |_| {})];
        let (holder, listener) = (legs[holder], legs[1 - holder]);
        assert_eq!(call.messages(holder)[0].ack_required, ambient == Ambient::RemoteInit);
        assert_eq!(taken(&call.messages(listener)[0]).may_request, Some(false));
        call.press(listener, 255);
        call.release(holder);
        call.talk(&[holder], 40_000);
        call.wait(60_000);
        assert_eq!((call.got(listener), call.forwarded()), (vec!["deny 5".into()], vec![holder]));
        assert_eq!(call.try_join("third", |_| {}), Err(Refusal::TwoPartiesOnly));
    }
}

#[test]
fn only_the_initiator_talks_in_a_broadcast() {
    let (mut call, [listener]) = Call::of(|it| it.broadcast = true);
    let initiator = call.join("chief", |it| it.initiator = true);
    call.press(listener, 255);
    assert_eq!(call.got(listener), ["deny 5"]);
    call.press(initiator, 0);
    assert_eq!(taken(&call.messages(listener)[0]).may_request, Some(false));
}

#[test]
fn every_message_carries_the_call_s_indicator_bits() {
    let cases: [(fn(&mut Settings), _); 6] = [
        (|_| {}, Indicator::NORMAL),
        (|it| it.broadcast = true, Indicator::BROADCAST),
        (|it| it.system = true, Indicator::SYSTEM),
        (|it| it.urgency = Urgency::Emergency, Indicator::EMERGENCY),
        (|it| it.urgency = Urgency::ImminentPeril, Indicator::IMMINENT_PERIL),
        (|it| it.temporary = true, Indicator::NORMAL | Indicator::TEMPORARY_GROUP),
    ];
    for (configure, bits) in cases {
        let (mut call, [b]) = Call::of(configure);
        let a = call.join("a", |it| it.initiator = true);
        call.tell(General::finish_initialising);
        call.press(a, 0);
        call.press(b, 0);
        call.talk(&[a], 31_000);
        let messages: Vec<_> = call.inbox.values().flatten().collect();
        assert!(
            messages.len() >= 5
                && messages.iter().all(|it| it.indicator == Some(bits | Indicator::QUEUEING))
        );
    }
}

#[test]
fn an_upgrade_takes_an_idle_floor_even_if_nobody_else_is_there() {
    let (mut call, [a]) = Call::of(|_| {});
    call.tell(|g, now| g.set_urgency(now, Urgency::ImminentPeril, Some(a)));
    assert_eq!(call.got(a), ["granted 30s p255"]);
    call.join("b", |_| {});
    call.tell(|g, now| g.set_urgency(now, Urgency::Emergency, Some(a)));
    assert_eq!(call.got(a), ["granted 30s p255"]);
}

#[test]
fn an_upgrade_pre_empts_any_talker_and_a_cancel_clears_the_bit() {
    let (mut call, [a, b, c]) = Call::of(|_| {});
    call.press(a, 255);
    call.press(b, 255);
    call.clear();
    call.tell(|g, now| g.set_urgency(now, Urgency::Emergency, Some(c)));
    assert_eq!((call.got(a), call.queue()), (vec!["revoke 4".into()], vec!["c", "b"]));
    assert!(call.got(c).contains(&"queued 1 p255".into()));
    call.release(a);
    assert!(call.messages(c)[0].indicates(Indicator::EMERGENCY));
    call.clear();
    call.tell(|g, now| g.set_urgency(now, Urgency::Normal, None));
    assert!(call.messages(a)[0].indicates(Indicator::NORMAL) && call.forwarded() == [c]);
}

#[test]
fn the_d_and_e_bits_count_only_once_signalling_has_upgraded_the_call() {
    let (mut call, [a, b, c]) = Call::of(|_| {});
    let urgent = |bit| Message { indicator: Some(bit), ..request(Some(0)) };
    call.press(a, 255);
    call.send(b, urgent(Indicator::EMERGENCY));
    assert_eq!(call.state(), GeneralState::Taken);
    call.tell(|g, now| g.set_urgency(now, Urgency::Emergency, None));
    call.send(c, urgent(Indicator::IMMINENT_PERIL));
    assert_eq!((call.state(), call.queue()), (GeneralState::PendingRevoke, vec!["c", "b"]));
    call.send(b, urgent(Indicator::EMERGENCY));
    assert_eq!(call.queue(), ["b", "c"]);
}

#[test]
fn a_confirmed_call_grants_at_the_first_answer_and_an_unconfirmed_one_buffers_until_it() {
    for (setup, early) in [(Setup::Confirmed, false), (Setup::Unconfirmed, true)] {
        let mut call = Call::new(|it| it.setup = setup);
        let a = call.join("a", |it| (it.initiator, it.implicit_request) = (true, true));
        assert_eq!((call.forwarded() == [a], call.g.routing().buffering), (early, true));
        let b = call.join("b", |_| {});
        assert_eq!([call.got(a), call.got(b)], [["granted 30s p0"], ["taken a"]]);
        assert!(!call.g.routing().buffering);
    }
}

#[test]
fn privacy_hides_the_identity_the_alias_and_the_location() {
    for privacy in [false, true] {
        let (mut call, [listener]) = Call::of(|_| {});
        let talker = call.join("sip:t", |it| {
            (it.privacy, it.functional_alias) = (privacy, Some("sip:pump".into()))
        });
        let location = Location::new(5, &[9]);
        call.send(
            talker,
            Body::Request {
                priority: None,
                user: Some("sip:forged".into()),
                alias: None,
                location: location.clone(),
            },
        );
        let told = taken(&call.messages(listener)[0]).clone();
        let shown = (Some("sip:t".into()), Some("sip:pump".into()), location);
        assert_eq!(
            (told.granted_party, told.alias, told.location),
            if privacy { Default::default() } else { shown }
        );
    }
}

#[test]
fn flow_control_works_in_every_state_and_changes_none() {
    let (mut call, [a, b, c]) = Call::of(|_| {});
    for (presser, priority, state) in [
        (a, 0, GeneralState::Idle),
        (b, 255, GeneralState::Taken),
        (b, 255, GeneralState::PendingRevoke),
    ] {
        for resume in [false, true] {
            call.clear();
            call.send(
                c,
                Message {
                    ack_required: true,
                    ..Body::MediaFlowControl { user: None, resume }.into()
                },
            );
            assert_eq!((call.g.roster()[&c].media_stopped, call.state()), (!resume, state));
            assert_eq!(
                call.messages(c).iter().map(|it| it.body.kind()).collect::<Vec<_>>(),
                [Kind::Ack]
            );
        }
        call.press(presser, priority);
    }
}

#[test]
fn an_iwf_participant_competes_through_signalling_and_is_sent_nothing() {
    let iwf =
        |ssrc| move |it: &mut Profile| (it.role, it.queueing, it.ssrc) = (Role::Iwf, true, ssrc);
    assert_eq!(Call::new(|_| {}).try_join("lmr", iwf(None)), Err(Refusal::NotHomedOnIwf));
    let (mut call, [a]) = Call::of(|it| it.home = Home::Iwf);
    let (own, none) = (call.join("own", iwf(Some(Ssrc(7)))), call.join("none", iwf(None)));
    for leg in [own, none] {
        call.tell(|g, now| g.iwf_request(now, leg, None, Urgency::Normal));
    }
    call.tell(|g, now| g.iwf_release(now, own));
    let generated = call.g.floor().talkers()[0].ssrc;
    let announced: Vec<_> = call.messages(a).iter().map(|it| taken(it).ssrc).collect();
    assert_eq!((announced, call.forwarded()), (vec![Some(Ssrc(7)), Some(generated)], vec![none]));
    assert!(generated != Ssrc(7) && call.got(own).is_empty() && call.got(none).is_empty());
    assert_eq!(call.g.iwf_release(call.now, a), Err(Refusal::NotIwf));
}
