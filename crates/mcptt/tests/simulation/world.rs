//! Calls whose radios take turns, and the faults that strike the cluster meanwhile.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::store::{MemoryStore, Store};
use mcptt_floor::{Profile, Settings};
use mcptt_proto::CallId;
use mcptt_proto::control::{
    Command, ControlError, Endpoints, Join, NewCall, Outcome, Reply, Transport,
};
use tokio::task::JoinHandle;
use tokio::time::Instant;

use crate::cluster::{Cluster, GATEWAY, NODES, STANDBY, TICK};
use crate::radios::{Crew, RADIOS, Radio};

const CALLS: usize = 4;

/// A join or an end that is under way, and what must hold for good if it is acknowledged.
type Promise = (CallId, Command, Result<(), ControlError>);

pub(crate) struct World {
    random: fastrand::Rng,
    started: Instant,
    pub(crate) cluster: Cluster,
    /// What the store can fall back to: nothing, or what a lagging replica has.
    replicas: [MemoryStore; 2],
    crews: Vec<Crew>,
    /// Radios make no new requests.
    calm: bool,
    /// The gateway is down or being refilled until then.
    voice_excused: Instant,
    promises: Vec<(JoinHandle<Outcome>, Promise)>,
    ports: u16,
    story: Vec<String>,
    broken: Option<String>,
}

fn call(name: impl std::fmt::Display) -> CallId {
    format!("call-{name}").parse().unwrap()
}

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

