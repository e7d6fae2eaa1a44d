//! Who is told of an alert, how soon, and in what order.

use std::ops::Range;
use std::time::Duration;

use mcptt_directory::Sources;
use mcptt_service::Affiliation;

use crate::air::News::{self, Alert, End};
use crate::world::{FRONT, GROUP, World, document, member, pass};

/// Checks what these devices have heard of member 0's alert.
#[track_caller]
fn check(world: &World, devices: Range<usize>, expected: &[News]) {
    devices.for_each(|device| assert_eq!(world.heard(device, 0), expected, "device {device}"));
}

fn count_told(world: &World) -> usize {
    world.air.borrow().heard.len()
}

#[test]
fn each_device_of_each_affiliated_member_is_told_once() {
    World::run(1, async |world| {
        let (a, b) = (world.gateway("a"), world.gateway("b"));
        world.populate(&[&a, &b], 20).await;
        a.register(1, "second");
        a.register(20, "stranger");
        let (client, groups) = ("c".into(), [].into());
        let elsewhere =
            Affiliation { user: member(19), client, tag: None, groups, publication: None };
        a.service.affiliations.put(elsewhere).unwrap();
        pass(500).await;
        a.raise(0).await;
        pass(500).await;
        check(world, 1..19, &[Alert]);
        b.cancel(0, 0).await;
        pass(20_000).await;
        check(world, 1..19, &[Alert, End]);
        assert_eq!(world.heard("second", 0), [Alert, End]);
        assert_eq!(count_told(world), 19, "nor its sender, a stranger, or one who is elsewhere");
    });
}

#[test]
fn ten_thousand_members_are_told_within_five_seconds_though_half_do_not_answer() {
    World::run(2, async |world| {
        let (a, b) = (world.gateway("a"), world.gateway("b"));
        world.populate(&[&b], 10_000).await;
        world.air.borrow_mut().silent.extend((0..10_000).step_by(2).map(|it| (it.to_string(), 0)));
        tokio::join!(a.raise(0), pass(5000));
        (1..10_000).step_by(2).for_each(|device| assert_eq!(world.heard(device, 0), [Alert]));
        assert!(world.air.borrow().silent.iter().all(|(device, sent)| *sent > 0 || device == "0"));
    });
}

#[test]
fn the_pace_and_the_notices_in_flight_are_bounded_whatever_the_number_of_alerts() {
    World::run(3, async |world| {
        let a = world.gateway("a");
        world.populate(&[&a], 3000).await;
        world.air.borrow_mut().silent.extend((0..3000).map(|it| (it.to_string(), 0)));
        tokio::join!(a.raise(0), a.raise(1), a.raise(2), pass(60_000));
        let air = world.air.borrow();
        assert!(air.sent.len() > 9000 && air.silent.values().all(|sent| *sent >= 2));
        assert!(air.sent.windows(65).all(|it| it[64] - it[0] >= Duration::from_millis(20)));
        assert!((3000..=3200 + 1024).contains(&air.most_in_flight), "{}", air.most_in_flight);
    });
}

#[test]
fn a_device_that_does_not_answer_is_tried_four_times() {
    World::run(4, async |world| {
        let a = world.gateway("a");
        world.populate(&[&a], 3).await;
        world.air.borrow_mut().silent.extend([("1".into(), 0), ("2".into(), 0)]);
        tokio::join!(a.raise(0), pass(40_000));
        world.air.borrow_mut().silent.remove("1");
        pass(200_000).await;
        check(world, 1..2, &[Alert]);
        assert_eq!(world.air.borrow().silent["2"], 4);
    });
}

#[test]
fn an_alert_that_is_on_its_way_does_not_arrive_after_its_end() {
    World::run(5, async |world| {
        let (a, b) = (world.gateway("a"), world.gateway("b"));
        world.populate(&[&a, &b], 10).await;
        world.air.borrow_mut().delay = 3000..4000;
        a.raise(0).await;
        a.service.remind(&member(2), &GROUP.parse().unwrap());
        pass(1000).await;
        assert_eq!(world.air.borrow().sent.len(), 10);
        world.air.borrow_mut().delay = 5..10;
        b.cancel(0, 0).await;
        pass(10_000).await;
        check(world, 1..10, &[End]);
    });
}

#[test]
fn a_member_who_becomes_affiliated_is_told_of_the_alerts_that_stand() {
    World::run(6, async |world| {
        let a = world.gateway("a");
        world.populate(&[&a], 2).await;
        let (client, groups) = ("c".into(), [].into());
        let elsewhere =
            Affiliation { user: member(1), client, tag: None, groups, publication: None };
        a.service.affiliations.put(elsewhere).unwrap();
        tokio::join!(a.raise(0), pass(1000));
        check(world, 1..2, &[]);
        a.service.affiliate(&member(1), None, &GROUP.parse().unwrap()).unwrap();
        pass(100).await;
        check(world, 1..2, &[Alert]);
    });
}

