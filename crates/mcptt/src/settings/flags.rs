//! The servers' flags. Their variables and file keys are derived from these names.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use clap::{Args, ValueEnum, value_parser};
use ipnet::IpNet;
use mcptt_gateway::PortRange;
use mcptt_proto::ProcessId;

use super::Sip;
use super::sip::network;

#[derive(Args)]
pub(crate) struct Serve {
    /// Run simulated radios through a grant, a queue and a pre-emption, then go on serving
    #[arg(long, value_parser = BoolishValueParser::new())]
    pub(crate) demo: bool,
    /// Where groups, users, keys and tokens are kept [default: $XDG_STATE_HOME/mcptt, or ~/.local/state/mcptt; with --demo, nowhere]
    #[arg(long, value_name = "DIR")]
    pub(crate) data: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) front: Front,
    #[command(flatten)]
    pub(crate) calls: Calls,
    #[command(flatten)]
    pub(crate) common: Common,
    #[command(flatten)]
    pub(crate) sip: Sip,
}

#[derive(Args)]
pub(crate) struct Gateway {
    #[command(flatten)]
    pub(crate) member: Member,
    /// Where nodes connect
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8390", value_parser = socket_address)]
    pub(crate) link: SocketAddr,
    /// Where nodes are told to connect [default: --link, or the host name if that is 0.0.0.0]
    #[arg(long, value_name = "HOST:PORT", value_parser = host_and_port)]
    pub(crate) link_advertise: Option<String>,
    /// A PEM certificate chain to show to nodes that have --link-ca
    #[arg(long, value_name = "FILE")]
    pub(crate) link_cert: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, value_name = "FILE")]
    pub(crate) link_key: Option<PathBuf>,
    /// Follow the active gateway of this --id, and take over when it stops, or when this host gets --media-ip
    #[arg(long, value_parser = BoolishValueParser::new())]
    pub(crate) standby: bool,
    #[command(flatten)]
    pub(crate) front: Front,
    #[command(flatten)]
    pub(crate) common: Common,
    #[command(flatten)]
    pub(crate) sip: Sip,
}

#[derive(Args)]
pub(crate) struct Node {
    #[command(flatten)]
    pub(crate) member: Member,
    /// Where metrics and health are served [default: 127.0.0.1:8381, or a free port]
    #[arg(long, value_name = "ADDR", value_parser = socket_address)]
    pub(crate) http: Option<SocketAddr>,
    /// The PEM certificates that gateways' must chain to [default: the cluster secret is proof enough]
    #[arg(long, value_name = "FILE")]
    pub(crate) link_ca: Option<PathBuf>,
    /// The name in gateways' certificates
    #[arg(long, value_name = "NAME", default_value = "mcptt-gateway")]
    pub(crate) link_tls_name: String,
    #[command(flatten)]
    pub(crate) calls: Calls,
    #[command(flatten)]
    pub(crate) common: Common,
}

/// A process's place in a cluster.
#[derive(Args)]
pub(crate) struct Member {
    /// redis[s]://[user:password@]host[:port][/db], or redis[s]+sentinel://host,host/master
    #[arg(long, value_name = "URL", default_value = "redis://127.0.0.1:6379")]
    pub(crate) redis: String,
    /// The PEM certificates that Redis's must chain to [default: the system's]
    #[arg(long, value_name = "FILE")]
    pub(crate) redis_ca: Option<PathBuf>,
    /// The PEM certificate chain to show a Redis that asks for one
    #[arg(long, value_name = "FILE")]
    pub(crate) redis_cert: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, value_name = "FILE")]
    pub(crate) redis_key: Option<PathBuf>,
    /// This process's name [default: the host name]
    #[arg(long, value_name = "NAME")]
    pub(crate) id: Option<ProcessId>,
}