impl World {
    pub(crate) async fn start(seed: u64, fenced: bool) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut world = Self {
            cluster: Cluster::start(random.fork(), fenced),
            random,
            started: Instant::now(),
            replicas: Default::default(),
            crews: Vec::new(),
            calm: false,
            voice_excused: Instant::now(),
            promises: Vec::new(),
            ports: 0,
            story: Vec::new(),
            broken: None,
        };
        world.pass(ms(500)).await;
        for number in 0..CALLS {
            let (mut settings, mut crew) = (Settings::default(), Crew::default());
            // Short enough that an owner who no longer hears of voice soon acts on that.
            (settings.timers.t1, settings.timers.t2) = (ms(2500), ms(600_000));
            let new = NewCall { settings, ..NewCall::default() };
            world.execute(&call(number), Command::Create(new.into())).await.unwrap();
            for _ in 0..RADIOS {
                let (join, own) = world.new_join();
                let Ok(Reply::Participant(view, true)) = world.execute(&call(number), join).await
                else {
                    panic!()
                };
                crew.radios.push(Radio::new(own, view.local.unwrap()));
            }
            world.crews.push(crew);
        }
        world
    }

    pub(crate) fn outcome(self) -> (Vec<String>, Option<String>) {
        (self.story, self.broken)
    }

    fn new_join(&mut self) -> (Command, Endpoints) {
        self.ports += 2;
        let at = |port| SocketAddr::from(([127, 0, 0, 2], port));
        let own = Endpoints { media: at(self.ports), floor: at(self.ports + 1) };
        let (mut profile, mut transport) = (Profile::new("user"), Transport::default());
        (profile.queueing, transport.floor, transport.media) =
            (true, Some(own.floor), Some(own.media));
        let join = Join::new(self.ports.to_string().parse().unwrap(), profile, transport);
        (Command::Join(join.into()), own)
    }

    async fn execute(&mut self, call: &CallId, command: Command) -> Outcome {
        let outcome = self.cluster.submit(call, command);
        while !outcome.is_finished() {
            self.pass(TICK).await;
        }
        outcome.await.unwrap()
    }

    /// Runs the processes and the radios.
    pub(crate) async fn pass(&mut self, time: Duration) {
        let end = Instant::now() + time;
        while Instant::now() < end {
            self.cluster.tick().await;
            if let Err(broken) = self.tick() {
                self.fail(broken);
            }
        }
    }

    fn tick(&mut self) -> Result<(), String> {
        let now = self.started.elapsed();
        self.deliver(now)?;
        for crew in &mut self.crews {
            if !self.calm {
                crew.act(now, &mut self.random);
            }
            crew.transmit(now, self.cluster.gateway.as_deref())?;
        }
        self.deliver(now)?;
        let whole = self.voice_flows() || Instant::now() < self.voice_excused;
        whole.then_some(()).ok_or("voice was lost".into())
    }

    fn deliver(&mut self, now: Duration) -> Result<(), String> {
        let datagrams = std::mem::take(&mut self.cluster.network.lock().datagrams);
        for (to, datagram) in datagrams {
            self.crews.iter_mut().try_for_each(|crew| crew.receive(now, to, &datagram))?;
        }
        Ok(())
    }

    pub(crate) fn voice_flows(&self) -> bool {
        self.crews.iter().all(|crew| crew.reached.is_none_or(|count| count == RADIOS - 1))
    }

    fn tell(&mut self, what: impl std::fmt::Display) {
        let grants: Vec<_> = self.crews.iter().map(|crew| crew.grants).collect();
        self.story
            .push(format!("{:7.2?} {what}; grants so far {grants:?}", self.started.elapsed()));
    }

    fn fail(&mut self, why: String) {
        if self.broken.is_none() {
            self.tell(format!("BROKEN: {why}"));
            self.broken = Some(why);
        }
    }

    pub(crate) async fn kill_all_nodes(&mut self) {
        while self.crews.iter().any(|crew| crew.talker().is_none()) {
            self.pass(TICK).await;
        }
        self.calm = true;
        self.cluster.processes[..NODES].fill_with(|| None);
    }

    /// One fault of a process or a link, often with one of the store, while signalling goes on.
    pub(crate) async fn strike(&mut self) {
        let brief = call(format!("brief-{}", self.ports));
        let created = self.execute(&brief, Command::Create(Box::default())).await;
        let (node, time) = (self.random.usize(..NODES), ms(self.random.u64(100..4000)));
        let restarts_gateway = self.random.u8(..7) == 0;
        self.upset_store(node);

        let (join, own) = self.new_join();
        let (target, id) =
            (call(self.random.usize(..CALLS)), own.media.port().to_string().parse().unwrap());
        self.promises.push((
            self.cluster.submit(&target, join),
            (target, Command::GetParticipant(id), Ok(())),
        ));
        if created.is_ok() {
            let ended = (brief.clone(), Command::Get, Err(ControlError::NoSuchCall));
            self.promises.push((self.cluster.submit(&brief, Command::Delete), ended));
        }
        let head_start = self.random.u64(..2) * 20;
        self.pass(ms(head_start)).await;

        if restarts_gateway {
            self.restart_gateway(time / 8).await;
        } else if self.random.u8(..4) == 0 {
            self.replace_gateway(time / 4).await;
        } else {
            self.upset_node(node, time).await;
        }
        self.cluster.network.lock().max_delay_ms = 2;
        self.cluster.store.lock().max_delay_ms = 2;
        self.cluster.store.lock().cut.clear();
        let rest = ms(self.random.u64(2500..5000));
        self.pass(rest).await;
    }

    fn upset_store(&mut self, node: usize) {
        let shared = Arc::clone(&self.cluster.store);
        let store = &mut *shared.lock();
        let lagging = std::mem::replace(&mut self.replicas[1], MemoryStore::clone(&store.data));
        let fault = match self.random.u8(..8) {
            0 => {
                store.cut.extend(0..=GATEWAY);
                "the store is down"
            }
            1 => {
                store.cut.insert(node);
                "one node loses the store"
            }
            2 => {
                store.max_delay_ms = 400;
                "the store is slow"
            }
            kind @ (3 | 4) => {
                store.data = Arc::new(if kind == 3 { self.replicas[0].clone() } else { lagging });
                store.connection += 1;
                if kind == 3 {
                    "the store restarts empty"
                } else {
                    "the store loses its latest writes"
                }
            }
            _ => return,
        };
        self.tell(fault);
    }

    async fn restart_gateway(&mut self, down: Duration) {
        self.tell(format!("the gateway is killed for {down:?}"));
        self.cluster.kill_gateway();
        self.voice_excused = Instant::now() + down.max(ms(1000));
        self.pass(down).await;
        self.cluster.start_gateway();
        // Whatever the store has lost, a call that exists is never said not to, nor made anew.
        for (number, command) in [(0, Command::Get), (1, Command::Create(Box::default()))] {
            let outcome = self.execute(&call(number), command).await;
            if matches!(outcome, Err(ControlError::NoSuchCall) | Ok(Reply::Call(_, true))) {
                self.fail(format!("a running call was forgotten: {outcome:?}"));
            }
        }
        self.pass(ms(1000)).await;
    }

    /// A standby follows the gateway for a `time`, and must forward the first voice that it is given.
    async fn replace_gateway(&mut self, time: Duration) {
        self.cluster.network.lock().max_delay_ms = self.random.u64(0..20);
        self.cluster.start_standby();
        self.pass(ms(200) + time).await;
        let fault = ["stopped", "killed", "frozen", "lost with its host"][self.random.usize(..4)];
        self.tell(format!("the gateway is {fault}, with a standby"));
        match fault {
            "stopped" => self.cluster.hand_over(),
            "frozen" => self.cluster.freeze_gateway(),
            _ => self.cluster.kill_gateway(),
        }
        if fault == "lost with its host" {
            self.cluster.network.lock().reset(STANDBY);
        }
        let deadline = Instant::now() + ms(400);
        while self.cluster.gateway.is_none() {
            assert!(Instant::now() < deadline, "the standby does not take over");
            self.cluster.tick().await;
        }
        // What the lost host had not yet told its standby, the owners do.
        if fault == "lost with its host" {
            self.voice_excused = Instant::now() + ms(500);
        }
    }

    async fn upset_node(&mut self, node: usize, time: Duration) {
        let fault = self.random.usize(..6);
        let name = ["killed", "stopped", "frozen", "cut off", "reset", "slowed"][fault];
        self.tell(format!("node {node} is {name} for {time:?}"));
        // With delay on the links, a fault finds frames on their way.
        self.cluster.network.lock().max_delay_ms = self.random.u64(2..40);
        self.pass(ms(100)).await;
        let process = self.cluster.processes[node].as_mut().unwrap();
        match name {
            "killed" => self.cluster.processes[node] = None,
            "stopped" => process.stop.take().unwrap().send(()).unwrap(),
            "frozen" => process.frozen = true,
            "cut off" => drop(self.cluster.network.lock().cut.insert(node)),
            "slowed" => self.cluster.network.lock().max_delay_ms = 150,
            _ => {}
        }
        if matches!(name, "killed" | "reset") {
            self.cluster.network.lock().reset(node);
        }
        self.pass(time).await;
        self.cluster.network.lock().cut.clear();
        match &mut self.cluster.processes[node] {
            Some(process) if process.stop.is_some() => process.frozen = false,
            _ => self.cluster.start_node(node),
        }
    }

    /// Once all is well again: what was acknowledged holds, and each call has one owner, which the
    /// store names.
    pub(crate) async fn audit(&mut self) {
        self.calm = true;
        self.pass(ms(6000)).await;
        for (outcome, (call, question, expected)) in std::mem::take(&mut self.promises) {
            if outcome.await.unwrap().is_ok()
                && self.execute(&call, question.clone()).await.map(drop) != expected
            {
                self.fail(format!("{call}: {question:?} is not {expected:?}, as was acknowledged"));
            }
        }
        let data = Arc::clone(&self.cluster.store.lock().data);
        let (records, _) = data.list(None, 1000).await.unwrap();
        for record in &records {
            let agrees = matches!(self.execute(&record.call, Command::Get).await, Ok(Reply::Call(view, _))
                if (&view.owner, view.epoch, view.participants) == (&record.header.owner.id, record.header.token.epoch, record.participants));
            if !agrees {
                self.fail(format!("the store is wrong: {record:?}"));
            }
        }
        let control = self.cluster.gateway.as_ref().unwrap().control();
        let counts = tokio::spawn(async move { control.count_calls().await.unwrap() });
        self.pass(ms(100)).await;
        let owned: usize = counts.await.unwrap().nodes.iter().map(|(_, calls)| calls).sum();
        if owned != records.len() || self.crews.iter().any(|crew| crew.grants == 0) {
            self.fail(format!(
                "nodes own {owned} calls and the store has {}, or a call never ran",
                records.len()
            ));
        }
        self.tell("audited");
    }
}
