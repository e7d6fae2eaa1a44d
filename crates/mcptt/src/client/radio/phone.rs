//! The radio's SIP side: starting as a handset does, getting into a call, and what it is told meanwhile.

use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result};
use mcptt_documents::Identity;
use mcptt_radio::{Account, Call, ClientConfig, Dial, Notice, Observation, Phone};
use tokio::task::JoinSet;

use super::Settings;
use super::console::tell;
use super::login::{self, Provisioning};
use crate::client::joining::route_to;

const PASSWORD: &str = "MCPTT_SIP_PASSWORD";
/// Half of what a registration and a subscription last.
const RENEW_EVERY: Duration = Duration::from_secs(1800);

pub(super) struct SipRadio<'a> {
    phone: Rc<Phone>,
    group: String,
    settings: &'a Settings,
    /// Says what is tried, for an error.
    description: String,
    _renewing: JoinSet<()>,
}

impl<'a> SipRadio<'a> {
    /// Starts a phone that logs in as `name` if there is a password, and does all that comes before a call.
    pub(super) async fn start(
        settings: &'a Settings,
        server: SocketAddr,
        (name, id): (&str, &Identity),
    ) -> Result<Self> {
        let group: Identity =
            settings.call.as_str().parse().context("with --sip, the call is a group's whole ID")?;
        let mut account = Account::new(id.to_uri(), server);
        account.login = crate::settings::secret(PASSWORD)?.map(|password| (name.into(), password));
        let hint = if account.login.is_none() { format!(" without {PASSWORD}") } else { "".into() };
        let description = format!("at {server} as {id}{hint}");
        let fetch = || login::fetch(&settings.server, id, account.login.as_ref());
        let provisioning = settings.handset.then(fetch).transpose()?;
        let phone = Rc::new(Phone::start(route_to(server)?, account).await?);

        let mut renewing = JoinSet::new();
        if settings.handset || settings.wait {
            phone.register().await.with_context(|| format!("registering {description}"))?;
            if let Some(provisioning) = &provisioning {
                take_service(&phone, provisioning).await?;
            }
            renewing.spawn_local(renew(Rc::clone(&phone), provisioning));
        }
        if let Some(location) = settings.location {
            phone.report_location(location).await.context("reporting its location")?;
        }
        Ok(Self { phone, group: group.to_uri(), settings, description, _renewing: renewing })
    }

    /// Calls its group, or else waits for any invitation and accepts it.
    pub(super) async fn enter_call(
        &self,

        config: ClientConfig,
        observe: impl FnMut(Observation) + Send + 'static,
    ) -> Result<Call> {
        let call = if self.settings.wait {
            tell("waiting for a call")?;
            let mut answer = std::pin::pin!(self.phone.answer(config, observe));
            loop {
                tokio::select! {
                    call = &mut answer => break call.context("answering")?,
                    news = self.news() => tell(news)?,
                }
            }
        } else {
            let call = self.phone.call(&Dial::new(&self.group), config, observe).await;
            call.with_context(|| format!("calling {} {}", self.group, self.description))?
        };
        if self.settings.handset {
            // A private call has no list, and a group may keep its own from some.
            let _ = self.phone.watch_participants(&call).await;
        }
        Ok(call)
    }

    pub(super) async fn alert(&self, raises: bool) -> Result<()> {
        Ok(self.phone.alert(&self.group, raises, self.settings.location).await?)
    }

    /// The next thing that the server tells it outside its call, in words.
    pub(super) async fn news(&self) -> String {
        match self.phone.notice().await {
            Notice::Alert { user, group, stands: true, location, .. } => {
                let place = location.map(|(north, east)| format!(", at {north:.4}, {east:.4}"));
                format!("EMERGENCY ALERT from {user} in {group}{}", place.unwrap_or_default())
            }
            Notice::Alert { user, group, .. } => {
                format!("the alert from {user} in {group} is cancelled")
            }
            Notice::AlertReceipt(true) => "the server has its alert".into(),
            Notice::AlertReceipt(false) => "its alert is cancelled".into(),
            Notice::Participants(users) => format!("in the call: {}", users.join(", ")),
            _ => "its profile or one of its groups has changed".into(),
        }
    }

    /// It stays affiliated, as a handset does that is only switched off.
    pub(super) async fn stop(self) -> Result<()> {
        if self.settings.handset || self.settings.wait {
            self.phone.unregister().await.context("unregistering")?;
        }
        Ok(())
    }
}

async fn take_service(phone: &Phone, provisioning: &Provisioning) -> Result<()> {
    phone.authorise(Some(&provisioning.access_token)).await.context("asking for service")?;
    subscribe(phone, provisioning).await?;
    let groups = phone.affiliate(&provisioning.groups).await.context("affiliating")?;
    let groups = if groups.is_empty() { "no group".into() } else { groups.join(", ") };
    tell(format_args!("logged in, and affiliated to {groups}"))
}

async fn subscribe(phone: &Phone, provisioning: &Provisioning) -> Result<()> {
    phone.watch_documents(&provisioning.documents).await.context("subscribing to its documents")?;
    phone.watch_affiliations().await.context("subscribing to its affiliations")
}

/// What fails is tried again the next time, just as it runs out.
async fn renew(phone: Rc<Phone>, provisioning: Option<Provisioning>) {
    loop {
        tokio::time::sleep(RENEW_EVERY).await;
        let _ = phone.register().await;
        if let Some(provisioning) = &provisioning {
            let _ = subscribe(&phone, provisioning).await;
        }
    }
}
