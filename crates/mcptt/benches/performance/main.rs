//! Measures the server beside the kernel's limits and rtpengine, all in one run. `tests/bench` runs it.

mod access;
mod forwarding;
mod large_call;
mod overload;
mod rtpengine;
mod scale;
mod server;
mod soak;
mod tight_loop;
mod veth;

use clap::{Parser, ValueEnum};
use mcptt_radio::load::Figures;

use self::server::Kind;

#[derive(Parser)]
struct Options {
    /// What to measure
    #[arg(value_enum, default_values = ["forwarding", "veth", "access", "large-call", "scale", "overload"])]
    parts: Vec<Part>,
    /// Which of our servers
    #[arg(long, value_delimiter = ',', default_value = "serve,cluster")]
    servers: Vec<Kind>,
    /// How long each load talks
    #[arg(long, default_value = "20")]
    seconds: u64,
    /// The numbers of calls that `scale` compares; over 15,000 only for `serve`
    #[arg(long, value_delimiter = ',', default_value = "1000,10000")]
    calls: Vec<usize>,
    /// How long `soak` lasts
    #[arg(long, default_value = "20")]
    minutes: u64,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    Forwarding,
    Veth,
    Access,
    LargeCall,
    Scale,
    Overload,
    Soak,
}

fn main() {
    let options = Options::parse();
    let (kinds, length) = (&options.servers, std::time::Duration::from_secs(options.seconds));
    for part in &options.parts {
        match part {
            Part::Forwarding => forwarding::measure(kinds, length),
            Part::Veth => veth::measure(length),
            Part::Access => access::measure(kinds),
            Part::LargeCall => large_call::measure(kinds),
            Part::Scale => scale::measure(kinds, &options.calls, length),
            Part::Overload => overload::measure(kinds, length),
            Part::Soak => soak::measure(options.minutes),
        }
    }
}

/// Starts a Markdown table, whose rows are printed as they are measured.
fn table(title: &str, columns: &[&str]) {
    println!("\n{title}\n\n| {} |\n|---|{}", columns.join(" | "), "--:|".repeat(columns.len() - 1));
}

/// The value below which `share` of `samples` lie.
fn percentile(samples: &mut [f64], share: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[((samples.len() - 1) as f64 * share).round() as usize]
}

fn ms(time: Option<f64>) -> String {
    time.map_or("never".into(), |ms| format!("{ms:.2} ms"))
}

/// The highest p99 of several rounds.
fn worst(rounds: impl Iterator<Item = Figures>) -> String {
    ms(rounds.map(|it| it.ms.p99).reduce(|worst, next| Some(worst?.max(next?))).flatten())
}

fn lost(rounds: impl Iterator<Item = Figures>) -> String {
    let (missed, count) = rounds.fold((0, 0), |sum, it| (sum.0 + it.missed, sum.1 + it.count));
    format!("{missed} of {count}")
}
