//! What a call's actor sees to by itself: when the call ends, who fits in it, and whose emergency it is.
//!
//! Each test runs twice: on one node, and with the owner killed at each [`Scene::upset`].

use std::time::Duration;

use mcptt_floor::{Settings, Urgency};
use mcptt_proto::CallId;
use mcptt_proto::control::{
    Amendment, CallView, Command, ControlError, Declaration, Endpoints, Join, Lifetime, Negotiated,
    NewCall, Outcome, Reply,
};
use mcptt_testkit::messages::request;
use mcptt_wire::{Body, Message, Ssrc};
use tokio::time::Instant;

use crate::bench::{at, joining, transport};
use crate::cluster::{Cluster, GATEWAY};

const RING_TIME: u64 = 30;
const LONGEST: u64 = 60;
const GROUP: Lifetime = Lifetime {
    quorum: 2,
    ring_time: Duration::from_secs(RING_TIME),
    max_duration: Some(Duration::from_secs(LONGEST)),
};

struct Scene {
    cluster: Cluster,
    /// The call that commands are for.
    call: CallId,
    created: Instant,
    kills_owners: bool,
}

fn both_ways(script: impl AsyncFn(&mut Scene)) {
    for kills_owners in [false, true] {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        runtime.unwrap().block_on(async {
            let mut cluster = Cluster::start(fastrand::Rng::with_seed(0), true);
            cluster.pass(1500).await;
            let (call, created) = ("fire".parse().unwrap(), Instant::now());
            script(&mut Scene { cluster, call, created, kills_owners }).await;
        });
    }
}

impl Scene {
    async fn execute(&mut self, command: Command) -> Outcome {
        let outcome = self.cluster.submit(&self.call, command);
        self.cluster.finish(outcome).await
    }

    async fn view_after(&mut self, command: Command) -> Box<CallView> {
        match self.execute(command).await {
            Ok(Reply::Call(view, _)) => view,
            other => panic!("{other:?}"),
        }
    }

    /// Creates the call, with participants at these ports. The first is its initiator.
    async fn start(&mut self, new: NewCall, ports: &[u16]) -> Vec<Endpoints> {
        self.created = Instant::now();
        self.view_after(Command::Create(new.into())).await;
        let mut servers = Vec::new();
        for port in ports {
            let mut join = joining(*port);
            join.profile.initiator = servers.is_empty();
            servers.push(self.join(join).await.unwrap());
        }
        servers
    }

    async fn join(&mut self, join: Join) -> Result<Endpoints, ControlError> {
        let Reply::Participant(view, _) = self.execute(Command::Join(join.into())).await? else {
            panic!()
        };
        Ok(view.local.unwrap())
    }

    async fn leave(&mut self, port: u16) {
        assert_eq!(self.execute(Command::Leave(joining(port).id)).await, Ok(Reply::Done));
    }

    async fn send(&mut self, port: u16, server: Endpoints, message: impl Into<Message>) {
        let datagram = message.into().encode(Ssrc(7)).unwrap();
        self.cluster.gateway.as_ref().unwrap().receive(
            server.floor.port(),
            at(port + 1),
            &datagram,
        );
        self.cluster.pass(100).await;
    }

    async fn declare(&mut self, by: &str) {
        let (urgency, by) = (Urgency::Emergency, Some(by.into()));
        self.view_after(Command::SetUrgency(Declaration { urgency, by, requester: None })).await;
    }

    async fn withdraw(&mut self, user: &str) -> Urgency {
        self.view_after(Command::WithdrawEmergency(user.into())).await.urgency
    }

    /// Gives the gateway the floor messages that it has sent to itself, between merged calls.
    async fn relay(&mut self) {
        for _ in 0..10 {
            self.cluster.tick().await;
            let looped = std::mem::take(&mut self.cluster.network.lock().looped);
            for (from, to, datagram) in looped {
                self.cluster.gateway.as_ref().unwrap().receive(
                    to.port(),
                    (to.ip(), from).into(),
                    &datagram,
                );
            }
        }
    }

