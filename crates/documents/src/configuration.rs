//! What a handset reads from its configuration documents (TS 24.484).

use crate::xml::{self, Element};
use crate::{Error, Identity};

/// Where a handset logs in and finds its other documents.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InitialConfiguration {
    /// `idms-auth-endpoint`.
    pub authorization_endpoint: String,
    /// `idms-token-endpoint`.
    pub token_endpoint: String,
    /// `CMS-XCAP-root-URI`.
    pub xcap_root: String,
}

impl InitialConfiguration {
    /// Reads the document.
    pub fn parse(document: &[u8]) -> Result<Self, Error> {
        xml::parse(document, "mcptt-UE-initial-configuration", |root| {
            let network = root.required("on-network")?;
            let servers = network.required("App-Server-Info")?;
            Ok(Self {
                authorization_endpoint: servers.required("idms-auth-endpoint")?.content(),
                token_endpoint: servers.required("idms-token-endpoint")?.content(),
                xcap_root: network.required("CMS-XCAP-root-URI")?.content(),
            })
        })
    }
}

/// The groups that a user profile lists.
pub fn parse_profile_groups(document: &[u8]) -> Result<Vec<Identity>, Error> {
    xml::parse(document, "mcptt-user-profile", |root| {
        let lists = root.each("OnNetwork").flat_map(|it| it.each("MCPTTGroupInfo"));
        let uris = lists.flat_map(|it| it.each("entry")).flat_map(|it| it.each("uri-entry"));
        uris.map(|uri: Element<'_>| uri.content().parse().map_err(|why| uri.error(why))).collect()
    })
}
