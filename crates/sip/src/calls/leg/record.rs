//! What is stored of a dialog, with its participant. All of it is part of the stored format.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use mcptt_documents::{Group, Identity};
use mcptt_floor::Urgency;
use mcptt_proto::{ProcessId, codec};
use mcptt_proto::control::Negotiated;
use mcptt_ua::{Dialog, Protocol};
use mcptt_ua::sdp::{Description, Format};
use serde::{Deserialize, Serialize};

use super::SessionTimer;

/// What the SIP legs of one call agree on. The first sets it, and the others copy it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct CallTerms {
    pub(crate) group: Option<Identity>,
    /// A leg that lacks the first one's has its own here.
    pub(crate) format: Format,
    /// Its voice is encrypted end to end.
    pub(crate) protected: bool,
    /// It ends when fewer participants than this are left; 0 leaves that to whoever created it.
    pub(crate) quorum: usize,
    /// It ends when its initiator has spoken.
    pub(crate) broadcast: bool,
    /// When it has lasted as long as it may, in Unix seconds.
    pub(crate) ends_at: Option<u64>,
}

impl CallTerms {
    /// When a call ends that lasts for `time` from now.
    pub(crate) fn end_after(time: Duration) -> u64 {
        (SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default() + time).as_secs() + 1
    }

    /// The call has been answered, and its longest duration counts from now.
    pub(crate) fn start_clock(&mut self, group: Option<&Group>) {
        if let Some(longest) = group.and_then(|group| group.max_duration) {
            self.ends_at = self.ends_at.map(|latest| latest.min(Self::end_after(longest)));
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Record {
    /// The gateway that the peer takes for the other end.
    pub(crate) gateway: ProcessId,
    /// The user, and its `mcptt-client-id`.
    pub(crate) device: (Identity, Option<String>),
    pub(crate) terms: CallTerms,
    pub(crate) dialog: Dialog,
    /// How the peer reaches our Contact.
    pub(crate) protocol: Protocol,
    /// It can read a multipart body with mcptt-info.
    pub(crate) mcptt: bool,
    pub(crate) timer: SessionTimer,
    /// The SDP and the urgency that the peer has been given.
    pub(crate) sdp: Description,
    pub(crate) urgency: Urgency,
}

impl Record {
    pub(crate) fn in_annex(negotiated: &Negotiated) -> Option<Self> {
        let (mut record, keys): (Self, _) = codec::decode_extended(negotiated.dialog.as_ref()?).ok()?;
        if let Some(audio) = record.sdp.audio_mut() {
            audio.keys = keys.unwrap_or_default();
        }
        Some(record)
    }

    /// Format 2 adds how its SDP carries keys, so a dialog without them stays in format 1.
    pub(crate) fn to_stored(&self) -> Bytes {
        let keys = self.sdp.audio().map(|audio| &audio.keys).filter(|keys| !keys.is_empty());
        codec::encode_extended(self, keys).expect("a message's headers are bounded")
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
                quorum: 2,
                broadcast: false,
                ends_at: Some(1_800_000_000),
            },
            dialog: Dialog::answering(&invite, flow, "2").unwrap(),
            protocol: Protocol::Tls,
            mcptt: true,
            timer: SessionTimer::requested(&invite, 1800).unwrap(),
            sdp,
            urgency: Urgency::ImminentPeril,
        };
        let check = |record: &Record, golden: &str| {
            let negotiated = Negotiated { dialog: Some(hex::decode(golden).unwrap().into()), ..Negotiated::default() };
            assert_eq!(hex::encode(record.to_stored()), golden);
            assert_eq!(Record::in_annex(&negotiated).as_ref(), Some(record));
        };
        check(&record, GOLDEN.trim());
        record.sdp.audio_mut().unwrap().keys =
            vec![KeyFormat { payload_type: 101, clock_rate: 8000 }];
        check(&record, &format!("02{}0165fb401f", &GOLDEN.trim()[2..]));
    }
}
