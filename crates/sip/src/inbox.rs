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

pub(crate) struct Inbox {
    pub(crate) service: Arc<Service>,
}

impl Inbox {
    /// Carries out a MESSAGE. Returns the receipt that its sender gets after the 200, if there is one.
    pub(crate) async fn take(
        &self,
        request: &Message,
        sender: &Person,
    ) -> Result<Option<Notice>, Refusal> {
        let parts = Parts::of(request)?;
        let info = parts.info()?;
        let named = info.calling_user.clone().filter(|_| sender.is_function());
        let caller = &named.map_or_else(|| sender.clone(), |id| self.service.person(id));
        if info.alert.is_none() && info.emergency != Some(false) {
            return self.take_location(&parts, caller).map(|()| None);
        }
        let (group, coordinates) = (self.group(request, &info).await?, parts.coordinates());
        if let Some(coordinates) = coordinates {
            let _ = self.service.locations.report(&caller.id, coordinates);
        }
        let mut receipt = Info::default();
        if info.alert.is_some() {
            alerts::take(&self.service, caller, &group.id, &info, coordinates).await?;
        }
        if info.alert != Some(true) && info.emergency == Some(false) {
            self.end_emergency(caller, &group).await?;
            receipt.emergency = Some(false);
        }
        (receipt.request_uri, receipt.calling_group) =
            (Some(caller.id.clone()), Some(group.id.clone()));
        (receipt.alert, receipt.is_alert_receipt) = (info.alert, info.alert.is_some());
        (receipt.client_id, receipt.originated_by) = (info.client_id, info.originated_by);
        Ok(Some(Notice { parts: vec![(Info::CONTENT_TYPE, receipt.to_xml())], text: None }))
    }

    fn take_location(&self, parts: &Parts<'_>, caller: &Person) -> Result<(), Refusal> {
        match parts.read(LOCATION_TYPE, Coordinates::parse_report)? {
            Some(Some(coordinates)) => {
                Ok(self.service.locations.report(&caller.id, coordinates)?)
            }
            Some(None) => Ok(()),
            None if parts.has(MBMS_TYPE) => Err(Refusal::new(403, "MBMS is not supported")),
            None => Err(Refusal::new(
                403,
                "outside a call, MESSAGE is taken only for alerts and locations",
            )),
        }
    }

    async fn group(&self, request: &Message, info: &Info) -> Result<Arc<Group>, Refusal> {
        let named = info.request_uri.clone().into_iter().chain(info.calling_group.clone());
        let names: Vec<_> = named.chain(addressees(request)).collect();
        let known = || names.iter().find_map(|id| self.service.directory.known_group(id));
        if known().is_none() {
            self.service.directory.catch_up().await?;
        }
        Ok(known().ok_or(refusal::NO_SUCH_GROUP)?)
    }

    async fn end_emergency(&self, caller: &Person, group: &Group) -> Result<(), Refusal> {
        let call = call_of(&group.id).ok_or(refusal::NO_SUCH_GROUP)?;
        if self.service.find_call(&call).await?.is_none_or(|it| it.urgency != Urgency::Emergency) {
            return Ok(());
        }
        let rights = self.service.rights(caller, Some(call.as_str()));
        let may = rights.and_then(|rights| rights.check_urgency(Urgency::Emergency));
        may.map_err(|why| Refusal::from(why).with_info(|info| info.emergency = Some(true)))?;
        Ok(self.service.declare(&call, &caller.id, Urgency::Normal, None).await?)
    }
}
