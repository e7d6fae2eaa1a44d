//! The `xcap-diff` package (RFC 5875): which documents have changed, and must be fetched again.

use std::sync::Arc;

use mcptt_documents::{RESOURCE_LIST_TYPE, XmlWriter, parse_document_list};
use mcptt_handsets::xcap::{Documents, Selector};

use super::notifier::{Body, NoState, Package};
use super::record::{Resource, Subscription};
use crate::contents::Parts;
use crate::refusal::Refusal;

pub(super) struct DocumentChanges {
    pub(super) documents: Arc<Documents>,
    /// The URL of the XCAP root.
    pub(super) root: String,
}

impl DocumentChanges {
    pub(super) fn accept(parts: &Parts<'_>) -> Result<Resource, Refusal> {
        Self::listed(parts)?
            .ok_or_else(|| Refusal::new(400, "a resource list must name the documents"))
    }

    pub(super) fn listed(parts: &Parts<'_>) -> Result<Option<Resource>, Refusal> {
        Ok(parts.read(RESOURCE_LIST_TYPE, parse_document_list)?.map(Resource::Documents))
    }
}

fn paths(subscription: &Subscription) -> &[String] {
    match &subscription.resource {
        Resource::Documents(paths) => paths,
        _ => &[],
    }
}

impl Package for DocumentChanges {
    /// The entity tag at each path. A document that the subscriber may not have counts as missing.
    type State = Vec<Option<Arc<str>>>;

    async fn state(&self, subscription: &Subscription) -> Result<Self::State, NoState> {
        let tag = |path: &String| {
            Some(self.documents.get(&Selector::parse(path)?, &subscription.user).ok()?.tag)
        };
        Ok(paths(subscription).iter().map(tag).collect())
    }

    fn body(
        &self,
        subscription: &Subscription,
        tags: &Self::State,
        before: Option<&Self::State>,
        _: u32,
    ) -> Body {
        let attributes = [("xmlns", "urn:ietf:params:xml:ns:xcap-diff"), ("xcap-root", &self.root)];
        let diff = XmlWriter::document("xcap-diff", &attributes, |out| {
            for (at, (path, tag)) in paths(subscription).iter().zip(tags).enumerate() {
                let previous = before.and_then(|tags| tags.get(at)?.as_deref());
                let mut attributes = vec![("sel", path.as_str())];
                attributes.extend(previous.map(|tag| ("previous-etag", tag)));
                attributes.extend(tag.as_deref().map(|tag| ("new-etag", tag)));
                if previous != tag.as_deref() {
                    out.empty("document", &attributes);
                }
            }
        });
        vec![("application/xcap-diff+xml", diff)]
    }
}
