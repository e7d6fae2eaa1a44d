//! Storing a group only if nobody has changed it since it was read.

use mcptt_cluster::store::digest_of;
use mcptt_documents::Group;

use super::ChangeError;

/// A group's entity tag. It follows from what the group is, so every gateway gives the same.
pub fn group_tag(group: &Group) -> String {
    digest_of(group.to_xml().as_bytes())[..24].into()
}

/// What must be stored for a change to be made.
#[derive(Debug, Default)]
pub enum Expected {
    /// Any group, or none.
    #[default]
    Anything,
    /// Any group.
    AnyGroup,
    /// A group with one of these [tags](group_tag).
    OneOf(Vec<String>),
}

impl Expected {
    pub(super) fn check(&self, stored: Option<&Group>) -> Result<(), ChangeError> {
        match (self, stored) {
            (Self::Anything, _) | (Self::AnyGroup, Some(_)) => Ok(()),
            (Self::OneOf(tags), Some(group)) if tags.contains(&group_tag(group)) => Ok(()),
            _ => Err(ChangeError::Outdated),
        }
    }
}
