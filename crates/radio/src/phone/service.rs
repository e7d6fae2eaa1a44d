//! What a handset does outside calls: asking for service, affiliating, subscribing and alerting.

use mcptt_documents::{
    AnswerMode, Coordinates, ICSI, Identity, Info, LOCATION_TYPE, PocSettings, Presence,
    RESOURCE_LIST_TYPE, resource_list_xml,
};
use mcptt_ua::{Message, token};

use super::notices::Notice;
use super::{Call, Phone, PhoneError, Result};

/// How long the NOTIFY that answers a PUBLISH may take.
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(32);

/// A further part of a body, with its type.
type Part = Option<(&'static str, String)>;

impl Phone {
    /// Asks for service, as a client that answers calls by itself.
    pub async fn authorise(&self, access_token: Option<&str>) -> Result<()> {
        let mut info = self.info(None)?;
        info.access_token = access_token.map(Into::into);
        let settings = PocSettings {
            client: info.client_id.clone(),
            answer_mode: Some(AnswerMode::Automatic),
        };
        let body = (PocSettings::CONTENT_TYPE, settings.to_xml());
        self.send_event("PUBLISH", "poc-settings", &info, Some(body)).await
    }

    /// Subscribes for an hour to changes of the documents at these paths.
    pub async fn watch_documents(&self, paths: &[String]) -> Result<()> {
        let body = (RESOURCE_LIST_TYPE, resource_list_xml(paths));
        self.send_event("SUBSCRIBE", "xcap-diff", &self.info(None)?, Some(body)).await
    }

    /// Subscribes for an hour to its own affiliations.
    pub async fn watch_affiliations(&self) -> Result<()> {
        self.send_event("SUBSCRIBE", "presence", &self.info(Some(&self.account.id))?, None).await
    }

    /// Subscribes for an hour to who is in a group call.
    pub async fn watch_participants(&self, call: &Call) -> Result<()> {
        let request = Message::request("SUBSCRIBE", &call.session).with("Event", "conference");
        self.send(request, "SUBSCRIBE", &call.session).await.map(drop)
    }

    /// Affiliates to these groups and no others, and returns those that the server has confirmed. It
    /// must be [watching](Self::watch_affiliations) for that.
    pub async fn affiliate(&self, groups: &[String]) -> Result<Vec<String>> {
        let groups = groups.iter().map(|group| identity(group)).collect::<Result<_>>()?;
        let (client, publication) = (self.client_id(), Some(token()));
        let (entity, clients) = (self.account.id.clone(), vec![(client.clone(), groups)]);
        let own =
            Presence { entity, clients, publication: publication.clone(), is_about_aliases: false };
        let (mut told, body) =
            (self.affiliations.clone(), (Presence::CONTENT_TYPE, own.to_xml(None)));
        self.send_event("PUBLISH", "presence", &self.info(Some(&self.account.id))?, Some(body))
            .await?;
        let outcome =
            tokio::time::timeout(PATIENCE, told.wait_for(|it| it.publication == publication));
        let Ok(Ok(outcome)) = outcome.await else {
            return Err(PhoneError::Refused(408, "no NOTIFY has confirmed the affiliation".into()));
        };
        let confirmed =
            outcome.clients.iter().filter(|(id, _)| *id == client).flat_map(|(_, it)| it);
        Ok(confirmed.map(Identity::to_uri).collect())
    }

    /// Raises its emergency alert in a group, or cancels it. `location` is in degrees north and east.
    pub async fn alert(
        &self,
        group: &str,
        raises: bool,
        location: Option<(f64, f64)>,
    ) -> Result<()> {
        let mut info = self.info(Some(group))?;
        info.alert = Some(raises);
        let location = location.map(|it| report(it, raises)).transpose()?;
        self.send_message(&info, location).await
    }

    /// Reports where it is, in degrees north and east.
    pub async fn report_location(&self, location: (f64, f64)) -> Result<()> {
        self.send_message(&self.info(None)?, Some(report(location, false)?)).await
    }

    /// The next thing that the server has told it outside a call. It keeps the first 64 that are unread.
    pub async fn notice(&self) -> Notice {
        self.notices.lock().await.recv().await.expect("the phone listens")
    }

    /// The same each time, so that a phone that starts again replaces what it published before.
    fn client_id(&self) -> String {
        format!("urn:mcptt:radio:{}", self.account.id)
    }

    fn info(&self, about: Option<&str>) -> Result<Info> {
        let request_uri = about.map(identity).transpose()?;
        Ok(Info { request_uri, client_id: Some(self.client_id()), ..Info::default() })
    }

    async fn send_event(&self, method: &str, event: &str, info: &Info, body: Part) -> Result<()> {
        let request = Message::request(method, &self.server_uri()).with("Event", event);
        let request = with_info(request.with("Expires", u32::MAX), info, body);
        self.send(request, method, &self.server_uri()).await.map(drop)
    }

    async fn send_message(&self, info: &Info, body: Part) -> Result<()> {
        let request = with_info(Message::request("MESSAGE", &self.server_uri()), info, body);
        self.send(request, "MESSAGE", &self.server_uri()).await.map(drop)
    }
}

fn with_info(request: Message, info: &Info, body: Part) -> Message {
    let parts: Vec<_> = [(Info::CONTENT_TYPE, info.to_xml())].into_iter().chain(body).collect();
    request.with("P-Preferred-Service", ICSI).with_parts(&parts)
}

fn identity(text: &str) -> Result<Identity> {
    text.parse().map_err(|why| PhoneError::Refused(400, format!("{text} {why}")))
}

fn report((north, east): (f64, f64), is_emergency: bool) -> Result<(&'static str, String)> {
    let point = Coordinates::from_degrees(north, east);
    let point =
        point.ok_or_else(|| PhoneError::Refused(400, "the location is not on the earth".into()))?;
    Ok((LOCATION_TYPE, point.report_xml(is_emergency)))
}
