//! The `mcptt` binary: command line, configuration and wiring.

mod cli;
mod client;
mod decode;
mod demo;
mod logging;
mod output;
mod server;
mod settings;
mod state;
mod trust;

use std::process::ExitCode;

use self::cli::Command;

fn main() -> ExitCode {
    let failure = settings::parse().and_then(run).err().filter(|it| !it.is::<output::Closed>());
    logging::finish(failure.as_ref().map(|error| format!("mcptt: {error:#}")));
    if failure.is_some() { ExitCode::FAILURE } else { ExitCode::SUCCESS }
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
        Command::Calls(request) => request.send(client::calls::run),
        Command::Cluster(request) => request.send(client::cluster::run),
        Command::Users(request) => request.send(client::users::run),
        Command::Groups(request) => request.send(client::groups::run),
        Command::Alerts(request) => request.send(client::alerts::run),
        Command::Recordings(request) => request.send(client::recordings::run),
        Command::Tokens(settings) => client::tokens(settings),
        Command::Backup(settings) => client::backup(&settings),
        Command::Restore(settings) => client::restore(&settings),
        Command::Radio(settings) => system.block_on(client::radio(settings)),
        Command::Config(settings) => system.block_on(settings::config(settings)),
        Command::Decode(settings) => decode::decode(&settings),
        Command::Completions { shell } => output::raw(&cli::completions(shell)),
    }
}
