//! Cancelling others' queued requests, and Floor Revoke Request.

use crate::bench::*;

fn cancel(users: Option<&[&str]>) -> Body {
    let users = users.map(|users| users.iter().map(ToString::to_string).collect());
    Body::QueuedRequests(QueuedRequests::Cancel { users })
}

/// `a` talks, and `b` and `c` wait.
fn with_dispatcher() -> (Call, [LegId; 3], LegId) {
    let (mut call, legs) = Call::of(|_| {});
    let dispatcher = call.join("d", |it| it.participant_type = Some("Dispatcher".into()));
    legs.iter().for_each(|leg| call.press(*leg, 0));
    call.clear();
    (call, legs, dispatcher)
}

#[test]
fn a_dispatcher_cancels_listed_requests_or_all_and_everyone_concerned_is_told() {
    let (mut call, [_, b, c], d) = with_dispatcher();
    call.send(d, cancel(Some(&["b", "x"])));
    assert_eq!([call.got(b), call.got(c)], [[r#"cancelled by Some("d")"#], ["queued 1 p0"]]);
    call.send(d, cancel(Some(&["b"])));
    call.send(d, cancel(None));
    call.send(d, cancel(None));
    assert_eq!(
        call.got(d),
        [r#"result 5 ["x"]"#, r#"result 3 ["b"]"#, "result 0 []", "result 2 []"]
    );
}

#[test]
fn anyone_else_can_neither_cancel_nor_revoke() {
    let (mut call, [a, b, _], d) = with_dispatcher();
    let revoke = Body::RevokeRequest { priority: None, user: "a".into(), ssrc: None };
    call.send(b, cancel(None));
    call.send(b, revoke.clone());
    assert_eq!(
        (call.got(b), call.got(a), call.queue()),
        (vec!["result 1 []".into()], vec![], vec!["b", "c"])
    );
    call.send(d, revoke);
    assert_eq!(call.got(a), ["revoke 7"]);
}
