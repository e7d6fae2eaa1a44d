//! One run of SIPp at one rate, and what it measured.

use std::time::{Duration, Instant};
use std::{fmt, fs};

use mcptt_testkit::pause;

use crate::Load;
use crate::site::{Crowd, Site, USERS};

/// After the last request is due, for those that are still being sent again.
const GRACE_SECONDS: usize = 20;

pub(crate) struct Outcome {
    offered: usize,
    /// Answers a second, from the first request to the last answer.
    achieved: f64,
    /// Those that were refused, lost, or never started because too many were under way.
    failed: usize,
    resent: usize,
    /// In milliseconds, sorted.
    times: Vec<f64>,
}

pub(crate) fn run(site: &Site, crowd: &Crowd, load: Load, rate: usize, seconds: usize) -> Outcome {
    let (host, ip, total) = (&crowd.host, crowd.host.ip, rate * seconds);
    let scenario = match load {
        Load::Options => include_str!("options.xml"),
        Load::ManyGroups | Load::OneGroup => include_str!("join.xml"),
    };
    host.write("load.xml", scenario);
    host.write("users.csv", crowd.fields(load));
    let mut sipp = host.run(&format!(
        "sipp {} -sf load.xml -inf users.csv -r {rate} -m {total} -l {USERS} -d 1000 -nostdin \
         -i {ip} -p 5160 -bind_local -ci {ip} -mi {ip} -buff_size 4194304 -timer_resol 1 \
         -default_behaviors abortunexp -recv_timeout 10000 -trace_stat -stf counts.csv -fd 1 \
         -trace_rtt -rtt_freq 1",
        site.sip
    ));
    let deadline = Instant::now() + Duration::from_secs((seconds + GRACE_SECONDS) as u64);
    let has_ended = || sipp.output().contains("Test Terminated");
    while !has_ended() && Instant::now() < deadline {
        pause(200);
    }
    if !has_ended() {
        sipp.terminate();
    }
    // 1 says that some calls failed. Anything else is SIPp's own failure.
    assert!(matches!(sipp.exit().code(), Some(0 | 1)), "SIPp could not run");

    let read = |file: &str| fs::read_to_string(host.path(file)).unwrap_or_default();
    let (counts, answers) = (read("counts.csv"), read(&format!("load_{}_rtt.csv", sipp.id())));
    // Each is when it came and how long it took.
    let answers = answers.lines().filter_map(|line| {
        let mut fields = line.split(';').map(|field| field.parse::<f64>().ok());
        fields.next()?.zip(fields.next()?)
    });
    let (ends, mut times): (Vec<_>, Vec<_>) = answers.unzip();
    let span = ends.last().map_or(f64::INFINITY, |last| last - (ends[0] - times[0]));
    times.sort_by(f64::total_cmp);
    Outcome {
        offered: rate,
        achieved: 1000.0 * times.len() as f64 / span,
        failed: total - count(&counts, "SuccessfulCall(C)"),
        resent: count(&counts, "Retransmissions(C)"),
        times,
    }
}

/// The last value in a column of SIPp's statistics.
fn count(table: &str, column: &str) -> usize {
    let (names, values) = table.lines().next().zip(table.lines().last()).expect("statistics");
    let found = names.split(';').zip(values.split(';')).find(|(name, _)| *name == column);
    found.and_then(|(_, value)| value.parse().ok()).expect(column)
}

impl Outcome {
    /// Nothing failed, and the answers kept up.
    pub(crate) fn is_sustained(&self) -> bool {
        self.failed == 0 && self.achieved >= 0.98 * self.offered as f64
    }

    fn percentile(&self, nth: usize) -> f64 {
        let rank = (self.times.len() * nth).div_ceil(100);
        self.times.get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
    }
}

/// As cells of a table's row.
impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { offered, achieved, failed, resent, .. } = self;
        let [p50, p99, max] = [50, 99, 100].map(|nth| self.percentile(nth));
        let verdict = if self.is_sustained() { "yes" } else { "no" };
        write!(f, "{offered} | {achieved:.0} | {failed} | {resent} | ")?;
        write!(f, "{p50:.0} | {p99:.0} | {max:.0} | {verdict}")
    }
}
