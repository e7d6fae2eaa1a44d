//! Dual floor (6.3.6).

use crate::bench::*;

/// `a` is overridden by `b`. The others hear both, only `b`, and only `a`.
fn overridden() -> (Call, [LegId; 5]) {
    let (mut call, [a, b, both]) = Call::of(|it| {
        (it.mode, it.timers.t11, it.timers.t12) = (Mode::Dual, ms(2000), ms(10_000));
    });
    let only_b = call.join("d", |it| it.hears = Hears::Overriding);
    let only_a = call.join("e", |it| it.hears = Hears::Overridden);
    call.press(a, 0);
    call.clear();
    call.press(b, 200);
    (call, [a, b, both, only_b, only_a])
}

fn told(call: &mut Call, legs: [LegId; 5]) -> [String; 5] {
    legs.map(|leg| call.got(leg).join(", "))
}

#[test]
fn an_override_revokes_nobody_and_is_told_to_those_who_will_hear_it() {
    let (mut call, legs) = overridden();
    assert_eq!(
        told(&mut call, legs),
        ["taken b +G", "granted 10s p200 +G", "taken b +G", "idle, taken b +G", ""]
    );
    let audiences: Vec<_> = call.g.routing().sources.iter().map(|source| source.audience).collect();
    assert_eq!(audiences, [Audience::Overridden, Audience::Overriding(legs[0])]);
}

#[test]
fn a_release_or_t11_ends_the_override_and_the_first_talker_goes_on() {
    for silence in [false, true] {
        let (mut call, legs @ [a, b, ..]) = overridden();
        call.clear();
        if silence {
            call.talk(&[a], 2000)
        } else {
            call.release(b)
        }
        assert_eq!(
            told(&mut call, legs),
            ["idle +G", "idle +G, taken a", "idle +G", "idle +G, taken a", ""]
        );
        assert_eq!(call.forwarded(), [a]);
    }
}

#[test]
fn t12_revokes_the_overriding_talker_without_grace() {
    let (mut call, [a, b, ..]) = overridden();
    call.clear();
    call.talk(&[a, b], 10_000);
    assert_eq!((call.got(b)[0].as_str(), call.forwarded()), ("revoke 2 +G", vec![a]));
}

#[test]
fn when_the_overridden_talker_stops_the_other_becomes_the_talker() {
    let (mut call, legs @ [a, b, ..]) = overridden();
    call.clear();
    call.release(a);
    assert_eq!(
        told(&mut call, legs),
        ["idle, taken b", "idle +G", "idle, taken b", "taken b", "idle, taken b"]
    );
    assert_eq!(call.g.routing().sources, [Source { leg: b, audience: Audience::All }]);
}
