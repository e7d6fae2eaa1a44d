//! Which document a path names.

use mcptt_documents::Identity;
use percent_encoding::percent_decode_str;

use crate::xcap::ROOT;

/// A document under the XCAP root.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    /// Where to log in, and where the others are. It is the same for every device.
    InitialConfiguration,
    /// What a device may do at once. It is the same for every device too.
    UeConfiguration,
    /// A user's groups and rights.
    UserProfile(Identity),
    /// What holds for the whole service.
    ServiceConfiguration,
    /// A group's members and settings.
    Group(Identity),
}

impl Selector {
    /// Reads a path under the root, or a URL. Clients differ in what they call a user's or a device's
    /// one document, so any name will do.
    pub fn parse(path: &str) -> Option<Self> {
        let path = path.split_once(ROOT).map_or(path, |(_, rest)| rest);
        let decode = |segment| percent_decode_str(segment).decode_utf8().ok();
        let segments = path.split('/').filter(|it| !it.is_empty()).map(decode);
        let segments: Vec<_> = segments.collect::<Option<_>>()?;
        let segments: Vec<&str> = segments.iter().map(|it| &**it).collect();
        match segments[..] {
            // What follows it selects a part of a document.
            _ if segments.contains(&"~~") => None,
            ["org.3gpp.mcptt.ue-init-config", ..] => Some(Self::InitialConfiguration),
            ["org.3gpp.mcptt.ue-config", ..] => Some(Self::UeConfiguration),
            ["org.3gpp.mcptt.service-config", ..] => Some(Self::ServiceConfiguration),
            ["org.3gpp.mcptt.user-profile", "users", user, ..] => {
                user.parse().ok().map(Self::UserProfile)
            }
            ["org.openmobilealliance.groups", "global", "byGroupID" | "byGroup", group] => {
                group.parse().ok().map(Self::Group)
            }
            _ => None,
        }
    }
}
