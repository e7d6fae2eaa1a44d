//! A gateway's SIP front, and the groups and users that it serves.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use mcptt_directory::{Directory, Sources};
use mcptt_proto::{CallId, Process};
use mcptt_service::Admin;
use mcptt_sip::{Activity, SERVER_USER, Services};
use mcptt_ua::digest::Algorithm;
use mcptt_ua::{Listeners, Tls};
use prometheus::Registry;
use rustix::process::{Resource, getrlimit};
use tracing::{info, warn};

use super::process::read;
use super::sockets::Sockets;
use crate::settings::{self, Digest};

const MAX_CONNECTIONS: u64 = 16_384;

pub(super) struct Sip {
    settings: settings::Sip,
    pub(super) sources: Sources,
    tls: Tls,
    is_on_loopback: bool,
}

impl Sip {
    /// Checks the settings and the files, and binds nothing.
    pub(super) fn check(mut settings: settings::Sip, advertised: &[IpAddr]) -> Result<Self> {
        let sources = Sources {
            groups: settings.groups.take(),
            users: settings.users.take(),
            realm: settings.sip_realm.clone(),
        };
        sources.check().map_err(|why| anyhow!(why))?;

        let mut tls = Tls::default();
        match (settings.sip_tls, &settings.sip_cert, &settings.sip_key) {
            (Some(_), ..) if settings.sip.is_none() => bail!("--sip-tls needs --sip"),
            (Some(_), Some(chain), Some(key)) => {
                let secured =
                    tls.with_certificate(&read("--sip-cert", chain)?, &read("--sip-key", key)?);
                tls = secured.map_err(|why| anyhow!("--sip-cert and --sip-key: {why}"))?;
            }
            (None, None, None) => {}
            _ => bail!("--sip-tls, --sip-cert and --sip-key go together"),
        }
        if let Some(ca) = &settings.sip_ca {
            let secured = tls.with_authority(&read("--sip-ca", ca)?);
            tls = secured.map_err(|why| anyhow!("--sip-ca: {why}"))?;
        }
        let is_on_loopback =
            is_on_loopback(&settings, settings.sip.iter().chain(&settings.sip_tls));
        if settings.sip_advertise.is_none() {
            let bound = settings.sip.map_or(advertised[0], |at| at.ip());
            let like = advertised.iter().find(|ip| ip.is_ipv4() == bound.is_ipv4());
            let own = if bound.is_unspecified() { *like.unwrap_or(&advertised[0]) } else { bound };
            settings.sip_advertise = Some(own.to_string());
        }
        Ok(Self { settings, sources, tls, is_on_loopback })
    }

    /// The host that peers are given, as a URL has it.
    pub(super) fn host(&self) -> String {
        let host = self.settings.sip_advertise.as_deref().expect("it was filled in");
        if host.contains(':') { format!("[{host}]") } else { host.into() }
    }

    /// Where handsets send their requests.
    pub(super) fn server_uri(&self) -> String {
        let port =
            self.settings.sip.map(|at| format!(":{}", at.port())).filter(|port| port != ":5060");
        format!("sip:{SERVER_USER}@{}{}", self.host(), port.unwrap_or_default())
    }

    /// The service's settings, most of which are given among SIP's.
    pub(super) fn for_service(
        &self,
        gateway: Process,
        admin: Admin,
        guest_call: Option<CallId>,
    ) -> mcptt_service::Settings {
        let settings::Sip { sip, sip_ring_seconds, protect_floor, protect_media, .. } =
            self.settings;
        mcptt_service::Settings {
            gateway,
            fronts: Vec::from_iter(sip.map(|_| mcptt_sip::FRONT)),
            admin,
            ring_time: Duration::from_secs(sip_ring_seconds.into()),
            protect_floor,
            protect_media,
            guest_call,
        }
    }

    /// Its sockets, if SIP is to be served.
    pub(super) fn open(&self, sockets: &Sockets) -> Result<Option<Listeners>> {
        let (tcp, udp) = (|address| sockets.tcp(address), |address| sockets.udp(address));
        let open = |sip| Listeners::open(sip, self.settings.sip_tls, tcp, udp).context("--sip");
        self.settings.sip.map(open).transpose()
    }

    pub(super) fn start(
        self,

        mut listeners: Listeners,
        xcap_root: String,
        services: Services,
        registry: &Registry,
    ) -> Result<Activity> {
        let server_uri = self.server_uri();
        let Self { settings, tls, is_on_loopback, .. } = self;
        let (sip, host) = settings.sip.zip(settings.sip_advertise).expect("it has listeners");
        // Connections get at most half of them, so that they cannot starve the links.
        let descriptors = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        (listeners.tls, listeners.max_connections) =
            (tls, MAX_CONNECTIONS.min(descriptors / 2) as usize);
        if settings.sip_trust.is_empty() {
            actix_rt::spawn(warn_if_nobody_can_log_in(services.service.directory.clone()));
        }
        let config = mcptt_sip::Config {
            host,
            trusted: settings.sip_trust,
            proxy: settings.sip_proxy,
            example_passwords: is_on_loopback,
            realm: settings.sip_realm,
            digest: match settings.sip_digest {
                Digest::Md5 => Algorithm::Md5,
                Digest::Sha256 => Algorithm::Sha256,
            },
            strict: settings.sip_strict,
            codecs: settings.sip_codecs.into_iter().map(Into::into).collect(),
            session_time: Duration::from_secs(settings.sip_session_seconds.into()),

            release_13_agents: settings.sip_rel13_agents,
            location_seconds: settings.location_seconds,
            server_uri,
            xcap_root,
        };
        let activity = mcptt_sip::start(config, listeners, services, registry)?;
        info!(%sip, "serving SIP");
        Ok(activity)
    }
}

async fn warn_if_nobody_can_log_in(directory: Directory) {
    directory.until_loaded().await;
    if !directory.has_logins() {
        warn!("nobody can call in yet: SIP needs users with passwords, or --sip-trust");
    }
}

/// Whether only this host can reach what is `bound`. In a container, a server listens on every address, and
/// only `--sip-advertise` says where its ports are published.
pub(super) fn is_on_loopback<'a>(
    settings: &settings::Sip,
    bound: impl IntoIterator<Item = &'a SocketAddr>,
) -> bool {
    let names_loopback =
        |host: &str| host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    let published_on_loopback = settings.sip_advertise.as_deref().is_some_and(names_loopback);
    let mut bound = bound.into_iter().map(|address| address.ip());
    bound.all(|ip| ip.is_loopback() || ip.is_unspecified() && published_on_loopback)
}
