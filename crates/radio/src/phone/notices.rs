//! What the server tells a phone outside a call.

use mcptt_documents::{Coordinates, Info, LOCATION_TYPE, Presence, parse_conference_users};
use mcptt_ua::Message;
use tokio::sync::{mpsc, watch};

/// News from the server.
#[derive(Clone, Debug, PartialEq)]
pub enum Notice {
    /// An emergency alert has been raised or cancelled.
    Alert {
        /// Whose it is.
        user: String,
        /// In which group.
        group: String,
        /// It has been raised.
        stands: bool,
        /// Where the user is, in degrees north and east.
        location: Option<(f64, f64)>,
    },
    /// The server has taken the phone's own alert, or with `false` its cancellation.
    AlertReceipt(bool),
    /// These users are in the call that it watches.
    Participants(Vec<String>),
    /// A document that it watches has changed.
    DocumentChanged,
}

/// Where a phone's listener leaves the news.
pub(super) struct Inbox {
    pub(super) notices: mpsc::Sender<Notice>,
    pub(super) affiliations: watch::Sender<Presence>,
}

impl Inbox {
    /// Takes a NOTIFY, or a MESSAGE outside any dialog.
    pub(super) fn take(&self, request: &Message) {
        let parts = request.parts().unwrap_or_default();
        let part =
            |kind: &str| parts.iter().find(|part| part.kind == kind).map(|part| part.content);
        let notice = if let Some(body) = part(Presence::CONTENT_TYPE) {
            self.affiliations.send_replace(Presence::parse(body).unwrap_or_default());
            None
        } else if let Some(body) = part("application/conference-info+xml") {
            parse_conference_users(body).ok().map(Notice::Participants)
        } else if let Some(body) = part("application/xcap-diff+xml") {
            // The first NOTIFY lists every document, and gives none a former tag.
            String::from_utf8_lossy(body)
                .contains("previous-etag")
                .then_some(Notice::DocumentChanged)
        } else {
            part(Info::CONTENT_TYPE)
                .and_then(|info| alert(Info::parse(info).ok()?, part(LOCATION_TYPE)))
        };
        if let Some(notice) = notice {
            let _ = self.notices.try_send(notice);
        }
    }
}

fn alert(info: Info, location: Option<&[u8]>) -> Option<Notice> {
    if info.is_alert_receipt {
        return info.alert.map(Notice::AlertReceipt);
    }
    let place = location.and_then(|it| Coordinates::parse_report(it).ok()?);
    Some(Notice::Alert {
        user: info.originated_by.or(info.calling_user)?.to_uri(),
        group: info.calling_group?.to_uri(),
        stands: info.alert?,
        location: place.map(Coordinates::degrees),
    })
}
