//! Panics in actors. A test build panics on a Floor Request from the user `panic:<actor>`.

use crate::*;

fn poison(actor: &str) -> Body {
    Body::Request {
        priority: None,
        user: Some(format!("panic:{actor}")),
        alias: None,
        location: None,
    }
}

#[test]
fn a_panic_in_either_actor_keeps_talker_and_queue_and_touches_no_other_call() {
    ["--workers 0", "--workers 1"].into_iter().for_each(survives_both_panics);
}

fn survives_both_panics(flags: &str) {
    let (_server, api) = host().serve(flags);
    let [a, b, c, d] = Peer::crew(&api, "hit", still());
    let [x, y] = Peer::crew(&api, "other", still());
    a.press(0, "granted");
    b.press(0, "queued 1");
    c.press(0, "queued 2");
    x.press(0, "granted");
    y.expect("taken a");

    for (actor, answer) in [("participant", "taken a"), ("call", "deny 2")] {
        d.got();
        d.send(poison(actor));
        a.say(actor);
        d.expect(answer);
        assert_eq!(api.metric(&format!("mcptt_actor_restarts_total{{actor=\"{actor}\"}}")), 1.0);
        assert_eq!((api.floor("hit"), b.hear()), ("a | b c".into(), actor.into()));
    }
    assert_eq!((y.got(), api.floor("other")), (vec![], "a |".into()));
    d.press(0, "queued 3");
    a.release();
    b.expect("granted");
    assert_eq!(api.metric("mcptt_participants"), 6.0);
}

#[test]
fn a_call_that_keeps_panicking_is_ended() {
    let (_server, api) = host().serve("");
    let [a, _b] = Peer::crew(&api, "cursed", still());
    let events = api.events("");
    for _ in 0..4 {
        a.send(poison("call"));
        a.expect("deny 2");
    }
    a.send(poison("call"));
    events.expect("ended");
    assert_eq!(api.status("PUT", "cursed", "{}"), 201);
}
