//! What a SIP front asks of a call: admissions, amendments, dialogs and ports to offer.

use mcptt_cluster::store::Records;
use mcptt_floor::Settings;
use mcptt_proto::control::{Command, ControlError, Endpoints, Inquiry, Negotiated, NewCall, Reply};
use mcptt_testkit::Peer;
use mcptt_testkit::messages::request;
use mcptt_voice::Encoding::{Amr, Pcmu};
use mcptt_wire::Ssrc;
use mcptt_wire::srtcp::{Cipher, INDEXES, MasterKey};

use crate::bench::{Bench, PAIRS, at, pass};

fn key() -> Option<MasterKey> {
    MasterKey::new([1; 16], [2; 12], &[3; 4])
}

fn cipher() -> Cipher {
    Cipher::new(&key().unwrap())
}

/// Sends a Floor Request from `port`, sealed if it has an index.
fn press(bench: &Bench, port: u16, server: Endpoints, index: Option<u32>) {
    let plain = request(None).encode(Ssrc(5)).unwrap();
    let sealed = index.and_then(|index| cipher().seal(&plain, index));
    bench.gateway.receive(server.floor.port(), at(port), &sealed.unwrap_or(plain));
}

#[test]
fn an_admission_keeps_to_its_limit_and_the_codec_and_can_be_repeated() {
    Bench::run(async |bench| {
        // Encrypted voice cannot be converted.
        let settings = Settings { protected_media: true, ..Settings::default() };
        bench.execute(Command::Delete).await.unwrap();
        bench
            .execute(Command::Create(NewCall { settings, ..NewCall::default() }.into()))
            .await
            .unwrap();
        let with = async |port, codec| {
            bench.admit(port, |it| (it.negotiated.codec, it.limit) = (Some(codec), Some(2))).await
        };
        let first = with(100, Amr).await.unwrap();
        assert!(matches!(with(100, Pcmu).await, Err(ControlError::Conflict(_))));
        assert!(matches!(with(200, Pcmu).await, Err(ControlError::NoCommonCodec(_))));
        with(200, Amr).await.unwrap();
        assert_eq!(with(300, Amr).await, Err(ControlError::CallFull(2)));
        assert_eq!(with(100, Amr).await, Ok(first));
        let recoded = bench.amend((100, 100), 1, |it| it.codec = Some(Pcmu)).await;
        assert_eq!(recoded, Ok(first), "one that is in the call is not put out");
    });
}

#[test]
fn dialogs_are_bounded_and_listed_without_their_keys() {
    Bench::run(async |bench| {
        let with = async |port, size| {
            let dialog = Some(vec![7; size].into());
            bench
                .admit(port, |it| (it.negotiated.dialog, it.negotiated.floor_key) = (dialog, key()))
                .await
        };
        assert!(matches!(with(1000, 16_385).await, Err(ControlError::Invalid(..))));
        bench.admit(1002, |_| {}).await.unwrap();
        for port in (1000..).step_by(4).take(768) {
            with(port, 16_384).await.unwrap();
        }
        assert!(matches!(with(9000, 1).await, Err(ControlError::Limit(_))));
        bench.execute(Command::Leave("1008".parse().unwrap())).await.unwrap();
        with(9000, 16_384).await.unwrap();

        let page = bench.execute(Command::ListDialogs("1000".parse().ok(), 2)).await;
        let Ok(Reply::Dialogs(page)) = page else { panic!("{page:?}") };
        assert!(page.iter().map(|(view, _)| view.id.as_str()).eq(["1004", "1012"]));
        assert!(page.iter().all(|(_, it)| it.floor_key.is_none() && it.dialog.is_some()));
    });
}

#[test]
fn offered_ports_go_round_the_pool_from_the_best_and_are_the_ones_given() {
    Bench::run(async |bench| {
        let offer = async |rank| match bench
            .execute(Command::Inquire(Inquiry::Ports(at(0).ip(), rank)))
            .await
        {
            Ok(Reply::Ports(ports)) => ports,
            other => panic!("{other:?}"),
        };
        let (best, third) = (offer(0).await, offer(2).await);
        assert!(best != third && offer(PAIRS).await == best);
        assert_eq!(bench.admit(100, |it| it.offered = Some(third)).await, Ok(third));
        assert_eq!(offer(PAIRS - 1).await, third, "it now has a neighbour");
        assert_eq!(bench.admit(200, |_| {}).await, Ok(best));
        let v6 = bench.execute(Command::Inquire(Inquiry::Ports("::1".parse().unwrap(), 0))).await;
        assert!(matches!(v6, Err(ControlError::Invalid(..))));
    });
}

