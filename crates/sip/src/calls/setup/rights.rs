//! What a user may do in a call, by the group's document and the users file.

use mcptt_documents::Group;
use mcptt_floor::{Profile, Settings, Urgency};
use mcptt_ua::Message;
use mcptt_wire::srtcp::MasterKey;

use crate::authentication::Caller;
use crate::calls::Calls;
use crate::refusal::Refusal;

/// Whether `caller` may start or cancel this `urgency`. `group` is `None` in a private call, and
/// `Some(None)` if its document is gone.
pub(crate) fn may_declare(
    caller: &Caller,
    group: Option<Option<&Group>>,
    urgency: Urgency,
) -> Result<(), Refusal> {
    let member = group.map(|group| group?.members.get(&caller.id));
    let (allowed, name) = match (urgency, member) {
        (Urgency::Normal, _) => return Ok(()),
        (Urgency::Emergency, Some(member)) => {
            (member.is_some_and(|it| it.may_emergency), "an emergency")
        }
        (Urgency::Emergency, None) => {
            (caller.user.as_ref().is_some_and(|it| it.emergency), "an emergency")
        }
        (Urgency::ImminentPeril, member) => {
            (member.flatten().is_some_and(|it| it.may_imminent_peril), "an imminent peril")
        }
    };
    allowed
        .then_some(())
        .ok_or_else(|| Refusal::new(403, format_args!("user is not authorised for {name} call")))
}

/// Whether `user` has a Release 13 client, by its entry or by a `message` from it.
pub(super) fn is_release_13(calls: &Calls, user: &Caller, message: &Message) -> bool {
    user.user.as_ref().is_some_and(|user| user.release_13) || calls.config.is_release_13(message)
}

/// The most that `caller` may have in a call with these settings. SDP can only take from it.
pub(crate) fn profile(caller: &Caller, group: Option<&Group>, settings: &Settings) -> Profile {
    group.and_then(|group| group.profile_of(&caller.id, settings)).unwrap_or_else(|| {
        let mut profile = Profile::new(caller.id.as_str());
        profile.queueing = settings.queues();
        profile.max_priority = group.is_none().then_some(u8::MAX);
        profile
    })
}

/// Whether a peer without floor control may take the floor with its keys. They cannot be protected,
/// and nor can the tones that answer them.
pub(crate) fn may_use_keys(calls: &Calls, group: Option<&Group>, is_encrypted: bool) -> bool {
    !is_encrypted && !protects_floor(calls, group)
}

fn protects_floor(calls: &Calls, group: Option<&Group>) -> bool {
    group.and_then(|group| group.protect_floor).unwrap_or(calls.config.protect_floor)
}

/// The functional alias that `caller` has `asked` to act as, if it may.
pub(super) fn alias(
    calls: &Calls,
    caller: &Caller,
    asked: Option<&String>,
) -> Result<Option<String>, Refusal> {
    let is_own = |alias: &String| match alias.parse() {
        Ok(alias) => calls.directory.may_act_as(&caller.id, &alias),
        Err(_) => caller.user.as_ref().is_none_or(|user| user.functional_aliases.is_none()),
    };
    match asked {
        Some(alias) if !is_own(alias) => {
            Err(Refusal::new(403, "the functional alias is not this user's"))
        }
        _ => Ok(asked.cloned()),
    }
}

/// The key for `caller`'s floor messages, if they must be protected.
pub(crate) async fn floor_key(
    calls: &Calls,
    caller: &Caller,
    group: Option<&Group>,
) -> Result<Option<MasterKey>, Refusal> {
    if !protects_floor(calls, group) {
        return Ok(None);
    }
    match calls.directory.floor_key(&caller.id).await {
        Ok(None) => Err(Refusal::new(
            403,
            "floor control must be protected, and this user has no floor key",
        )),
        found => found
            .map_err(|_| Refusal::new(503, "the user's floor key cannot be read from the store")),
    }
}