/// What radios and dispatchers see.
#[derive(Args)]
pub(crate) struct Front {
    /// Where the API, metrics and health are served
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8380", value_parser = socket_address)]
    pub(crate) http: SocketAddr,
    /// The PEM certificate chain that makes --http serve HTTPS; it is read again when it changes
    #[arg(long, value_name = "FILE")]
    pub(crate) http_cert: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, value_name = "FILE")]
    pub(crate) http_key: Option<PathBuf>,
    /// Let this host use the API without a token; --http must be on loopback
    #[arg(long, value_parser = BoolishValueParser::new())]
    pub(crate) api_open: bool,
    /// A proxy whose X-Forwarded-For is believed, and which may bring credentials in plain HTTP; loopback always is one
    #[arg(long, value_name = "NET", value_delimiter = ',', value_parser = network)]
    pub(crate) trusted_proxy: Vec<IpNet>,
    /// The address that the UDP ports are bound to; :: takes IPv4 and IPv6
    #[arg(long, value_name = "IP", default_value = "127.0.0.1", value_parser = ip_address)]
    pub(crate) media_ip: IpAddr,
    /// The address that radios are given; one of each IP version [default: --media-ip]
    #[arg(long, value_name = "IP", value_delimiter = ',', value_parser = ip_address)]
    pub(crate) advertise_ip: Vec<IpAddr>,
    /// The UDP ports that all participants share: even for voice, odd for floor control
    #[arg(long, value_name = "FIRST-LAST", default_value = "28000-28031")]
    pub(crate) media_ports: PortRange,
    /// Threads that forward voice; as many again convert it [default: half the cores]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..))]
    pub(crate) media_threads: Option<u8>,
    /// The most calls whose voice is converted between codecs; 0 turns that off [default: 12 for each media thread]
    #[arg(long, value_name = "N")]
    pub(crate) max_converted_calls: Option<u16>,
    /// The DSCP of voice and floor messages; 46 is Expedited Forwarding
    #[arg(long, value_name = "N", default_value = "46", value_parser = value_parser!(u8).range(..=63))]
    pub(crate) dscp: u8,
    /// How voice leaves
    #[arg(long, value_name = "PATH", default_value = "sockets")]
    pub(crate) media_path: MediaPath,
    /// Whose packets can show that a participant is behind a NAT
    #[arg(long, value_name = "FROM", default_value = "signalled")]
    pub(crate) nat_learning: NatLearning,
    /// The most voice packets a second from one talker. One that keeps sending more is revoked
    #[arg(long, value_name = "N", default_value = "150", value_parser = value_parser!(u32).range(1..))]
    pub(crate) talker_rate: u32,
    /// A file to which a JSON line is added whenever someone's turn at the floor ends
    #[arg(long, value_name = "FILE")]
    pub(crate) floor_record: Option<PathBuf>,
    /// Where each turn's voice is recorded [default: it is not]
    #[arg(long, value_name = "DIR")]
    pub(crate) recordings: Option<PathBuf>,
    /// Recordings that are older than this are deleted
    #[arg(long, value_name = "N", default_value = "90", value_parser = value_parser!(u16).range(1..))]
    pub(crate) recordings_days: u16,
    /// The oldest recordings are deleted while all of them take more than this; emergencies go last
    #[arg(long, value_name = "N", default_value = "10240", value_parser = value_parser!(u32).range(1..))]
    pub(crate) recordings_mib: u32,
    /// The memory for calls' past events and floor messages, which the API serves
    #[arg(long, value_name = "N", default_value = "16", value_parser = value_parser!(u16).range(..=1024))]
    pub(crate) history_mib: u16,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum MediaPath {
    /// By UDP sockets
    Sockets,
    /// By AF_XDP, which costs less, needs CAP_NET_RAW, and bypasses this host's firewall
    Xdp,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum NatLearning {
    /// Nobody's
    Off,
    /// Those from the signalled IP address, or the signalling's
    Signalled,
    /// Anyone's
    Any,
}

/// How a node runs its calls.
#[derive(Args)]
pub(crate) struct Calls {
    /// Threads that run calls. With 0, calls run on the thread that talks to the gateway [default: 0 for serve, else the cores]
    #[arg(long, value_name = "N")]
    pub(crate) workers: Option<u8>,
    /// The most participants in one call
    #[arg(long, value_name = "N", default_value = "10000", value_parser = value_parser!(u16).range(2..=20_000))]
    pub(crate) max_participants: u16,
    /// The most floor messages that one participant may send in a second
    #[arg(long, value_name = "N", default_value = "50", value_parser = value_parser!(u32).range(1..))]
    pub(crate) floor_rate: u32,
}

#[derive(Args)]
pub(crate) struct Common {
    /// The most calls on this process; past it, new ones are refused
    #[arg(long, value_name = "N", default_value = "20000", value_parser = value_parser!(u32).range(1..))]
    pub(crate) max_calls: u32,
    /// What to log: error, warn, info or debug, or directives such as info,mcptt_node=debug
    #[arg(long, value_name = "FILTER", default_value = "info", value_parser = crate::logging::check_filter)]
    pub(crate) log: String,
    /// How to write the log, which goes to standard error
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    pub(crate) log_format: LogFormat,
    /// A TOML file of these settings
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Take fencing out, to show that the checks notice
    #[cfg(feature = "fault-injection")]
    #[arg(long, hide = true)]
    pub(crate) unfenced: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

fn host_and_port(text: &str) -> Result<String, &'static str> {
    let valid = text
        .rsplit_once(':')
        .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok());
    valid.then(|| text.to_owned()).ok_or("expected a host and a port, like gateway.example:8390")
}

pub(super) fn socket_address(text: &str) -> Result<SocketAddr, &'static str> {
    text.parse().map_err(
        |_| "expected an IP address and a port, like 192.0.2.10:8380, 0.0.0.0:5060 or [::1]:8380",
    )
}

fn ip_address(text: &str) -> Result<IpAddr, &'static str> {
    text.parse()
        .map_err(|_| "expected an IP address without a port, like 192.0.2.10 or 2001:db8::1")
}
