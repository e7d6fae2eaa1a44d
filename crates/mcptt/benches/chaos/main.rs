//! Strikes a loaded cluster at random, checks from the radios' side that nothing was broken, and
//! prints the worst figures for each kind of fault. `tests/chaos` runs it.

mod crew;
mod faults;
mod floating;
mod report;
mod round;

use std::process::ExitCode;

use clap::Parser;
use mcptt_testkit::{Cluster, Host, Redis, pause};

use self::faults::{Fault, Stage};
use self::floating::Pair;
use self::report::Report;
use self::round::Load;

const NODES: usize = 3;

#[derive(Parser)]
struct Options {
    /// How many faults to strike
    #[arg(long, default_value = "200")]
    faults: usize,
    /// How many calls stand by, beside those in which radios talk
    #[arg(long, default_value = "3200")]
    calls: usize,
    /// Decides the faults and their order
    #[arg(long, default_value = "1")]
    seed: u64,
    /// How long to run without faults first, with every core kept busy
    #[arg(long, default_value = "30")]
    calm_seconds: u64,
    /// Take fencing out and strike only with owners that come back. The checks must then fail
    #[arg(long)]
    unfenced: bool,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> ExitCode {
    let options = Options::parse();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let radios = runtime.handle().clone();
    std::thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
    let (mut random, mut report) = (fastrand::Rng::with_seed(options.seed), Report::default());
    let flags = if options.unfenced { "--unfenced" } else { "" };

    // Sentinel and keepalived each need a cluster of another shape.
    let shapes: &[(&[Fault], usize)] = match options.unfenced {
        true => &[(&[Fault::Freeze, Fault::CutOff], options.faults)],
        false => &[
            (Fault::PLAIN, options.faults - options.faults / 20 * 2),
            (&[Fault::Sentinel], options.faults / 20),
            (&[Fault::Standby], options.faults / 20),
        ],
    };
    for (at, &(kinds, count)) in shapes.iter().enumerate().filter(|(_, (_, count))| *count > 0) {
        let mut stage = stage(Host::new(env!("CARGO_BIN_EXE_mcptt")), kinds[0], flags);
        let mut load = Load::start(&stage, options.calls, &radios);
        if at == 0 {
            calm(&stage, &mut load, options.calm_seconds, &mut report);
        }
        // Dealt from a shuffled pack, so that each kind gets its share.
        let mut pack: Vec<_> = kinds.iter().cycle().take(count).collect();
        random.shuffle(&mut pack);
        for fault in pack {
            let figures = load.round(&mut stage, *fault, &mut random);
            if !report.add(*fault, figures) {
                return report.print();
            }
        }
    }
    report.print()
}

fn stage(host: Host, kind: Fault, flags: &str) -> Stage {
    let (cluster, pair) = match kind {
        Fault::Sentinel => {
            (Cluster::on(Redis::with_sentinel(&host).into(), host, flags).with(1, NODES), None)
        }
        Fault::Standby => {
            let redis = floating::lay_network(&host);
            let cluster = Cluster::on(vec![redis], host, flags);
            let pair = Pair::start(&cluster);
            (cluster, Some(pair))
        }
        _ => (Cluster::start(host, 1, NODES, flags), None),
    };
    Stage::new(cluster, pair, NODES)
}

/// A busy machine must not look like a dead node.
fn calm(stage: &Stage, load: &mut Load, seconds: u64, report: &mut Report) {
    let takeovers = || stage.api.metric("mcptt_takeovers_total{reason=\"failure\"}");
    let (before, hogs) = (takeovers(), 2 * std::thread::available_parallelism().unwrap().get());
    let hogs: Vec<_> = (0..hogs).map(|_| stage.cluster.host.run("sha256sum /dev/zero")).collect();
    pause(seconds * 1000);
    drop(hogs);
    report.calm(seconds, takeovers() - before, load.take_loss());
}
