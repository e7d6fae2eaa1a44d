//! The commands.

use clap::Parser;

use crate::{client, settings};

/// A clustered floor control server for 3GPP Mission Critical Push-To-Talk.
///
/// Every server flag is also an MCPTT_* variable, and a key in the --config file. A flag wins over
/// a variable, and a variable over the file. MCPTT_API_TOKEN is the HTTP API's bearer token, and
/// MCPTT_CLUSTER_SECRET authenticates the links between nodes and gateways.
#[derive(Parser)]
#[command(name = "mcptt", version)]
pub(crate) enum Command {
    /// Run a node and a gateway in one process, without Redis
    Serve(settings::Serve),
    /// Run a gateway, which holds the ports and relays the voice
    Gateway(settings::Gateway),
    /// Run a node, which owns calls and decides who may talk
    Node(settings::Node),
    /// Exit with 0 if a server is alive, for health checks
    Health(client::Health),
    /// Talk through a server for a while, and say what was lost
    Drill(client::Drill),
    /// Load a server with many radios, and report access time, voice delay and loss
    Load(client::Load),
}
