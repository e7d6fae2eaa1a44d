//! The `mcptt-info` body (TS 24.379 annex F.1), which says what call a SIP request is about.

use mcptt_floor::Ambient;

use crate::xml::{self, DECLARATION, Element, escape};
use crate::{Error, Identity, MAX_TEXT_BYTES};

const NAMESPACE: &str = "urn:3gpp:ns:mcpttInfo:1.0";
const URI: &str = "mcpttURI";
const STRING: &str = "mcpttString";
const BOOLEAN: &str = "mcpttBoolean";

/// The parameters of a call.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// `session-type`.
    pub session_type: Option<String>,
    /// `mcptt-request-uri`: the group or user that is called.
    pub request_uri: Option<Identity>,
    /// `mcptt-calling-user-id`.
    pub calling_user: Option<Identity>,
    /// `mcptt-calling-group-id`.
    pub calling_group: Option<Identity>,
    /// `mcptt-client-id`.
    pub client_id: Option<String>,
    /// `broadcast-ind`.
    pub broadcast: bool,
    /// `emergency-ind`. False cancels an emergency.
    pub emergency: Option<bool>,
    /// `imminentperil-ind`. False cancels it.
    pub imminent_peril: Option<bool>,
    /// `ambient-listening-type`.
    pub ambient: Option<Ambient>,
    /// `functional-alias-URI`.
    pub functional_alias: Option<String>,
    /// `floor-state`.
    pub floor_state: Option<String>,
}

impl Info {
    /// Its media type.
    pub const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-info+xml";

    /// Reads a body. An empty element counts as absent.
    pub fn parse(body: &[u8]) -> Result<Self, Error> {
        xml::parse(body, "mcpttinfo", |root| {
            Ok(root.get("mcptt-Params", Self::read)?.unwrap_or_default())
        })
    }

    fn read(params: Element<'_>) -> Result<Self, Error> {
        let text = |name| value(params, name, |it| it.text(MAX_TEXT_BYTES));
        let boolean = |name| value(params, name, Element::boolean);
        let identity = |name| {
            value(params, name, |it| it.content().parse().map(Some).map_err(|why| it.error(why)))
        };
        let kinds = [("remote-init", Ambient::RemoteInit), ("local-init", Ambient::LocalInit)];
        Ok(Self {
            session_type: text("session-type")?,
            request_uri: identity("mcptt-request-uri")?,
            calling_user: identity("mcptt-calling-user-id")?,
            calling_group: identity("mcptt-calling-group-id")?,
            client_id: text("mcptt-client-id")?,
            broadcast: boolean("broadcast-ind")?.unwrap_or(false),
            emergency: boolean("emergency-ind")?,
            imminent_peril: boolean("imminentperil-ind")?,
            ambient: value(params, "ambient-listening-type", |it| it.choice(kinds).map(Some))?,
            functional_alias: text("functional-alias-URI")?,
            floor_state: text("floor-state")?,
        })
    }

    /// The body, with its elements in the schema's order.
    pub fn to_xml(&self) -> String {
        let uri =
            |name, id: &Option<Identity>| wrapped(name, URI, id.as_ref().map(Identity::to_uri));
        let ambient = self.ambient.map(|ambient| match ambient {
            Ambient::RemoteInit => "remote-init",
            Ambient::LocalInit => "local-init",
        });
        let extensions = plain("ambient-listening-type", ambient)
            + &wrapped("functional-alias-URI", URI, self.functional_alias.as_ref());
        let params = [
            plain("session-type", self.session_type.as_ref()),
            uri("mcptt-request-uri", &self.request_uri),
            uri("mcptt-calling-user-id", &self.calling_user),
            uri("mcptt-calling-group-id", &self.calling_group),
            wrapped("emergency-ind", BOOLEAN, self.emergency),
            wrapped("imminentperil-ind", BOOLEAN, self.imminent_peril),
            plain("broadcast-ind", self.broadcast.then_some(true)),
            plain("floor-state", self.floor_state.as_ref()),
            wrapped("mcptt-client-id", STRING, self.client_id.as_ref()),
            if extensions.is_empty() {
                extensions
            } else {
                format!("<anyExt>{extensions}</anyExt>")
            },
        ]
        .concat();
        format!(
            "{DECLARATION}\r\n<mcpttinfo xmlns=\"{NAMESPACE}\">\
             <mcptt-Params>{params}</mcptt-Params></mcpttinfo>"
        )
    }
}

/// What `read` makes of a parameter, whether its value is bare or in a wrapper of any type.
fn value<'a, T>(
    params: Element<'a>,
    name: &str,
    read: impl FnOnce(Element<'a>) -> Result<Option<T>, Error>,
) -> Result<Option<T>, Error> {
    let Some(outer) = params.child(name)? else { return Ok(None) };
    if outer.attribute("type").is_some_and(|kind| kind.eq_ignore_ascii_case("encrypted")) {
        return Err(outer.error("encrypted values are not supported"));
    }
    let inner = outer.children().find(|it| [URI, STRING, BOOLEAN].contains(&it.name()));
    let inner = inner.unwrap_or(outer);
    if inner.content().is_empty() { Ok(None) } else { read(inner) }
}

fn plain(name: &str, value: Option<impl ToString>) -> String {
    value.map(|it| format!("<{name}>{}</{name}>", escape(&it.to_string()))).unwrap_or_default()
}

fn wrapped(name: &str, wrapper: &str, value: Option<impl ToString>) -> String {
    let outer = |it| format!("<{name} type=\"Normal\">{}</{name}>", plain(wrapper, Some(it)));
    value.map(outer).unwrap_or_default()
}
