//! The `mcptt` binary: command line, configuration and wiring.

mod cli;
mod client;
mod demo;
mod logging;
mod server;
mod settings;

use std::process::ExitCode;

use self::cli::Command;

fn main() -> ExitCode {
    match settings::parse().and_then(run) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("mcptt: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> anyhow::Result<()> {
    let system = actix_rt::System::new();
    match command {
        Command::Serve(settings) => system.block_on(server::serve(settings)),
        Command::Gateway(settings) => system.block_on(server::gateway(settings)),
        Command::Node(settings) => system.block_on(server::node(settings)),
        Command::Health(settings) => client::health(&settings),
        Command::Drill(settings) => system.block_on(client::drill(settings)),
        Command::Load(settings) => system.block_on(client::load(settings)),
    }
}
