//! What voice costs in time and CPU where it is more than forwarded. `docs/performance.md` has the method.

mod browsers;
mod conversion;
mod recording;

use clap::{Parser, ValueEnum};
use mcptt_testkit::Host;

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    Browsers,
    Conversion,
    Recording,
}

#[derive(Parser)]
struct Settings {
    /// What to measure [default: everything]
    parts: Vec<Part>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() {
    let parts = Settings::parse().parts;
    for part in if parts.is_empty() { Part::value_variants() } else { &parts } {
        let host = Host::new(env!("CARGO_BIN_EXE_mcptt"));
        match part {
            Part::Browsers => browsers::run(&host),
            Part::Conversion => conversion::run(&host),
            Part::Recording => recording::run(&host),
        }
    }
}

/// The value that this share of `values` does not exceed.
fn quantile(values: &mut [f64], share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}
