//! PUBLISH (RFC 3903): service authorisation, and affiliation.

mod affiliation;
mod authorisation;

use std::rc::Rc;
use std::sync::Arc;

use mcptt_cluster::table::{Record, Table};
use mcptt_documents::{Identity, Info};
use mcptt_service::{Person, Service, user_prefix};
use mcptt_ua::Server;

use crate::authentication::Authenticator;
use crate::contents::{Parts, event_package, expires};
use crate::refusal::Refusal;

/// A PUBLISH that has been read.
struct Publish<'a> {
    server: &'a Server,
    parts: Parts<'a>,
    info: Info,
    expires: Option<u32>,
}

/// A PUBLISH that has been carried out.
pub(crate) struct Published {
    /// Whom it was about.
    pub(crate) user: Person,
    /// For the response's SIP-ETag and Expires.
    pub(crate) tag: String,
    pub(crate) seconds: u32,
    /// A client has asked for service afresh.
    pub(crate) is_new_client: bool,
    /// The groups that a client has become affiliated to.
    pub(crate) new_groups: Vec<Identity>,
}

pub(crate) struct Publications {
    pub(crate) service: Arc<Service>,
    pub(crate) authenticator: Rc<Authenticator>,
}

impl Publications {
    pub(crate) async fn publish(
        &self,
        server: &Server,
        caller: Person,
    ) -> Result<Published, Refusal> {
        let read = || {
            let parts = Parts::of(&server.request)?;
            Ok::<_, Refusal>(Publish {
                server,
                info: parts.info()?,
                parts,
                expires: expires(&server.request)?,
            })
        };
        match event_package(&server.request).as_str() {
            "poc-settings" => self.authorise(read()?, caller).await,
            "presence" => self.affiliate(read()?, caller).await,
            _ => Err(Refusal::new(489, "only poc-settings and presence can be published")
                .with("Allow-Events", "poc-settings, presence")),
        }
    }
}

impl Publish<'_> {
    /// The record of `user` that its SIP-If-Match names, if it has one.
    async fn earlier<T: Record>(
        &self,
        table: &Table<T>,
        user: &Identity,
        tag_of: fn(&T) -> Option<&str>,
    ) -> Result<Option<Arc<T>>, Refusal> {
        table.ready().await?;
        let Some(tag) = self.server.request.header("SIP-If-Match") else { return Ok(None) };
        let find =
            || table.with_prefix(&user_prefix(user)).into_iter().find(|it| tag_of(it) == Some(tag));
        if find().is_none() {
            table.catch_up().await?;
        }
        find().map(Some).ok_or_else(|| Refusal::new(412, "SIP-If-Match names no publication"))
    }
}
