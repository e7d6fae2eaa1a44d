//! Counting, and the figures that come of it.

use std::fmt;
use std::time::Duration;

use hdrhistogram::Histogram;
use serde::Serialize;

use crate::load::Shape;

/// TS 22.179 clause 6.15.3: access time, and mouth-to-ear time, for 95%.
const LIMIT_MS: f64 = 300.0;
/// A generator that is later than this with its own work may have lost what it blames on the server.
const MAX_LAG_MS: f64 = 50.0;

/// Times in microseconds, and how many things never happened.
#[derive(Clone)]
struct Times(Histogram<u64>, u64);

impl Default for Times {
    fn default() -> Self {
        Self(Histogram::new_with_max(3_600_000_000, 3).expect("the bounds are valid"), 0)
    }
}

impl Times {
    fn record(&mut self, time: Duration) {
        self.0.saturating_record(time.as_micros() as u64);
    }

    fn percentiles(&self) -> Percentiles {
        let (done, all) = (self.0.len() as f64, (self.0.len() + self.1) as f64);
        let at = |share: f64| {
            (done > 0.0 && share * all <= done)
                .then(|| self.0.value_at_quantile(share * all / done) as f64 / 1e3)
        };
        Percentiles { p50: at(0.5), p95: at(0.95), p99: at(0.99), p999: at(0.999), max: at(1.0) }
    }

    fn figures(&self) -> Figures {
        Figures { count: self.0.len() + self.1, missed: self.1, ms: self.percentiles() }
    }
}

#[derive(Default)]
pub(crate) struct Tally {
    access: Times,
    /// Of ordinary and of emergency calls, each with how many packets should arrive.
    voice: [(Times, u64); 2],
    lag: Times,
}

impl Tally {
    pub(crate) fn granted(&mut self, after: Duration) {
        self.access.record(after);
    }

    pub(crate) fn not_granted(&mut self) {
        self.access.1 += 1;
    }

    pub(crate) fn spoken(&mut self, emergency: bool, listeners: usize) {
        self.voice[usize::from(emergency)].1 += listeners as u64;
    }

    pub(crate) fn heard(&mut self, emergency: bool, after: Duration) {
        self.voice[usize::from(emergency)].0.record(after);
    }

    pub(crate) fn late(&mut self, by: Duration) {
        self.lag.record(by);
    }

    /// Voice that has not come by now is lost.
    pub(crate) fn finish(mut self) -> Self {
        for (times, expected) in &mut self.voice {
            times.1 = expected.saturating_sub(times.0.len());
        }
        self
    }

    pub(crate) fn report(&self, shape: &Shape, elapsed: Duration) -> Report {
        let [(ordinary, _), (emergency, _)] = &self.voice;
        let mut voice = Times(ordinary.0.clone(), ordinary.1 + emergency.1);
        voice.0.add(&emergency.0).expect("their bounds are the same");
        let (request_to_grant, mouth_to_ear) = (self.access.figures(), voice.figures());
        let within = |figures: &Figures| figures.ms.p95.is_some_and(|ms| ms < LIMIT_MS);
        Report {
            calls: shape.calls,
            radios: shape.calls * shape.size,
            seconds: elapsed.as_secs_f64(),
            meets_ts_22_179: within(&request_to_grant) && within(&mouth_to_ear),
            request_to_grant,
            mouth_to_ear,
            emergency_mouth_to_ear: (shape.emergencies > 0).then(|| emergency.figures()),
            generator_lag_ms: self.lag.percentiles(),
        }
    }
}

/// Milliseconds. One that falls among things that never happened is `None`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Percentiles {
    pub p50: Option<f64>,
    pub p95: Option<f64>,
    pub p99: Option<f64>,
    pub p999: Option<f64>,
    pub max: Option<f64>,
}

/// How long something took.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Figures {
    /// How many times it should have happened.
    pub count: u64,
    /// How many times it did not: presses without a grant, or packets lost.
    pub missed: u64,
    /// Over all of `count`.
    pub ms: Percentiles,
}

/// What a run found.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// How many calls there were.
    pub calls: usize,
    /// And radios, in all.
    pub radios: usize,
    /// How long they talked.
    pub seconds: f64,
    /// From a first Floor Request to its Floor Granted.
    pub request_to_grant: Figures,
    /// From a talker's socket to each listener's.
    pub mouth_to_ear: Figures,
    /// The same, in the emergency calls alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub emergency_mouth_to_ear: Option<Figures>,
    /// How late the generator was with its own schedule.
    pub generator_lag_ms: Percentiles,
    /// 95% of both times are under 300 ms.
    pub meets_ts_22_179: bool,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} calls, {} radios, {:.0} s\n", self.calls, self.radios, self.seconds)?;
        write!(f, "{:18}{:>11}{:>10}", "ms", "count", "missed")?;
        for name in ["p50", "p95", "p99", "p99.9", "max"] {
            write!(f, "{name:>10}")?;
        }
        let rows = [
            ("request to grant", Some(self.request_to_grant)),
            ("mouth to ear", Some(self.mouth_to_ear)),
            ("  in emergencies", self.emergency_mouth_to_ear),
        ];
        for (name, figures) in rows {
            let Some(Figures { count, missed, ms }) = figures else { continue };
            write!(f, "\n{name:18}{count:>11}{missed:>10}")?;
            for time in [ms.p50, ms.p95, ms.p99, ms.p999, ms.max] {
                let absent = if count == 0 { "-" } else { "never" };
                write!(f, "{:>10}", time.map_or(absent.into(), |ms| format!("{ms:.2}")))?;
            }
        }
        let Figures { count, missed, .. } = self.mouth_to_ear;
        match count {
            0 => writeln!(f, "\n\nNo voice was sent.")?,
            _ => writeln!(f, "\n\nVoice lost: {:.3}%", 100.0 * missed as f64 / count as f64)?,
        }
        if let Some(lag) = self.generator_lag_ms.p99.filter(|lag| *lag > MAX_LAG_MS) {
            let advice = "split the load over more processes";
            writeln!(f, "The generator itself ran {lag:.0} ms late (p99): {advice}.")?;
        }
        let verdict = match self.meets_ts_22_179 {
            true => "met",
            false if self.request_to_grant.count == 0 => "not judged, since nobody talked",
            false => "NOT met",
        };
        write!(f, "TS 22.179 ({LIMIT_MS} ms for 95%): {verdict}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_never_happened_is_the_far_end_of_the_tail() {
        let verdict = |refused, lost: usize| {
            let mut tally = Tally::default();
            (refused..100).for_each(|_| tally.granted(Duration::from_millis(2)));
            (0..refused).for_each(|_| tally.not_granted());
            tally.spoken(false, 100);
            (lost..100).for_each(|_| tally.heard(false, Duration::from_millis(1)));
            let report = tally.finish().report(&Shape::new(1, 2, 1.0), Duration::ZERO);
            (report.meets_ts_22_179, report.request_to_grant.ms.p99, report.mouth_to_ear.missed)
        };
        assert_eq!(verdict(0, 0), (true, Some(2.0), 0));
        assert_eq!(verdict(4, 4), (true, None, 4));
        assert_eq!([verdict(6, 0).0, verdict(0, 6).0], [false, false]);
    }
}
