//! A gateway with its HTTP and SIP fronts, as `serve` and `gateway` both run it.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use mcptt_api::{Service, keep_floor_record};
use mcptt_cluster::Process;
use mcptt_cluster::link::{Listener, Security};
use mcptt_cluster::store::Store;
use mcptt_gateway::{CallControl, Config, Gateway, NatLearning, Pool};
use prometheus::Registry;
use tracing::info;

use super::process::{cores, listen};
use super::sip::Sip;
use crate::settings;

const API_TOKEN: &str = "MCPTT_API_TOKEN";

pub(super) struct Front {
    settings: settings::Front,
    token: Option<String>,
    http: TcpListener,
    sip: Sip,
}

impl Front {
    /// Checks the settings, and takes the HTTP port.
    pub(super) fn open(mut settings: settings::Front, sip: settings::Sip) -> Result<Self> {
        let token = settings::secret(API_TOKEN)?;
        if token.is_none() && !settings.http.ip().is_loopback() {
            bail!("--http {} is not on loopback, so {API_TOKEN} must be set", settings.http);
        }
        if token.as_ref().is_some_and(|token| !token.bytes().all(|byte| byte.is_ascii_graphic())) {
            bail!("{API_TOKEN} must be printable ASCII without spaces, to fit in a header");
        }
        settings.advertise_ip = advertised(settings.media_ip, &settings.advertise_ip)?;
        let sip = Sip::open(sip, &settings.advertise_ip)?;
        let http = listen("--http", settings.http)?;
        settings.http = http.local_addr()?;
        Ok(Self { settings, token, http, sip })
    }

    pub(super) fn media_ip(&self) -> IpAddr {
        self.settings.media_ip
    }

    /// Where this host reaches the UDP ports.
    pub(super) fn local_ip(&self) -> IpAddr {
        reachable(self.settings.media_ip, self.settings.advertise_ip[0].is_ipv4())
    }

    pub(super) fn url(&self) -> String {
        let http = self.settings.http;
        format!("http://{}", SocketAddr::new(reachable(http.ip(), http.is_ipv4()), http.port()))
    }

    pub(super) fn http(&self) -> io::Result<TcpListener> {
        self.http.try_clone()
    }

    pub(super) fn bind_media(&self) -> Result<Arc<Pool>> {
        let settings::Front { media_ip, media_ports, dscp, .. } = self.settings;
        let pool =
            Pool::bind(media_ip, media_ports, dscp).context("--media-ip and --media-ports")?;
        Ok(pool.answering_from(&self.settings.advertise_ip).into())
    }

    pub(super) fn config(&self, me: Process, link: String, common: &settings::Common) -> Config {
        let mut config = Config::new(me, link, self.settings.media_ip, self.settings.media_ports);
        config.advertise.clone_from(&self.settings.advertise_ip);
        config.check_merge = mcptt_sip::check_merge;
        config.talker_rate = self.settings.talker_rate;
        config.max_calls = common.max_calls as usize;
        config.history_bytes = usize::from(self.settings.history_mib) << 20;
        config.nat_learning = match self.settings.nat_learning {
            settings::NatLearning::Off => NatLearning::Off,
            settings::NatLearning::Signalled => NatLearning::Signalled,
            settings::NatLearning::Any => NatLearning::Any,
        };
        #[cfg(feature = "fault-injection")]
        {
            config.unfenced = common.unfenced;
        }
        config
    }

    /// Starts the gateway. The returned future serves HTTP, and ends if the gateway cannot go on.
    pub(super) fn start<L: Listener + 'static>(
        self,
        config: Config,
        pool: Arc<Pool>,
        store: Arc<dyn Store>,
        links: L,
        security: Security,
        registry: &Registry,
    ) -> Result<(CallControl, impl Future<Output = Result<()>> + use<L>)> {
        let settings::Front { http, media_ip, media_ports, media_threads, .. } = self.settings;
        let id = config.process.id.clone();
        let gateway = Gateway::start(config, store, links, security, pool.clone(), registry);
        gateway.listen(&pool, media_threads.map_or(cores() / 2, usize::from))?;
        let control = gateway.control();
        let record = self.settings.floor_record;
        keep_floor_record(&control, record.clone(), registry)
            .with_context(|| format!("--floor-record {}", record.unwrap_or_default().display()))?;
        let mut service = Service::new(registry.clone(), control.readiness());
        (service.control, service.token) = (Some(control.clone()), self.token);
        service.directory = Some(self.sip.start(id.clone(), &control, registry)?);
        info!(%http, %media_ip, %media_ports, "listening");
        let (http, displaced) = (service.serve(self.http)?, gateway.displaced());
        let running = async move {
            tokio::select! {
                served = http => Ok(served?),
                () = displaced => bail!(
                    "another gateway is running as {id}, so this one stops: give each its own --id"
                ),
            }
        };
        Ok((control, running))
    }
}

/// Checks a front's settings against each other, and binds nothing.
pub(crate) fn check_front(front: &settings::Front, sip: settings::Sip) -> Result<()> {
    Sip::open(sip, &advertised(front.media_ip, &front.advertise_ip)?).map(drop)
}

fn advertised(bound: IpAddr, given: &[IpAddr]) -> Result<Vec<IpAddr>> {
    let both = bound == Ipv6Addr::UNSPECIFIED;
    match given {
        [] if bound.is_unspecified() => {
            bail!("--media-ip {bound} needs --advertise-ip, for radios to use")
        }
        [] => return Ok(vec![bound]),
        [_] => {}
        [one, other] if one.is_ipv4() != other.is_ipv4() => {}
        _ => bail!("--advertise-ip takes at most one address of each IP version"),
    }
    for ip in given {
        if ip.is_unspecified() || ip.is_multicast() {
            bail!("--advertise-ip {ip} is not one host's address");
        } else if ip.is_ipv4() != bound.is_ipv4() && !both {
            bail!("--advertise-ip {ip} and --media-ip {bound} are of different IP versions");
        }
    }
    Ok(given.to_vec())
}

fn reachable(bound: IpAddr, ipv4: bool) -> IpAddr {
    match (bound.is_unspecified(), ipv4) {
        (false, _) => bound,
        (true, true) => Ipv4Addr::LOCALHOST.into(),
        (true, false) => Ipv6Addr::LOCALHOST.into(),
    }
}
