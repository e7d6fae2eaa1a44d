//! The commands.

use clap::{CommandFactory, Parser};
use clap_complete::Shell;

use crate::client::{self, Request, alerts, calls, cluster, groups, recordings, users};
use crate::{decode, settings};

/// A clustered floor control server for 3GPP Mission Critical Push-To-Talk.
///
/// Every server flag is also an MCPTT_* variable, and a key in the --config file. A flag wins over
/// a variable, and a variable over the file. MCPTT_API_TOKEN is the HTTP API's bearer token (one is made if it is unset),
/// MCPTT_CLUSTER_SECRET authenticates the links between nodes and gateways, and MCPTT_DATA_SECRET
/// encrypts the passwords, keys, backups and recordings that are stored.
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
    /// Look at a server's calls, and act on them as a dispatcher does
    Calls(Request<calls::Action>),
    /// Show a cluster's processes, or drain one
    Cluster(Request<cluster::Action>),
    /// List, add, remove and import users
    Users(Request<users::Action>),
    /// List, store and remove groups, and show who is on duty
    Groups(Request<groups::Action>),
    /// List and cancel emergency alerts
    Alerts(Request<alerts::Action>),
    /// Find recorded turns, and save them
    Recordings(Request<recordings::Action>),
    /// List, make and revoke the API's named tokens
    Tokens(client::Tokens),
    /// Save the groups, users, keys and tokens that were stored through the API
    Backup(client::Backup),
    /// Store what is in a backup, but for what has been changed or removed since
    Restore(client::Restore),
    /// Join a call as a radio: space talks and lets go, q quits
    Radio(client::Radio),
    /// Check configuration
    #[command(subcommand)]
    Config(settings::Config),
    /// Explain floor messages, field by field
    Decode(decode::Decode),
    /// Print a script that completes these commands in a shell
    Completions {
        /// The shell
        shell: Shell,
    },
}

/// Gathered in memory, since the generator panics if it cannot write.
pub(crate) fn completions(shell: Shell) -> Vec<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "mcptt", &mut script);
    script
}