#[test]
fn the_heir_or_the_successor_of_a_gateway_that_dies_half_way_tells_the_rest() {
    for (dying, other, comes_back) in [("a", "b", false), ("b", "a", false), ("b", "a", true)] {
        World::run(7, async |world| {
            let (dying, other) = (world.gateway(dying), world.gateway(other));
            world.populate(&[&dying], 1000).await;
            tokio::join!(dying.raise(0), pass(150));
            let name = dying.process().id;
            world.kill(dying);
            assert!((100..900).contains(&count_told(world)));
            let _successor = comes_back.then(|| world.gateway(name.as_str()));
            pass(if comes_back { 1000 } else { 7500 }).await;
            assert_eq!(count_told(world), 999);
            tokio::join!(other.cancel(0, 0), pass(10_000));
            for heard in (1..1000).map(|device| world.heard(device, 0)) {
                assert!(matches!(heard[..], [Alert, End] | [Alert, Alert, End]), "{heard:?}");
            }
        });
    }
}

#[test]
fn what_a_gateway_has_told_is_not_told_again_when_it_dies_or_restarts() {
    World::run(8, async |world| {
        let (a, b) = (world.gateway("a"), world.gateway("b"));
        world.populate(&[&a, &b], 10).await;
        tokio::join!(a.raise(0), pass(1000));
        world.kill(a);
        pass(10_000).await;
        let _a = world.gateway("a");
        pass(10_000).await;
        check(world, 1..10, &[Alert]);
    });
}

#[test]
fn a_gateway_without_the_front_leaves_the_telling_to_one_that_has_it() {
    World::run(9, async |world| {
        let a = world.gateway_with("a", &[], Sources::default());
        let (b, _c) = (world.gateway("b"), world.gateway("c"));
        // As if it had had the front in an earlier run.
        world.populate(&[&a, &b], 10).await;
        tokio::join!(a.raise(0), pass(1000));
        check(world, 1..10, &[Alert]);
        tokio::join!(a.cancel(0, 0), pass(10_000));
        check(world, 1..10, &[Alert, End]);
    });
}

#[test]
fn without_the_store_an_alert_goes_by_way_of_a_node() {
    World::run(10, async |world| {
        let (a, b, _node) = (world.gateway("a"), world.gateway("b"), world.node());
        world.populate(&[&a, &b], 10).await;
        world.store.lock().is_away = true;
        pass(10_000).await;
        tokio::join!(a.raise(0), pass(100));
        check(world, 1..10, &[Alert]);
        b.cancel(0, 0).await;
        check(world, 1..10, &[Alert, End]);
        world.store.lock().data = Default::default();
        world.store.lock().is_away = false;
        pass(10_000).await;
        check(world, 1..10, &[Alert, End]);
    });
}

#[test]
fn a_gateway_that_was_cut_off_tells_the_devices_that_its_heir_could_not_reach() {
    for (seed, is_tethered) in (0..10).map(|seed| (seed, seed > 0)) {
        World::run(seed, async |world| {
            let (a, b) = (world.gateway("a"), world.gateway("b"));
            world.populate(&[&a, &b], 10).await;
            world.air.borrow_mut().is_tethered = is_tethered;
            world.store.lock().cut.push(b.process());
            tokio::join!(a.raise(0), pass(20_000));
            assert_eq!(count_told(world), if is_tethered { 4 } else { 9 });
            world.store.lock().cut.clear();
            pass(5000).await;
            // It may read of the alert before it reads that its heir has told them.
            let most = if is_tethered { 1 } else { 2 };
            assert!((1..10).all(|device| (1..=most).contains(&world.heard(device, 0).len())));
        });
    }
}

#[test]
fn a_gateway_that_has_never_had_the_store_tells_the_devices_that_it_knows() {
    let groups = tempfile::tempdir().unwrap();
    std::fs::write(groups.path().join("all.xml"), document(3)).unwrap();
    let sources = Sources { groups: Some(groups.path().into()), ..Sources::default() };
    World::run(12, async |world| {
        let earlier = world.gateway("a");
        earlier.register(2, "2");
        pass(500).await;
        world.kill(earlier);
        world.store.lock().is_away = true;
        let a = world.gateway_with("a", &[FRONT], sources);
        a.register(1, "1");
        tokio::join!(a.raise(0), pass(1200));
        check(world, 1..2, &[Alert]);
        pass(10_000).await;
        world.store.lock().is_away = false;
        pass(3000).await;
        check(world, 2..3, &[Alert]);
    });
}

#[test]
fn a_new_alert_does_not_wait_behind_a_fleet_that_is_being_reminded() {
    World::run(20, async |world| {
        let a = world.gateway("a");
        world.populate(&[&a], 3000).await;
        tokio::join!(a.raise(0), pass(2000));
        world.air.borrow_mut().silent.extend((100..3000).map(|it| (it.to_string(), 0)));
        for number in (100..3000).cycle().take(30_000) {
            a.service.remind(&member(number), &GROUP.parse().unwrap());
        }
        pass(100).await;
        tokio::join!(a.raise(1), pass(4000));
        (2..100).for_each(|device| assert_eq!(world.heard(device, 1), [Alert]));
    });
}