    /// In the second run, another node takes the call over.
    async fn upset(&mut self) {
        if self.kills_owners {
            let before = self.view_after(Command::Get).await;
            let node = before.owner.as_str().strip_prefix("node-").unwrap().parse().unwrap();
            self.cluster.start_node(node);
            self.cluster.network.lock().reset(node);
            self.cluster.pass(500).await;
            assert!(self.view_after(Command::Get).await.epoch > before.epoch);
        }
    }

    /// Runs until so long after the call's creation.
    async fn until(&mut self, millis: u64) {
        while self.created.elapsed() < Duration::from_millis(millis) {
            self.cluster.tick().await;
        }
    }

    async fn exists(&mut self) -> bool {
        match self.execute(Command::Get).await {
            Err(ControlError::NoSuchCall) => false,
            outcome => outcome.map(|_| true).unwrap(),
        }
    }

    async fn assert_ends_at(&mut self, seconds: u64) {
        self.until(seconds * 1000 - 200).await;
        assert!(self.exists().await, "it has ended early");
        self.until(seconds * 1000 + 200).await;
        assert!(!self.exists().await, "it goes on");
    }
}

fn group(configure: impl FnOnce(&mut Settings)) -> NewCall {
    let mut new = NewCall { lifetime: GROUP, ..NewCall::default() };
    configure(&mut new.settings);
    new
}

#[test]
fn a_call_that_its_starter_never_joins_ends() {
    both_ways(async |scene| {
        scene.start(group(|_| {}), &[]).await;
        scene.upset().await;
        scene.assert_ends_at(10).await;
    });
}

#[test]
fn an_unanswered_call_ends_after_its_ring_time() {
    both_ways(async |scene| {
        scene.start(group(|_| {}), &[100]).await;
        scene.execute(Command::SupplyLifetime(Lifetime::default())).await.unwrap();
        scene.until(20_000).await;
        scene.upset().await;
        scene.assert_ends_at(RING_TIME).await;
    });
}

#[test]
fn it_ends_sooner_once_nobody_is_being_rung() {
    both_ways(async |scene| {
        scene.start(group(|_| {}), &[100]).await;
        scene.upset().await;
        assert_eq!(scene.execute(Command::StopRinging).await, Ok(Reply::Done));
        assert!(!scene.exists().await);
    });
}

#[test]
fn an_answered_call_ends_when_it_falls_below_its_quorum() {
    both_ways(async |scene| {
        scene.start(group(|_| {}), &[100, 200, 300]).await;
        scene.leave(100).await;
        scene.upset().await;
        assert!(scene.exists().await);
        scene.leave(200).await;
        assert!(!scene.exists().await);
    });
}

#[test]
fn a_call_for_help_goes_on_with_one_participant_until_that_is_withdrawn() {
    both_ways(async |scene| {
        let new =
            NewCall { starter: Some("a".into()), ..group(|it| it.urgency = Urgency::Emergency) };
        scene.start(new, &[100]).await;
        scene.until((RING_TIME + 5) * 1000).await;
        scene.upset().await;
        assert_eq!(scene.withdraw("a").await, Urgency::Normal);
        assert!(!scene.exists().await);
    });
}

#[test]
fn a_call_ends_at_its_maximum_duration_after_the_first_answer() {
    both_ways(async |scene| {
        scene.start(group(|_| {}), &[100]).await;
        for (millis, port) in [(5_000, 200), (15_000, 300)] {
            scene.until(millis).await;
            scene.join(joining(port)).await.unwrap();
            scene.until(millis + 5_000).await;
            scene.upset().await;
        }
        scene.assert_ends_at(5 + LONGEST).await;
    });
}

#[test]
fn a_broadcast_ends_when_its_talker_releases() {
    both_ways(async |scene| {
        let server = scene.start(group(|it| it.broadcast = true), &[100, 200]).await[0];
        scene.send(100, server, request(None)).await;
        scene.upset().await;
        assert_eq!(scene.view_after(Command::Get).await.talkers.len(), 1);
        scene.send(100, server, Body::Release).await;
        assert!(!scene.exists().await);
    });
}

