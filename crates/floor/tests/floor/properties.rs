//! What holds in every mode, whatever happens. `MCPTT_SEED=n` replays one run and prints it.

use mcptt_radio::ClientState;

use crate::bench::*;
use crate::world::{TICK, World};

const SEEDS: u64 = 400;
const TICKS: usize = 250;

fn check_always(call: &Call) {
    let (settings, floor) = (call.g.settings(), call.g.floor());
    let talkers = floor.talkers();
    let mut permitted: Vec<_> =
        talkers.iter().map(|it| it.request.leg()).chain(floor.controller()).collect();
    permitted.sort();
    permitted.dedup();
    if settings.mode != Mode::Uncontrolled {
        assert_eq!(call.forwarded(), permitted, "only talkers' voice is forwarded");
    }
    // A merged call only keeps copies of what the other decides.
    if floor.controller().is_some() {
        return;
    }
    let limit = match settings.mode {
        Mode::MultiTalker => settings.max_talkers.into(),
        Mode::Dual => 1 + usize::from(talkers.last().is_some_and(|it| it.overriding)),
        Mode::Uncontrolled => 0,
        _ => 1,
    };
    assert!(talkers.len() <= limit, "{talkers:#?}");
    let granted = talkers.iter().map(|it| &it.request);
    assert!(granted.chain(floor.queue()).all(|it| it.priority.urgency <= floor.urgency));
    let priorities: Vec<_> = floor.queue().map(|it| it.priority).collect();
    match floor.state() {
        GeneralState::Idle => assert_eq!(priorities, [], "the queue is served"),
        // Those for whom a talker is being revoked go first, whatever their priority.
        GeneralState::PendingRevoke => {}
        _ => assert!(
            priorities.is_sorted_by(|a, b| a >= b),
            "{:#?}",
            floor.queue().collect::<Vec<_>>()
        ),
    }
}

fn pass(world: &mut World, millis: u64, mut each_tick: impl FnMut(&mut World)) {
    for _ in 0..millis / TICK {
        each_tick(world);
        world.calls.iter().for_each(check_always);
        world.tick();
        world.calls.iter().for_each(check_always);
    }
}

fn each_radio(
    world: &mut World,
    act: impl Fn(&mut mcptt_radio::Client, std::time::Duration) -> Vec<mcptt_radio::Output>,
) {
    for who in 0..world.radios.len() {
        let outputs = act(&mut world.radios[who].client, ms(world.calls[0].now.0));
        world.transmit(who, outputs);
    }
}

/// Loss stops. Radios that talk go on, and those that wait ask where they stand, as clients do.
fn check_agreement(world: &mut World) {
    world.loss_percent = 0;
    world.calls.iter_mut().for_each(|call| call.tell(General::finish_initialising));
    for _ in 0..4 {
        each_radio(world, mcptt_radio::Client::ask_position);
        pass(world, 3000, |_| {});
    }
    // A timer may have just expired, with its messages still on their way.
    let mut agreed = vec![false; world.radios.len()];
    pass(world, 1000, |world| {
        for (radio, agreed) in world.radios.iter().zip(&mut agreed) {
            let g = &world.calls[radio.call].g;
            let talks = g.floor().talkers().iter().any(|it| it.request.leg() == radio.leg);
            let waits = g.floor().queue().any(|it| it.leg() == radio.leg);
            *agreed |= match radio.client.state() {
                ClientState::HasPermission => talks,
                ClientState::Queued => waits,
                // Whoever is listened to has the floor, wanted or not.
                _ => !talks || matches!(g.settings().kind, CallKind::AmbientListening(_)),
            };
        }
    });
    let at_odds = world.radios.iter().zip(agreed).find(|(_, agreed)| !agreed);
    assert_eq!(at_odds.map(|(it, _)| (it.call, it.leg, it.client.state())), None);
}

/// Each talker lets go as soon as it is granted, so every queue must drain.
fn check_service(world: &mut World) {
    pass(world, 20_000, |world| {
        each_radio(world, |client, now| match client.state() {
            ClientState::HasPermission => client.release(now),
            _ => Vec::new(),
        });
    });
    for (number, call) in world.calls.iter().enumerate() {
        if matches!(call.g.settings().kind, CallKind::AmbientListening(_)) {
            continue;
        }
        assert_eq!(call.state(), GeneralState::Idle, "call {number}");
        for radio in world.radios.iter().filter(|radio| radio.call == number) {
            assert_eq!((radio.leg, radio.client.state()), (radio.leg, ClientState::NoPermission));
        }
    }
}

fn run(seed: u64, restores: bool) -> World {
    /// Says what happened if a check fails.
    struct Witness(u64, World);
    impl Drop for Witness {
        fn drop(&mut self) {
            if std::thread::panicking() {
                let Self(seed, world) = self;
                for (time, call, leg, message) in &world.transcript {
                    println!("{:6} call {call} to {:2}: {}", time.0, leg.0, describe(message));
                }
                println!(
                    "MCPTT_SEED={seed}, merged {:?}: {:?}",
                    world.merge,
                    world.calls.each_ref().map(|it| it.g.settings().mode)
                );
            }
        }
    }
    let mut witness = Witness(seed, World::new(seed, restores));
    pass(&mut witness.1, TICKS as u64 * TICK, |world| {
        (0..world.random.u8(..3)).for_each(|_| world.act())
    });
    check_agreement(&mut witness.1);
    check_service(&mut witness.1);
    std::mem::replace(&mut witness.1, World::new(seed, false))
}

fn seeds(count: u64) -> std::ops::Range<u64> {
    let only = std::env::var("MCPTT_SEED").ok().map(|seed| seed.parse().unwrap());
    only.map_or(0..count, |seed| seed..seed + 1)
}

#[test]
fn limits_hold_queues_are_served_and_radios_come_to_agree() {
    let mut sent = Vec::new();
    for seed in seeds(SEEDS) {
        sent.extend(
            run(seed, false).transcript.iter().map(|(.., message)| message.body.kind() as u8),
        );
    }
    sent.sort_unstable();
    sent.dedup();
    assert!(
        sent.len() >= 11 || seeds(SEEDS).count() == 1,
        "the runs reach few procedures: {sent:?}"
    );
}

#[test]
fn restoring_a_snapshot_at_every_step_changes_no_decision() {
    for seed in seeds(SEEDS / 10) {
        let (kept, restored) = (run(seed, false), run(seed, true));
        assert!(kept.transcript == restored.transcript, "MCPTT_SEED={seed}");
        assert!(kept.calls.iter().zip(&restored.calls).all(|(a, b)| a.events == b.events));
    }
}
