//! Random faults of the store, the clocks and the gateways, while users change and alerts come and go.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use mcptt_directory::{User, UserChange};
use mcptt_documents::Identity;
use tokio::time::Instant;

use crate::air::News::{Alert, End};
use crate::world::{Gateway, World, member, pass};

const SEEDS: u64 = 8;
const STEPS: usize = 60;
/// Each raises one alert at most. The devices of the last few do not answer.
const MEMBERS: usize = STEPS + SILENT;
const SILENT: usize = 4;
/// Time enough for an heir to tell everyone. An alert that ends sooner may be overtaken by its end.
const LEAST_STANDING: Duration = Duration::from_secs(10);

#[derive(Default)]
struct Run {
    gateways: Vec<Gateway>,
    /// Whether each user exists, by the latest change to it, if that was acknowledged.
    acknowledged: BTreeMap<Identity, bool>,
    standing: VecDeque<(usize, Instant)>,
    /// Whose alerts have ended, and who has ended each.
    ended: Vec<(usize, usize)>,
}

impl Run {
    async fn step(&mut self, world: &mut World, number: usize) {
        let at = world.random.usize(..self.gateways.len());
        let gateway = &self.gateways[at];
        match world.random.u8(..20) {
            0..3 => gateway.ahead.store(world.random.i64(-10_000..10_000), SeqCst),
            3 => world.store.lock().is_away = true,
            4 => world.store.lock().cut.push(gateway.process()),
            5..7 => world.store.lock().data = Default::default(),
            7..10 => self.mend(world),
            10..14 => self.change_user(world, at).await,
            14..16 => {
                let own = gateway.service.devices.all().into_iter();
                for device in own.filter(|it| it.gateway == gateway.process().id) {
                    gateway.register(device.id.parse().unwrap(), &device.id);
                }
            }
            16 if self.gateways.len() > 1 && number > STEPS / 3 => {
                // What only a dead gateway and an emptied store had would be lost to two failures.
                self.mend(world);
                pass(3000).await;
                self.raise(at, number).await;
                pass(world.random.u64(..40)).await;
                world.kill(self.gateways.remove(at));
            }
            _ => self.raise(at, number).await,
        }
    }

    fn mend(&self, world: &World) {
        let mut store = world.store.lock();
        store.is_away = false;
        store.cut.retain(|cut| self.gateways.iter().all(|it| it.process() != *cut));
    }

    async fn change_user(&mut self, world: &mut World, at: usize) {
        let directory = &self.gateways[at].service.directory;
        let id: Identity = format!("sip:user{}@x", world.random.u32(..)).parse().unwrap();
        let earlier = self.acknowledged.iter().find(|(_, exists)| **exists).map(|it| it.0.clone());
        if let Some(earlier) = earlier.filter(|_| world.random.u8(..3) == 0) {
            self.acknowledged.remove(&earlier);
            let outcome = directory.delete_user(earlier.clone(), Default::default()).await;
            self.acknowledged.extend(outcome.ok().map(|()| (earlier, false)));
        } else {
            let change = UserChange::from(User::new(id.clone()));
            self.acknowledged.extend(
                directory
                    .put_user(change, (false, false), Default::default())
                    .await
                    .ok()
                    .map(|_| (id, true)),
            );
        }
    }

    async fn raise(&mut self, at: usize, number: usize) {
        self.gateways[at].raise(number).await;
        self.standing.push_back((number, Instant::now()));
    }

    async fn cancel_oldest(&mut self, world: &mut World) {
        if let Some(&(number, _)) =
            self.standing.front().filter(|it| it.1.elapsed() >= LEAST_STANDING)
        {
            self.standing.pop_front();
            let by = if world.random.bool() { number } else { MEMBERS - 1 };
            world.random.choice(&self.gateways).unwrap().cancel(by, number).await;
            self.ended.push((number, by));
        }
    }

    fn check_devices(&self) {
        for gateway in &self.gateways {
            let lacks = |number: &usize| gateway.service.devices_of(&member(*number)).is_empty();
            assert_eq!((0..MEMBERS).find(lacks), None, "a device has been dropped");
        }
    }

    fn check_notices(&self, world: &World) {
        for device in 0..MEMBERS - SILENT {
            for (number, by) in &self.ended {
                let mut heard = world.heard(device, *number);
                heard.dedup();
                let expected =
                    [(Alert, *number), (End, *by)].into_iter().filter(|it| it.1 != device);
                assert_eq!(heard, Vec::from_iter(expected.map(|it| it.0)), "{device} of {number}");
            }
        }
    }

    /// A `newcomer` shows what the store has.
    fn check_tables(&self, newcomer: &Gateway) {
        let lasting = |it: &Gateway| {
            (
                it.service.directory.search("", &Default::default(), None, STEPS),
                it.service.alerts.all(),
            )
        };
        for gateway in &self.gateways {
            assert_eq!(lasting(gateway), lasting(newcomer));
            assert_eq!(gateway.service.devices.all(), self.gateways[0].service.devices.all());
        }
        for (id, exists) in &self.acknowledged {
            assert_eq!(newcomer.service.directory.user(id).is_some(), *exists, "{id}");
        }
        let alerts = newcomer.service.alerts.all();
        assert!(
            alerts.len() == self.ended.len() && alerts.iter().all(|it| it.cancellation.is_some())
        );
    }
}

#[test]
fn the_tables_converge_and_everyone_is_told_whatever_fails() {
    let (mut alerts, mut changes, mut deaths) = (0, 0, 0);
    for seed in 0..SEEDS {
        println!("seed {seed}");
        World::run(seed, async |world| {
            let (a, b, _node) = (world.gateway("a"), world.gateway("b"), world.node());
            world.populate(&[&a, &b], MEMBERS).await;
            world.air.borrow_mut().silent.extend((STEPS..MEMBERS).map(|it| (it.to_string(), 0)));
            let mut run = Run { gateways: vec![a, b], ..Run::default() };
            for number in 0..STEPS {
                run.step(world, number).await;
                run.cancel_oldest(world).await;
                let longest = if world.random.bool() { 20 } else { 2000 };
                pass(world.random.u64(..longest)).await;
                run.check_devices();
            }
            run.mend(world);
            while !run.standing.is_empty() {
                run.cancel_oldest(world).await;
                pass(100).await;
            }
            pass(10_000).await;
            run.check_devices();
            run.check_notices(world);
            let newcomer = world.gateway("c");
            pass(1000).await;
            run.check_tables(&newcomer);
            alerts += run.ended.len();
            changes += run.acknowledged.len();
            deaths += 2 - run.gateways.len();
        });
    }
    assert!(alerts > 50 && changes > 20 && deaths > 2, "{alerts} {changes} {deaths}");
}
