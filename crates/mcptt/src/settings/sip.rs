//! The flags of the SIP front, and of the groups and users that it serves.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use clap::{Args, ValueEnum, value_parser};
use ipnet::IpNet;
use mcptt_ua::Address;

use super::flags::socket_address;
use super::handsets::word;

#[derive(Args)]
#[command(next_help_heading = "SIP")]
pub(crate) struct Sip {
    /// Where SIP is served over UDP and TCP [default: nowhere]
    #[arg(long, value_name = "ADDR", value_parser = socket_address)]
    pub(crate) sip: Option<SocketAddr>,
    /// Where it is served over TLS, with --sip-cert and --sip-key
    #[arg(long, value_name = "ADDR", value_parser = socket_address)]
    pub(crate) sip_tls: Option<SocketAddr>,
    /// The PEM certificate chain for --sip-tls
    #[arg(long, value_name = "FILE")]
    pub(crate) sip_cert: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, value_name = "FILE")]
    pub(crate) sip_key: Option<PathBuf>,
    /// The PEM certificates that a peer's must chain to, for TLS connections that we open
    #[arg(long, value_name = "FILE")]
    pub(crate) sip_ca: Option<PathBuf>,
    /// The name or address that peers are given [default: --sip's, or else --advertise-ip]
    #[arg(long, value_name = "HOST", value_parser = host)]
    pub(crate) sip_advertise: Option<String>,
    /// The proxies whose P-Asserted-Identity is believed
    #[arg(long, value_name = "CIDR", value_delimiter = ',', value_parser = network)]
    pub(crate) sip_trust: Vec<IpNet>,
    /// The proxy through which users who have not registered here are invited
    #[arg(long, value_name = "URI", value_parser = route)]
    pub(crate) sip_proxy: Option<String>,
    /// The realm of digest challenges
    #[arg(long, value_name = "NAME", default_value = "mcptt", value_parser = realm)]
    pub(crate) sip_realm: String,
    /// Their hash function
    #[arg(long, value_name = "HASH", default_value = "md5", ignore_case = true)]
    pub(crate) sip_digest: Digest,
    /// Refuse an INVITE whose Accept-Contact lacks the MCPTT feature tags
    #[arg(long, value_parser = BoolishValueParser::new())]
    pub(crate) sip_strict: bool,
    /// The codecs that a call may use, the preferred first
    #[arg(
        long,
        value_name = "CODEC",
        value_delimiter = ',',
        default_value = "amr-wb,amr,pcmu,pcma",
        ignore_case = true
    )]
    pub(crate) sip_codecs: Vec<Codec>,
    /// The longest time between session refreshes; RFC 4028 asks for at least 90
    #[arg(long, value_name = "N", default_value = "1800", value_parser = value_parser!(u32).range(2..=86_400))]
    pub(crate) sip_session_seconds: u32,
    /// How long an invited user may take to answer
    #[arg(long, value_name = "N", default_value = "30", value_parser = value_parser!(u32).range(1..=170))]
    pub(crate) sip_ring_seconds: u32,
    /// Clients that are treated as Release 13's: those whose User-Agent has one of these
    #[arg(long, value_name = "TEXT", value_delimiter = ',', default_value = "MCOP", value_parser = word)]
    pub(crate) sip_rel13_agents: Vec<String>,
    /// Ask each handset, as it starts, to report where it is this often [default: do not ask]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=86_400))]
    pub(crate) location_seconds: Option<u32>,
    /// A directory of TS 24.481 group documents, which is followed for changes
    #[arg(long, value_name = "DIR")]
    pub(crate) groups: Option<PathBuf>,
    /// A TOML file of users, with their passwords, rights and keys; also followed
    #[arg(long, value_name = "FILE")]
    pub(crate) users: Option<PathBuf>,
    /// Protect floor messages with SRTCP where no group document says
    #[arg(long, value_parser = BoolishValueParser::new())]
    pub(crate) protect_floor: bool,
    /// Expect voice to be encrypted end to end where no group document says
    #[arg(long, value_parser = BoolishValueParser::new())]
    pub(crate) protect_media: bool,
    #[command(flatten)]
    pub(crate) handsets: super::Handsets,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Digest {
    Md5,
    #[value(name = "sha-256")]
    Sha256,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Codec {
    AmrWb,
    Amr,
    Pcmu,
    Pcma,
}

impl From<Codec> for mcptt_voice::Codec {
    fn from(codec: Codec) -> Self {
        match codec {
            Codec::AmrWb => Self::AmrWb,
            Codec::Amr => Self::Amr,
            Codec::Pcmu => Self::Pcmu,
            Codec::Pcma => Self::Pcma,
        }
    }
}

fn host(text: &str) -> Result<String, &'static str> {
    let is_name = !text.is_empty()
        && text.bytes().all(|it| it.is_ascii_alphanumeric() || b"-.".contains(&it));
    let valid = text.parse::<IpAddr>().map_or(is_name, |ip| !ip.is_unspecified());
    valid
        .then(|| text.to_owned())
        .ok_or("expected one host's name or IP address without a port, like 192.0.2.10")
}

pub(super) fn network(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    let network = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
    network.ok_or("expected an IP address, or a network like 10.1.0.0/24")
}

/// As the value of a Route header.
fn route(text: &str) -> Result<String, &'static str> {
    let uri = text.trim().trim_matches(['<', '>']);
    let scheme = if uri.starts_with("sip:") || uri.starts_with("sips:") { "" } else { "sip:" };
    let route = format!("<{scheme}{uri}{}>", if uri.contains(";lr") { "" } else { ";lr" });
    let valid = Address::parse(&route)
        .and_then(|it| it.sip_uri())
        .is_some_and(|uri| uri.protocol().is_some() && host(uri.host).is_ok());
    valid.then_some(route).ok_or("expected a SIP URI, like sip:proxy.example:5060;transport=tcp")
}

fn realm(text: &str) -> Result<String, &'static str> {
    let valid = (1..=128).contains(&text.len())
        && !text.contains(|it: char| it.is_control() || "\"\\".contains(it));
    valid.then(|| text.to_owned()).ok_or("expected 1 to 128 bytes, without quotes or backslashes")
}