#[test]
fn a_leg_that_moves_keeps_its_ports_key_and_replay_window_and_is_learned_afresh() {
    Bench::run(async |bench| {
        let first = bench.admit(200, |_| {}).await.unwrap();
        let server = bench.admit(100, |it| it.negotiated.floor_key = key()).await.unwrap();
        assert_ne!(first, server);
        bench.execute(Command::Leave("200".parse().unwrap())).await.unwrap();
        press(bench, 777, server, Some(1));
        assert_ne!(bench.sent_to(777).await.len(), 0);

        let ssrc = |negotiated: &mut Negotiated| negotiated.floor_ssrc = Some(Ssrc(42));
        assert_eq!(bench.amend((100, 300), 2, ssrc).await, Ok(server));
        let told = bench.sent_to(301).await;
        assert_eq!(cipher().open(&told[0]).unwrap().ssrc, Ssrc(42));
        press(bench, 666, server, Some(1));
        press(bench, 888, server, Some(2));
        assert!(bench.dropped("replayed") == 1.0 && !bench.sent_to(888).await.is_empty());

        assert_eq!(bench.amend((100, 300), 2, ssrc).await, Ok(server));
        for stale in [1, 2] {
            let refused = bench.amend((100, 400), stale, ssrc).await;
            assert!(matches!(refused, Err(ControlError::Conflict(_))));
        }
        assert!(matches!(bench.amend((100, 0), 3, ssrc).await, Err(ControlError::Invalid(..))));
    });
}

#[test]
fn a_hold_and_a_move_need_no_store_though_a_join_does() {
    Bench::run(async |bench| {
        let talker = bench.admit(100, |_| {}).await.unwrap();
        bench.admit(200, |_| {}).await.unwrap();
        press(bench, 101, talker, None);
        pass(100).await;
        bench.store.lock().cut.insert(0);
        // The first write fails under the amendment; by the second, the store is known to be down.
        for (revision, on_hold) in [(1, true), (2, false)] {
            bench.amend((200, 200), revision, |it| it.on_hold = on_hold).await.unwrap();
            bench.gateway.receive(talker.media.port(), at(100), &Peer::rtp("word"));
            assert_eq!(bench.sent_to(200).await.is_empty(), on_hold);
            pass(500).await;
        }
        bench.amend((200, 300), 3, |_| {}).await.unwrap();
        bench.gateway.receive(talker.media.port(), at(100), &Peer::rtp("word"));
        assert_eq!(bench.sent_to(300).await.len(), 1);
        assert_eq!(bench.admit(400, |_| {}).await, Err(ControlError::no_store()));
    });
}

#[test]
fn messages_wait_for_an_index_and_never_go_in_clear() {
    Bench::run(async |bench| {
        bench.store.lock().cut.insert(1);
        let server = bench.admit(100, |it| it.negotiated.floor_key = key()).await.unwrap();
        (0..40).for_each(|index| press(bench, 101, server, Some(index)));
        assert_eq!(bench.sent_to(101).await.len(), 0);
        assert!(bench.dropped("no_index") > 0.0);

        bench.store.lock().cut.clear();
        pass(2000).await;
        let sent = bench.sent_to(101).await;
        assert!(sent.len() >= 32 && sent.iter().all(|it| cipher().open(it).is_some()));
    });
}

#[test]
fn a_key_is_used_across_blocks_to_its_last_index_and_no_further() {
    Bench::run(async |bench| {
        let (store, name) = (bench.store.lock().data.clone(), key().unwrap().fingerprint());
        store.reserve(&name, 0, 0).await.unwrap();
        store.reserve(&name, (INDEXES - 4096 - 5000).into(), 0).await.unwrap();
        let server = bench.admit(100, |it| it.negotiated.floor_key = key()).await.unwrap();
        for index in 0..5100 {
            press(bench, 101, server, Some(index));
            pass(25).await;
        }
        let sent = bench.sent_to(101).await;
        assert!(sent.iter().map(|it| cipher().open(it).unwrap().index).eq(INDEXES - 5000..INDEXES));
    });
}
