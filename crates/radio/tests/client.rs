//! The client machine of 6.2.4, on virtual time.

use std::time::Duration;

use mcptt_radio::{Client, ClientConfig, ClientState, Notification, Opening, Output};
use mcptt_wire::*;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn pressed() -> Client {
    let mut client = Client::new(ClientConfig::new(Ssrc(1)));
    assert_eq!(sent(client.press(ms(0), Some(3), Indicator::NORMAL)), [Kind::Request]);
    client
}

fn granted() -> Message {
    Body::Granted { duration: 30, ssrc: Some(Ssrc(9)), priority: 0 }.into()
}

fn sent(outputs: Vec<Output>) -> Vec<Kind> {
    let kind =
        |output| if let Output::Send(message) = output { Some(message.body.kind()) } else { None };
    outputs.into_iter().filter_map(kind).collect()
}

#[test]
fn a_request_is_sent_three_times_and_a_late_grant_still_taken() {
    let mut client = pressed();
    assert_eq!(client.handle_timeout(ms(499)), []);
    assert_eq!(sent(client.handle_timeout(ms(500))), [Kind::Request]);
    assert_eq!(sent(client.handle_timeout(ms(1000))), [Kind::Request]);
    assert_eq!(client.handle_timeout(ms(1500)), [Output::Notify(Notification::NoAnswer)]);
    assert_eq!(client.deadline(), None);
    client.handle_message(ms(3000), &granted());
    assert_eq!((client.state(), client.ssrc()), (ClientState::HasPermission, Ssrc(9)));
}

#[test]
fn a_revoke_is_answered_with_releases_until_the_floor_moves_on() {
    let mut client = pressed();
    client.handle_message(ms(1), &granted());
    let revoke = Body::Revoke { cause: RevokeCause::PRE_EMPTED, phrase: String::new() };
    assert_eq!(sent(client.handle_message(ms(100), &revoke.into())), [Kind::Release]);
    assert_eq!(sent(client.handle_timeout(ms(600))), [Kind::Release]);
    client.handle_message(ms(700), &Body::Idle { sequence: 4 }.into());
    assert_eq!((client.state(), client.deadline()), (ClientState::NoPermission, None));
}

#[test]
fn a_grant_that_nobody_wants_is_given_back() {
    let mut client = Client::new(ClientConfig::new(Ssrc(1)));
    assert_eq!(sent(client.handle_message(ms(0), &granted())), [Kind::Release]);
}

#[test]
fn an_unanswered_position_request_ends_in_a_release() {
    let mut client = pressed();
    let queued = Body::QueuePositionInfo { position: QueuePosition(2), priority: 0 };
    assert_eq!(
        client.handle_message(ms(1), &queued.into()),
        [Output::Notify(Notification::Queued(2))]
    );
    client.ask_position(ms(0));
    let later: Vec<_> = (1..=3).flat_map(|n| sent(client.handle_timeout(ms(500 * n)))).collect();
    assert_eq!(later, [Kind::QueuePositionRequest, Kind::QueuePositionRequest, Kind::Release]);
}

#[test]
fn old_announcements_are_ignored_across_the_wrap() {
    let mut client = Client::new(ClientConfig::new(Ssrc(1)));
    let mut heeds =
        |sequence| !client.handle_message(ms(0), &Body::Idle { sequence }.into()).is_empty();
    assert_eq!([65535, 65535, 0, 65534].map(&mut heeds), [true, false, true, false]);
}

#[test]
fn a_grant_that_asks_for_an_ack_gets_one_with_the_location() {
    let mut config = ClientConfig::new(Ssrc(1));
    config.location = Location::new(4, &[1, 2]);
    let mut client = Client::new(config.clone());
    client.expect_grant();
    let indicator = Indicator::BROADCAST | Indicator::DUAL_FLOOR;
    let grant = Message { ack_required: true, indicator: Some(indicator), ..granted() };
    let ack = Body::Ack { source: Source::PARTICIPANT, message_type: 1, location: config.location };
    let expected = [Output::Send(ack.into()), Output::Notify(Notification::Granted(indicator))];
    assert_eq!(client.handle_message(ms(0), &grant), expected);
}

#[test]
fn a_grant_is_kept_only_if_signalling_asked_for_it_or_brought_it() {
    let answer = |opening| {
        let mut config = ClientConfig::new(Ssrc(1));
        config.opening = opening;
        let mut client = Client::new(config);
        let before = client.state();
        client.handle_message(ms(0), &granted());
        [before, client.state()].map(|state| state == ClientState::HasPermission)
    };
    let openings = [Opening::Listening, Opening::Requested, Opening::Granted];
    assert_eq!(openings.map(answer), [[false, false], [false, true], [true, true]]);
}

#[test]
fn an_overrider_releases_with_the_g_bit_until_the_other_talker_has_stopped() {
    let dual = |message| Message { indicator: Some(Indicator::DUAL_FLOOR), ..message };
    for other_stops in [false, true] {
        let mut client = pressed();
        client.handle_message(ms(1), &dual(granted()));
        if other_stops {
            client.handle_message(ms(2), &dual(Body::Idle { sequence: 1 }.into()));
        }
        let [Output::Send(release)] = &client.release(ms(3))[..] else { panic!() };
        assert_eq!(release.indicates(Indicator::DUAL_FLOOR), !other_stops);
    }
}
