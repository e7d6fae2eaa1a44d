//! A MESSAGE that comes outside any call: an emergency alert, the end of an emergency, or a location.

use std::sync::Arc;

use mcptt_documents::{Coordinates, Group, Info, LOCATION_TYPE};
use mcptt_floor::Urgency;
use mcptt_service::{Person, Service, call_of};
use mcptt_ua::Message;

use crate::alerts;
use crate::contents::{Parts, addressees};
use crate::messenger::Notice;
use crate::refusal::{self, Refusal};

const MBMS_TYPE: &str = "application/vnd.3gpp.mcptt-mbms-usage-info+xml";

/// Carries out a MESSAGE. Returns the receipt that its sender gets after the 200, if there is one.
pub(crate) async fn take(
    service: &Service,
    request: &Message,
    sender: &Person,
) -> Result<Option<Notice>, Refusal> {
    let parts = Parts::of(request)?;
    let info = parts.info()?;
    let named = info.calling_user.clone().filter(|_| sender.is_function());
    let caller = &named.map_or_else(|| sender.clone(), |id| service.person(id));
    if info.alert.is_none() && info.emergency != Some(false) {
        return take_location(service, &parts, caller).map(|()| None);
    }
    let (group, coordinates) = (named_group(service, request, &info).await?, parts.coordinates());
    if let Some(coordinates) = coordinates {
        let _ = service.locations.report(&caller.id, coordinates);
    }
    let mut receipt = Info::default();
    if info.alert.is_some() {
        alerts::take(service, caller, &group.id, &info, coordinates).await?;
    }
    if info.alert != Some(true) && info.emergency == Some(false) {
        end_emergency(service, caller, &group).await?;
        receipt.emergency = Some(false);
    }
    (receipt.request_uri, receipt.calling_group) =
        (Some(caller.id.clone()), Some(group.id.clone()));
    (receipt.alert, receipt.is_alert_receipt) = (info.alert, info.alert.is_some());
    (receipt.client_id, receipt.originated_by) = (info.client_id, info.originated_by);
    Ok(Some(Notice { parts: vec![(Info::CONTENT_TYPE, receipt.to_xml())], text: None }))
}

fn take_location(service: &Service, parts: &Parts<'_>, caller: &Person) -> Result<(), Refusal> {
    match parts.read(LOCATION_TYPE, Coordinates::parse_report)? {
        Some(Some(coordinates)) => Ok(service.locations.report(&caller.id, coordinates)?),
        Some(None) => Ok(()),
        None if parts.has(MBMS_TYPE) => Err(Refusal::new(403, "MBMS is not supported")),
        None => {
            Err(Refusal::new(403, "outside a call, MESSAGE is taken only for alerts and locations"))
        }
    }
}

async fn named_group(
    service: &Service,
    request: &Message,
    info: &Info,
) -> Result<Arc<Group>, Refusal> {
    let named = info.request_uri.clone().into_iter().chain(info.calling_group.clone());
    let names: Vec<_> = named.chain(addressees(request)).collect();
    let known = || names.iter().find_map(|id| service.directory.known_group(id));
    if known().is_none() {
        service.directory.catch_up().await?;
    }
    Ok(known().ok_or(refusal::NO_SUCH_GROUP)?)
}

async fn end_emergency(service: &Service, caller: &Person, group: &Group) -> Result<(), Refusal> {
    let call = call_of(&group.id).ok_or(refusal::NO_SUCH_GROUP)?;
    if service.find_call(&call).await?.is_none_or(|it| it.urgency != Urgency::Emergency) {
        return Ok(());
    }
    let rights = service.rights(caller, Some(call.as_str()));
    let may = rights.and_then(|rights| rights.check_urgency(Urgency::Emergency));
    may.map_err(|why| Refusal::from(why).with_info(|info| info.emergency = Some(true)))?;
    Ok(service.declare(&call, &caller.id, Urgency::Normal, None).await?)
}
