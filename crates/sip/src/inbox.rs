//! A MESSAGE that comes outside any call: an emergency alert, the end of an emergency, or a location.

use std::rc::Rc;
use std::sync::Arc;

use mcptt_directory::Directory;
use mcptt_documents::{Coordinates, Group, Info, LOCATION_TYPE};
use mcptt_floor::Urgency;
use mcptt_proto::control::{Command, ControlError};
use mcptt_service::Locations;
use mcptt_ua::Message;

use crate::Common;
use crate::alerts::Alerts;
use crate::authentication::Caller;
use crate::calls::may_declare;
use crate::commands::{Commands, call_of};
use crate::contents::{Parts, addressees};
use crate::messenger::Notice;
use crate::refusal::{Refusal, self};

const MBMS_TYPE: &str = "application/vnd.3gpp.mcptt-mbms-usage-info+xml";

pub(crate) struct Inbox {
    commands: Rc<Commands>,
    directory: Directory,
    locations: Locations,
    alerts: Rc<Alerts>,
}

impl Inbox {
    pub(crate) fn new(common: &Common, alerts: Rc<Alerts>) -> Self {
        let (directory, locations) = (common.directory.clone(), common.fleet.locations.clone());
        Self { commands: Rc::clone(&common.commands), directory, locations, alerts }
    }

    /// Carries out a MESSAGE. Returns the receipt that its sender gets after the 200, if there is one.
    pub(crate) async fn take(
        &self,
        request: &Message,
        sender: &Caller,
    ) -> Result<Option<Notice>, Refusal> {
        let parts = Parts::of(request)?;
        let info = parts.info()?;
        let named = info.calling_user.clone().filter(|_| sender.is_function());
        let caller = &named.map_or_else(|| sender.clone(), |id| Caller::of(&self.directory, id));
        if info.alert.is_none() && info.emergency != Some(false) {
            return self.take_location(&parts, caller).map(|()| None);
        }
        let (group, coordinates) = (self.group(request, &info).await?, parts.coordinates());
        if let Some(coordinates) = coordinates {
            let _ = self.locations.report(&caller.id, coordinates);
        }
        let mut receipt = Info::default();
        if info.alert == Some(true) {
            self.alerts.raise(caller, &group, &info, coordinates).await?;
        } else {
            if info.alert.is_some() {
                self.alerts.cancel(caller, &group, &info).await?;
            }
            if info.emergency == Some(false) {
                self.end_emergency(caller, &group).await?;
                receipt.emergency = Some(false);
            }
        }
        (receipt.request_uri, receipt.calling_group) =
            (Some(caller.id.clone()), Some(group.id.clone()));
        (receipt.alert, receipt.is_alert_receipt) = (info.alert, info.alert.is_some());
        (receipt.client_id, receipt.originated_by) = (info.client_id, info.originated_by);
        Ok(Some(Notice { parts: vec![(Info::CONTENT_TYPE, receipt.to_xml())], text: None }))
    }

    fn take_location(&self, parts: &Parts<'_>, caller: &Caller) -> Result<(), Refusal> {
        match parts.read(LOCATION_TYPE, Coordinates::parse_report)? {
            Some(Some(coordinates)) => Ok(self.locations.report(&caller.id, coordinates)?),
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
        let known = || names.iter().find_map(|id| self.directory.known_group(id));
        if known().is_none() {
            self.directory.catch_up().await;
        }
        Ok(known().ok_or(refusal::NO_SUCH_GROUP)?)
    }

    async fn end_emergency(&self, caller: &Caller, group: &Group) -> Result<(), Refusal> {
        let call = call_of(&group.id).ok_or(refusal::NO_SUCH_GROUP)?;
        match self.commands.get(&call).await {
            Ok(view) if view.urgency == Urgency::Emergency => {}
            Ok(_) | Err(ControlError::NoSuchCall) => return Ok(()),
            Err(error) => return Err(error.into()),
        }
        may_declare(caller, Some(Some(group)), Urgency::Emergency)
            .map_err(|refusal| refusal.with_info(|info| info.emergency = Some(true)))?;
        self.commands.execute(&call, Command::SetUrgency(Urgency::Normal, None)).await?;
        Ok(())
    }
}
