//! The load generator: many radios on one thread, which talk to a schedule.
//!
//! It is open loop. Presses and releases come when they are due, however the server answers, so a
//! stall shows in the tail and not as fewer samples.

mod field;
mod joining;
mod report;
mod running;
mod schedule;
mod talker;

pub use self::field::Field;
pub use self::joining::Api;
pub use self::report::{Figures, Percentiles, Report};
pub use self::schedule::MEAN_BURST;

/// What a load is made of.
#[derive(Clone, Debug)]
pub struct Shape {
    /// How many calls there are.
    pub calls: usize,
    /// How many radios each has.
    pub size: usize,
    /// The share of the time for which a call has a talker, from 0 to 1.
    pub talking: f64,
    /// How many of the calls are emergency calls.
    pub emergencies: usize,
    /// The mean length of a talk burst.
    pub burst: std::time::Duration,
    /// Decides who talks when.
    pub seed: u64,
}

impl Shape {
    /// Ordinary calls with bursts of the usual length.
    pub fn new(calls: usize, size: usize, talking: f64) -> Self {
        Self { calls, size, talking, emergencies: 0, burst: MEAN_BURST, seed: 1 }
    }
}
