//! The link: its handshake, its order, its heartbeats, and frames that are not ours.

use std::time::Duration;

use mcptt_cluster::link::*;
use mcptt_proto::frames::{ToGateway, ToNode};
use mcptt_proto::{Instance, Process, codec};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout};

const NODES: &[Role] = &[Role::Node];

fn process(name: &str) -> Process {
    Process { id: name.parse().unwrap(), instance: Instance(1) }
}

fn pair() -> (Stream, Stream) {
    let (one, other) = tokio::io::duplex(4096);
    (Box::new(one), Box::new(other))
}

#[tokio::test(start_paused = true)]
async fn each_end_learns_the_other_s_name_only_with_the_same_secret() {
    for (secret, expected) in [("right", [Some("gateway"), Some("node")]), ("wrong", [None, None])]
    {
        let ((near, far), node, gateway) = (pair(), process("node"), process("gateway"));
        let (dials, listens) = (Security::new(secret), Security::new("right"));
        let (dialled, accepted) = tokio::join!(
            dials.connect(Role::Node, near, &node),
            listens.accept(NODES, far, &gateway)
        );
        assert_eq!(
            [dialled, accepted].map(|it| it.ok().map(|it| it.1.process)),
            expected.map(|it| it.map(process))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn another_version_and_a_plain_link_are_refused_in_words() {
    for (security, why) in [
        (Security::within_process(), "the peer speaks version 1, we 2"),
        (Security::new(""), "the peer does not encrypt its link"),
    ] {
        let (mut near, far) = pair();
        near.write_all(b"MCPTTLK\x01").await.unwrap();
        let refused = security.accept(NODES, far, &process("gateway")).await.err().unwrap();
        assert!(refused.to_string().contains(why), "{refused}");
    }
}

#[tokio::test(start_paused = true)]
async fn someone_on_the_way_sees_neither_names_nor_frames() {
    for role in [Role::Node, Role::Standby] {
        let ((near, from_caller), (to_gateway, far)) = (pair(), pair());
        let ((mut ear, mut back), (mut answers, mut onward)) =
            (tokio::io::split(from_caller), tokio::io::split(to_gateway));
        let (security, mut seen) = (Security::new("right"), Vec::new());
        let overhear = async {
            while let Ok(byte) = ear.read_u8().await {
                seen.push(byte);
                onward.write_u8(byte).await.unwrap();
            }
        };
        let call = async {
            let (mut stream, _) = security.connect(role, near, &process("engine")).await.unwrap();
            stream.write_all(b"floor key").await.unwrap();
            stream.flush().await.unwrap();
            stream
        };
        let answer = async {
            let (mut stream, _) = security.accept(&[role], far, &process("g")).await.unwrap();
            let mut frame = [0; 9];
            stream.read_exact(&mut frame).await.unwrap();
            assert_eq!(&frame, b"floor key");
        };
        tokio::select! {
            _ = async { tokio::join!(call, answer) } => {}
            _ = async { tokio::join!(overhear, tokio::io::copy(&mut answers, &mut back)) } => panic!(),
        }
        let seen = String::from_utf8_lossy(&seen);
        assert!(seen.len() > 100 && !seen.contains("floor key") && !seen.contains("engine"));
    }
}

#[tokio::test(start_paused = true)]
async fn frames_arrive_in_order_and_a_quiet_link_stays_up() {
    let ((near, far), sender, other) = (pair(), Sender::default(), Sender::<()>::default());
    let frames: Vec<String> = (0..200).map(|n| "x".repeat(n * 50)).collect();
    frames.iter().for_each(|frame| sender.send(frame));
    let mut received = Vec::<String>::new();
    let both = async {
        tokio::join!(sender.run(near, |_: u8| {}), other.run(far, |frame| received.push(frame)))
    };
    assert!(timeout(Duration::from_secs(60), both).await.is_err());
    assert!(received == frames && sender.is_fresh());
}

#[tokio::test(start_paused = true)]
async fn a_silent_peer_is_given_up_after_a_second() {
    let ((near, _far), started) = (pair(), Instant::now());
    let error = Sender::<()>::default().run(near, |_: u8| {}).await;
    assert!(matches!(error, LinkError::Silent));
    assert_eq!(started.elapsed(), Duration::from_secs(1));
}

#[tokio::test(start_paused = true)]
async fn an_oversized_frame_ends_the_link_before_it_is_read() {
    let (near, mut far) = pair();
    far.write_all(&[0xff; 4]).await.unwrap();
    let error = Sender::<()>::default().run(near, |_: u8| {}).await;
    assert!(matches!(error, LinkError::Frame(codec::CodecError::TooLarge(_))));
}

#[tokio::test(start_paused = true)]
async fn the_frames_values_and_last_fields_of_a_later_release_are_skipped() {
    let (near, mut far) = pair();
    let (frame, value, field) = ([0, 0, 0, 2, 200, 9], [0, 0, 0, 2, 7, 9], [0, 0, 0, 3, 7, 0, 9]);
    far.write_all(&[&frame[..], &value, &field, &[0, 0, 0, 2, 7, 1]].concat()).await.unwrap();
    let mut received = Vec::new();
    let error = Sender::<()>::default().run(near, |frame: ToNode| received.push(frame)).await;
    assert_eq!(received, [ToNode::Drain(false), ToNode::Drain(true)]);
    assert!(matches!(error, LinkError::Silent));
}

proptest! {
    #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    /// Small numbers pick variants and lengths, so these get well past the first tag.
    #[test]
    fn any_frame_that_decodes_encodes_again(bytes in prop::collection::vec(prop_oneof![9 => 0..4u8, 1 => any::<u8>()], 0..40)) {
        if let Ok(frame) = codec::decode_frame::<ToGateway>(&bytes) {
            prop_assert_eq!(codec::decode::<ToGateway>(&codec::encode(&frame).unwrap()).unwrap(), frame);
        }
        if let Ok(frame) = codec::decode_frame::<ToNode>(&bytes) {
            prop_assert_eq!(codec::decode::<ToNode>(&codec::encode(&frame).unwrap()).unwrap(), frame);
        }
    }
}
