//! What a group's members may do.

use std::array::from_fn;
use std::collections::BTreeMap;

use mcptt_documents::{GroupRights, Identity, Verdicts};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::problem::Problem;

/// In [`AsRead`], the key of the rights of all members.
const ALL: &str = "*";

/// Rights in a group. Of a domain or a member, only those that differ are given.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Rights {
    /// Start a call.
    #[serde(skip_serializing_if = "Option::is_none")]
    may_initiate: Option<bool>,
    /// Join one.
    #[serde(skip_serializing_if = "Option::is_none")]
    may_join: Option<bool>,
    /// Make it an emergency call.
    #[serde(skip_serializing_if = "Option::is_none")]
    may_emergency: Option<bool>,
    /// Make it an imminent peril call.
    #[serde(skip_serializing_if = "Option::is_none")]
    may_imminent_peril: Option<bool>,
    /// Send an emergency alert.
    #[serde(skip_serializing_if = "Option::is_none")]
    may_alert: Option<bool>,
    /// Be told who is in a call.
    #[serde(skip_serializing_if = "Option::is_none")]
    may_see_participants: Option<bool>,
}

impl From<Verdicts> for Rights {
    fn from(said: Verdicts) -> Self {
        let [
            may_initiate,
            may_join,
            may_emergency,
            may_imminent_peril,
            may_alert,
            may_see_participants,
        ] = said;
        Self {
            may_initiate,
            may_join,
            may_emergency,
            may_imminent_peril,
            may_alert,
            may_see_participants,
        }
    }
}

impl From<Rights> for Verdicts {
    fn from(it: Rights) -> Self {
        [
            it.may_initiate,
            it.may_join,
            it.may_emergency,
            it.may_imminent_peril,
            it.may_alert,
            it.may_see_participants,
        ]
    }
}

/// What a group's members may do, unless they are exceptions.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct SharedRights {
    /// Those of all members.
    rights: Rights,
    /// Where those of a domain's members differ from that, by domain.
    domain_rights: BTreeMap<String, Rights>,
}

impl From<&GroupRights> for SharedRights {
    fn from(GroupRights { all, by_domain }: &GroupRights) -> Self {
        let domains = by_domain.iter().map(|(domain, said)| (domain.clone(), (*said).into()));
        Self { rights: all.map(Some).into(), domain_rights: domains.collect() }
    }
}

/// Checks a `domain_rights`. The empty domain is that of telephone numbers.
pub(super) fn by_domain(
    given: BTreeMap<String, Rights>,
) -> Result<BTreeMap<String, Verdicts>, Problem> {
    let mut checked = BTreeMap::new();
    for (domain, rights) in given {
        let (host, field) = (domain.to_lowercase(), format!("domain_rights.{domain}"));
        let is_domain = format!("sip:a@{host}").parse().is_ok_and(|id: Identity| id.host() == host);
        if !is_domain && !host.is_empty() {
            return Err(Problem::invalid(&field, "must be a domain, like fire.example"));
        } else if checked.insert(host, rights.into()).is_some() {
            return Err(Problem::invalid(&field, "is given twice"));
        }
    }
    Ok(checked)
}

/// A note of the group's rights, by which a `PUT` sees what has been changed. Leave it as it is.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub(super) struct AsRead(BTreeMap<String, u8>);

impl From<&GroupRights> for AsRead {
    /// Each number has a bit for each right: a domain's, for those that differ.
    fn from(GroupRights { all, by_domain }: &GroupRights) -> Self {
        let bits = |set: [bool; 6]| (0..set.len()).map(|at| u8::from(set[at]) << at).sum();
        let domains =
            by_domain.iter().map(|(name, it)| (name.clone(), bits(it.map(|it| it.is_some()))));
        Self(domains.chain([(ALL.into(), bits(*all))]).collect())
    }
}

impl TryFrom<AsRead> for GroupRights {
    type Error = Problem;

    fn try_from(AsRead(mut noted): AsRead) -> Result<Self, Problem> {
        let is_set = |bits: u8, at: usize| bits >> at & 1 == 1;
        let changed = || Problem::invalid("as_read", "must be as GET gave it, or be left out");
        let bits = noted.remove(ALL).ok_or_else(changed)?;
        let all: mcptt_documents::Rights = from_fn(|at| is_set(bits, at));
        let of_domain = |(name, bits)| (name, from_fn(|at| is_set(bits, at).then_some(!all[at])));
        Ok(Self { all, by_domain: noted.into_iter().map(of_domain).collect() })
    }
}