#[test]
fn a_call_without_a_lifetime_never_ends_by_itself() {
    both_ways(async |scene| {
        let new = NewCall { lifetime: Lifetime::default(), ..group(|it| it.broadcast = true) };
        scene.start(new.clone(), &[]).await;
        scene.until(20_000).await;
        assert!(scene.exists().await);

        let server = scene.start(new, &[100, 200]).await[0];
        scene.send(100, server, request(None)).await;
        assert_eq!(scene.view_after(Command::Get).await.talkers.len(), 1);
        scene.send(100, server, Body::Release).await;
        scene.execute(Command::StopRinging).await.unwrap();
        scene.leave(100).await;
        scene.leave(200).await;
        scene.upset().await;
        scene.until(120_000).await;
        assert!(scene.exists().await);
    });
}

#[test]
fn a_full_call_takes_nobody_more_unless_it_is_a_call_for_help() {
    both_ways(async |scene| {
        scene.start(group(|_| {}), &[100, 200]).await;
        scene.upset().await;
        let third = Join { limit: Some(2), ..joining(300) };
        assert_eq!(scene.join(third.clone()).await, Err(ControlError::CallFull(2)));
        scene.declare("a").await;
        scene.join(third).await.unwrap();
    });
}

#[test]
fn an_emergency_goes_on_until_all_who_declared_it_have_withdrawn() {
    both_ways(async |scene| {
        scene.start(group(|_| {}), &[100, 200]).await;
        scene.declare("a").await;
        scene.declare("b").await;
        scene.upset().await;
        for user in ["bystander", "a", "a"] {
            assert_eq!(scene.withdraw(user).await, Urgency::Emergency);
        }
        scene.upset().await;
        assert_eq!(scene.view_after(Command::Get).await.declarers, ["b"]);
        assert_eq!(scene.withdraw("b").await, Urgency::Normal);
    });
}

#[test]
fn a_merged_call_stays_in_the_emergency_that_another_has_declared_above_it() {
    both_ways(async |scene| {
        let (upper, lower): (CallId, CallId) = (scene.call.clone(), "lower".parse().unwrap());
        scene.start(NewCall::default(), &[100]).await;
        scene.declare("above").await;
        scene.call = lower.clone();
        scene.start(NewCall::default(), &[200]).await;
        let control = scene.cluster.gateway.as_ref().unwrap().control();
        let (call, into) = (lower.clone(), upper.clone());
        scene
            .cluster
            .finish(tokio::spawn(async move { control.merge(&call, &into).await }))
            .await
            .unwrap();
        scene.relay().await;

        scene.declare("below").await;
        scene.upset().await;
        assert_eq!(scene.withdraw("below").await, Urgency::Emergency);
        scene.call = upper;
        assert_eq!(scene.withdraw("above").await, Urgency::Normal);
        scene.relay().await;
        scene.call = lower;
        assert_eq!(scene.view_after(Command::Get).await.urgency, Urgency::Normal);
    });
}

#[test]
fn an_amendment_needs_no_store_and_outlasts_its_owner() {
    both_ways(async |scene| {
        scene.start(group(|_| {}), &[100, 200]).await;
        scene.cluster.store.lock().cut.extend(0..=GATEWAY);
        let (id, negotiated) =
            (joining(200).id, Negotiated { revision: 1, ..Negotiated::default() });
        let change = Amendment {
            id: id.clone(),
            transport: transport(300),
            negotiated,
            profile: None,
            voice: None,
        };
        scene.execute(Command::Amend(change.into())).await.unwrap();
        scene.upset().await;
        let Ok(Reply::Participant(view, _)) = scene.execute(Command::GetParticipant(id)).await
        else {
            panic!()
        };
        assert_eq!((view.transport, view.revision), (transport(300), 1));
    });
}
