//! An emergency alert, or its cancellation, that comes with an INVITE or a re-INVITE.

use mcptt_documents::Info;
use tokio::task::spawn_local;

use super::Leg;
use crate::alerts;
use crate::contents::Contents;
use crate::refusal::{self, Standard};

impl Leg {
    /// Takes the location and the alert that `contents` may have. If the alert is refused, the call goes
    /// on, and this returns the warning for its 2xx.
    pub(crate) async fn take_alert(&mut self, contents: &Contents) -> Option<Standard> {
        let (service, Contents { info, coordinates, .. }) = (&self.calls().service, contents);
        let caller =
            service.person_with(self.record.device.0.clone(), self.record.credential.clone());
        if let Some(coordinates) = coordinates {
            let _ = service.locations.report(&caller.id, *coordinates);
        }
        let (group, raises) = (self.record.terms.group.as_ref()?, info.alert?);
        // An emergency call says `false` when it only comes without an alert.
        let outcome =
            match !raises && (info.emergency == Some(true) || self.record.sdp.streams.is_empty()) {
                true => Ok(()),
                false => alerts::take(service, &caller, group, info, *coordinates).await,
            };
        self.alert_to_correct = outcome.is_err().then_some(!raises);
        self.alert_to_correct.map(|_| refusal::INFO_PENDING)
    }

    /// Tells the peer how its alert really stands, if it has been promised that.
    pub(super) fn correct_alert(&mut self) {
        let Some(stands) = self.alert_to_correct.take() else { return };
        let info = Info { alert: Some(stands), ..Info::default() };
        let request = self.record.dialog.request("INFO").with("Info-Package", "g.3gpp.mcptt-info");
        let request = request.with_parts(&[(Info::CONTENT_TYPE, info.to_xml())]);
        let (dialog, stack) = (self.record.dialog.clone(), self.calls().endpoint.stack.clone());
        spawn_local(async move { dialog.send(&stack, request).await.outcome().await });
    }
}
