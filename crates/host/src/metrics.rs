//! Registering metrics. All are named `mcptt_*`, and none has a call or a user as a label.

use prometheus::core::Collector;
use prometheus::{
    Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, Opts, Registry,
    exponential_buckets,
};

/// Makes metrics in one process's registry.
#[derive(Clone, Copy, Debug)]
pub struct Registrar<'a>(pub &'a Registry);

impl Registrar<'_> {
    /// A counter.
    pub fn counter(self, name: &str, help: &str) -> IntCounter {
        self.register(IntCounter::with_opts(opts(name, help)))
    }

    /// Counters told apart by `label`. The `known` values start at zero, so that a rate is there
    /// from their first increment.
    pub fn counters<T: AsRef<str>>(
        self,
        name: &str,
        help: &str,
        label: &str,
        known: impl IntoIterator<Item = T>,
    ) -> IntCounterVec {
        let counters = self.register(IntCounterVec::new(opts(name, help), &[label]));
        for value in known {
            counters.with_label_values(&[value.as_ref()]);
        }
        counters
    }

    /// A gauge.
    pub fn gauge(self, name: &str, help: &str) -> IntGauge {
        self.register(IntGauge::with_opts(opts(name, help)))
    }

    /// A histogram of seconds, from 50 µs, where an answer on one host falls, to 6.5 s.
    pub fn seconds(self, name: &str, help: &str) -> Histogram {
        let buckets = exponential_buckets(50e-6, 2.0, 18).expect("the bounds rise");
        self.register(Histogram::with_opts(HistogramOpts::from(opts(name, help)).buckets(buckets)))
    }

    fn register<T: Collector + Clone + 'static>(self, metric: prometheus::Result<T>) -> T {
        let metric = metric.expect("metric names are literals");
        self.0.register(Box::new(metric.clone())).expect("each metric is registered once");
        metric
    }
}

fn opts(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("mcptt")
}
