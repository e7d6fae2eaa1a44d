//! When people talk, and for how long.

use std::time::Duration;

/// The mean that NIST measured in public safety radio traffic.
pub const MEAN_BURST: Duration = Duration::from_millis(4690);
/// Bursts are log-normal. This spread is our choice: nine in ten last from 1 to 12 s.
const SIGMA: f64 = 0.75;
/// Under the default T2, so that no talker is cut off.
const MAX_BURST: Duration = Duration::from_secs(28);
/// Time for a release to be answered before the next press.
const MIN_PAUSE: Duration = Duration::from_millis(40);

pub(crate) struct Schedule {
    pub(crate) random: fastrand::Rng,
    burst: Duration,
    talking: f64,
}

impl Schedule {
    pub(crate) fn new(shape: &crate::load::Shape) -> Self {
        let random = fastrand::Rng::with_seed(shape.seed);
        Self { random, burst: shape.burst, talking: shape.talking }
    }

    pub(crate) fn burst(&mut self) -> Duration {
        let normal =
            (2.0 * self.exponential()).sqrt() * (std::f64::consts::TAU * self.random.f64()).cos();
        let burst = self.burst.mul_f64((SIGMA * normal - SIGMA * SIGMA / 2.0).exp());
        burst.clamp(self.burst / 10, MAX_BURST.max(self.burst))
    }

    /// The silence after a burst; `None` if nobody ever talks.
    pub(crate) fn pause(&mut self) -> Option<Duration> {
        let seconds = self.burst.as_secs_f64() * (1.0 / self.talking - 1.0) * self.exponential();
        Duration::try_from_secs_f64(seconds).ok().map(|pause| pause.max(MIN_PAUSE))
    }

    /// The silence before a call's first burst. As many calls talk in the first second as in any other.
    pub(crate) fn first_pause(&mut self) -> Option<Duration> {
        match self.random.f64() < self.talking {
            true => Some(Duration::from_secs_f64(self.random.f64())),
            false => self.pause(),
        }
    }

    fn exponential(&mut self) -> f64 {
        -(1.0 - self.random.f64()).ln()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::load::Shape;

    #[test]
    fn bursts_have_their_mean_and_take_their_share_of_the_time() {
        let mut schedule = Schedule::new(&Shape::new(1, 2, 0.1));
        let talk = (0..100_000).map(|_| schedule.burst().as_secs_f64()).sum::<f64>();
        let silence = (0..100_000).map(|_| schedule.pause().unwrap().as_secs_f64()).sum::<f64>();
        assert!((talk / 100_000.0 - 4.69).abs() < 0.05, "{talk}");
        assert!((talk / (talk + silence) - 0.1).abs() < 0.002, "{silence}");
        assert_eq!(Schedule::new(&Shape::new(1, 2, 0.0)).first_pause(), None);
    }
}
