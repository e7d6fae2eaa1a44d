//! Has SIPp offer chat joins at rising rates, and prints what the server sustains, beside its rate
//! of plain OPTIONS. `tests/joins` runs it.

mod offer;
mod site;

use std::process::ExitCode;

use clap::{Parser, ValueEnum};

use self::site::{Crowd, Shape, Site};

#[derive(Parser)]
struct Options {
    /// The rates to offer, a second, until one is not sustained
    #[arg(long, value_delimiter = ',', default_value = "500,1000,2000,4000,8000")]
    rates: Vec<usize>,
    /// How long each is offered. The server keeps a transaction for 32 s, so less flatters it
    #[arg(long, default_value = "40")]
    seconds: usize,
    /// The servers to measure
    #[arg(long, value_delimiter = ',', default_value = "serve,cluster")]
    shapes: Vec<Shape>,
    /// What to offer them
    #[arg(long, value_delimiter = ',', default_value = "options,many-groups,one-group")]
    loads: Vec<Load>,
    /// Fail unless each sustains this rate
    #[arg(long, default_value = "500")]
    target: usize,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Load {
    /// OPTIONS, for comparison
    Options,
    /// Joins to groups of ten, whose calls start and end as they come and go
    ManyGroups,
    /// Joins to one group, which holds a second's worth of them
    OneGroup,
}

fn name(value: impl ValueEnum) -> String {
    value.to_possible_value().unwrap().get_name().to_owned()
}

fn main() -> ExitCode {
    let (options, crowd, mut missed) = (Options::parse(), Crowd::new(), false);
    println!("A join is INVITE, 401, INVITE, 200 and ACK over UDP, and BYE a second later.");
    println!(
        "Its time is from the first INVITE to the 200, by a clock that may tick every 4 ms.\n"
    );
    println!(
        "| Server | Load | Offered/s | Achieved/s | Failed | Resent | p50 ms | p99 ms | Max ms | Sustained |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|--:|---|");
    for &shape in &options.shapes {
        for &load in &options.loads {
            let mut best = 0;
            for &rate in &options.rates {
                // A fresh server, so that no step pays for the one before.
                let site = Site::start(shape, load, &crowd);
                let outcome = offer::run(&site, &crowd, load, rate, options.seconds);
                println!("| {} | {} | {outcome} |", name(shape), name(load));
                if !outcome.is_sustained() {
                    break;
                }
                best = best.max(rate);
            }
            missed |= best < options.target;
        }
    }
    let verdict = if missed { "missed" } else { "met" };
    println!("\nThe target of {} a second is {verdict}.", options.target);
    ExitCode::from(u8::from(missed))
}
