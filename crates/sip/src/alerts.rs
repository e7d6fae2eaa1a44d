//! Emergency alerts (TS 24.379 clause 12.1), as handsets send them and are told of them.

use std::rc::Rc;

use mcptt_documents::{Coordinates, Identity, Info, LOCATION_TYPE};
use mcptt_service::{Alert, Person, Recipient, Service};

use crate::messenger::{Messenger, Notice};
use crate::refusal::{Forbidden, Refusal};
use crate::{Common, FRONT};

/// Raises or cancels the alert that `info` names. A refusal says how the alert then stands.
pub(crate) async fn take(
    service: &Service,
    caller: &Person,
    group: &Identity,
    info: &Info,
    coordinates: Option<Coordinates>,
) -> Result<(), Refusal> {
    let raises = info.alert == Some(true);
    let named = info.originated_by.clone().map(|id| service.person(id).id);
    let outcome = match service.rights(caller, Some(group.as_str())) {
        _ if !raises => {
            service.cancel_alert(caller, group, named.as_ref().unwrap_or(&caller.id)).await
        }
        Ok(rights) => service.raise_alert(&rights, info.client_id.as_deref(), coordinates).await,
        Err(Forbidden::NotAMember) => Err(Forbidden::NotAffiliated),
        Err(why) => Err(why),
    };
    outcome.map_err(|why| Refusal::from(why).with_info(|info| info.alert = Some(!raises)))
}

/// Sends the notices that the service has for this front's devices.
pub(crate) async fn deliver(Common { config, service, .. }: Common, messenger: Rc<Messenger>) {
    let tell = async |recipient: &Recipient, alert: &Alert| {
        let status = messenger.send(recipient, &notice(alert, &recipient.user)).await;
        !matches!(status, 408 | 500..600)
    };
    service.deliver(FRONT, config.proxy.is_some(), tell).await;
}

fn notice(alert: &Alert, member: &Identity) -> Notice {
    let Alert { group, user, .. } = alert;
    let (stands, sender) = (alert.cancellation.is_none(), alert.sender());
    let info = Info {
        request_uri: Some(member.clone()),
        calling_user: Some(sender.unwrap_or(user).clone()),
        calling_group: Some(group.clone()),
        alert: Some(stands),
        originated_by: (sender != Some(user)).then(|| user.clone()),
        ..Info::default()
    };
    let location =
        alert.coordinates.filter(|_| stands).map(|it| (LOCATION_TYPE, it.report_xml(true)));
    let what = if stands { "Emergency alert" } else { "Cancelled: the emergency alert" };
    Notice {
        parts: [(Info::CONTENT_TYPE, info.to_xml())].into_iter().chain(location).collect(),
        text: Some(format!("{what} from {user} in {group}")),
    }
}
