//! What is stored of a dialog, with its participant. All of it is part of the stored format.

use std::time::Duration;

use bytes::Bytes;
use mcptt_documents::{Group, Identity};
use mcptt_floor::Urgency;
use mcptt_host::now;
use mcptt_proto::control::{CallView, Lifetime, Negotiated};
use mcptt_proto::{ProcessId, codec};
use mcptt_service::{Credential, Proof};
use mcptt_ua::sdp::Description;
use mcptt_ua::{Dialog, Protocol};
use mcptt_voice::Format;
use serde::{Deserialize, Serialize};

use super::SessionTimer;

const FORMAT: u8 = 3;

/// What a leg knows of its call.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct CallTerms {
    pub(crate) group: Option<Identity>,
    /// The leg's own, which is the call's usual one if it has that.
    pub(crate) format: Format,
    /// Its voice is encrypted end to end.
    pub(crate) protected: bool,
}

impl CallTerms {
    pub(crate) fn new(group: Option<&Group>, view: &CallView, format: Format) -> Self {
        Self {
            group: group.map(|it| it.id.clone()),
            format,
            protected: view.settings.protected_media,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Record<T = CallTerms, C = Credential> {
    /// The gateway that the peer takes for the other end.
    pub(crate) gateway: ProcessId,
    /// The user, and its `mcptt-client-id`.
    pub(crate) device: (Identity, Option<String>),
    pub(crate) terms: T,
    pub(crate) dialog: Dialog,
    /// How the peer reaches our Contact.
    pub(crate) protocol: Protocol,
    /// It can read a multipart body with mcptt-info.
    pub(crate) mcptt: bool,
    pub(crate) timer: SessionTimer,
    /// The SDP and the urgency that the peer has been given.
    pub(crate) sdp: Description,
    pub(crate) urgency: Urgency,
    /// What has admitted the user.
    pub(crate) credential: C,
}

/// Format 1. It has the call's quorum, whether that is a broadcast, and its end in Unix seconds. Format 2
/// adds how the SDP carries keys.
type Former = Record<(CallTerms, u64, bool, Option<u64>), ()>;

impl Record {
    /// Also gives what is left of the call's lifetime, if the format is one that kept that here. Such a
    /// record has no credential.
    pub(crate) fn read(negotiated: &Negotiated) -> Option<(Self, Option<Lifetime>)> {
        let stored = negotiated.dialog.as_ref()?;
        let ((mut record, lifetime), keys) = match *stored.first()? {
            1 => (Self::of_former(codec::decode_as(1, stored).ok()?), Vec::new()),
            2 => codec::decode_as(2, stored).map(|(it, keys)| (Self::of_former(it), keys)).ok()?,
            _ => codec::decode_as(FORMAT, stored).map(|(it, keys)| ((it, None), keys)).ok()?,
        };
        if let Some(audio) = record.sdp.audio_mut() {
            audio.keys = keys;
        }
        Some((record, lifetime))
    }

    fn of_former(former: Former) -> (Self, Option<Lifetime>) {
        let Record { gateway, device, dialog, protocol, mcptt, timer, sdp, urgency, .. } = former;
        let ((terms, quorum, _, ends_at), credential) =
            (former.terms, Credential::new(Proof::Vouched, 0));
        let record = Self {
            gateway,
            device,
            terms,
            dialog,
            protocol,
            mcptt,
            timer,
            sdp,
            urgency,
            credential,
        };
        let max_duration = ends_at.map(|at| Duration::from_secs(at.saturating_sub(now() / 1000)));
        (record, Some(Lifetime { quorum: quorum as u8, max_duration, ..Lifetime::default() }))
    }

    pub(crate) fn to_stored(&self) -> Bytes {
        let keys = self.sdp.audio().map_or(&[][..], |audio| &audio.keys);
        codec::encode_as(FORMAT, &(self, keys)).expect("a message's headers are bounded")
    }
}

#[cfg(test)]
mod tests {
    use mcptt_ua::sdp::KeyFormat;
    use mcptt_ua::{Flow, Message};

    use super::*;

    const GOLDEN: &str = include_str!("record-v1.hex");

    #[test]
    fn a_stored_dialog_keeps_its_bytes() {
        let invite = Message::request("INVITE", "sip:g@x")
            .with("From", "<sip:a@x>;tag=1")
            .with("To", "<sip:g@x>")
            .with("Call-ID", "c")
            .with("CSeq", "7 INVITE")
            .with("Contact", "<sip:a@ua>")
            .with("Record-Route", "<sip:p;lr>")
            .with("Supported", "timer")
            .with("Session-Expires", "600");
        let sdp = "c=IN IP4 127.0.0.1\nm=video 1 RTP/AVP 99\nm=audio 2 RTP/SAVP 97\n\
                   a=rtpmap:97 AMR/8000\na=fmtp:97 octet-align=1;mode-set=3\na=ssrc:4\na=sendonly\n\
                   m=application 3 udp MCPTT\na=fmtp:MCPTT mc_queueing;mc_priority=5;mc_ssrc=6;mc_floor_ssrc=8";
        let sdp = Description { origin: (9, 10), ..Description::parse(sdp.as_bytes()).unwrap() };
        let flow = Flow { protocol: Protocol::Tcp, peer: "127.0.0.1:5060".parse().unwrap() };
        let mut record = Record {
            gateway: "gateway-1".parse().unwrap(),
            device: ("sip:a@x".parse().unwrap(), Some("radio".into())),
            terms: CallTerms {
                group: Some("sip:g@x".parse().unwrap()),
                format: sdp.audio().unwrap().formats[0].clone(),
                protected: true,
            },
            dialog: Dialog::answering(&invite, flow, "2").unwrap(),
            protocol: Protocol::Tls,
            mcptt: true,
            timer: SessionTimer::requested(&invite, 1800).unwrap(),
            sdp,
            urgency: Urgency::ImminentPeril,
            credential: Credential::new(Proof::Vouched, 0),
        };
        let read = |golden: &str| {
            let dialog = Some(hex::decode(golden.trim()).unwrap().into());
            let (record, lifetime) =
                Record::read(&Negotiated { dialog, ..Negotiated::default() }).unwrap();
            (record, lifetime.map(|it| (it.quorum, it.max_duration.is_some())))
        };
        assert_eq!(read(GOLDEN), (record.clone(), Some((2, true))));
        record.sdp.audio_mut().unwrap().keys =
            vec![KeyFormat { payload_type: 101, clock_rate: 8000 }];
        assert_eq!(
            read(&format!("02{}0165fb401f", &GOLDEN.trim()[2..])),
            (record.clone(), Some((2, true)))
        );
        record.credential = Credential::new(Proof::Password(7), 8);
        let golden = include_str!("record-v3.hex");
        assert_eq!(hex::encode(record.to_stored()), golden.trim());
        assert_eq!(read(golden), (record, None));
    }
}
