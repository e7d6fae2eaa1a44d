//! Commands that add, amend and remove participants.

use mcptt_floor::{Decision, General, Input, LegId, Profile, Refusal};
use mcptt_proto::ParticipantId;
use mcptt_proto::control::{Admission, Negotiated, ControlError, EventKind, Join, Transport, VoiceTerms};
use mcptt_proto::frames::{Order, Revision};
use mcptt_voice::Encoding;

use crate::snapshot::{Entry, dialog_size};
use super::{CallActor, Ctx};
use super::commands::{Progress, Step, refused};
use super::deciding::Extras;
use super::live::Live;
use super::waiting::Answer;

const MAX_CODEC_BYTES: usize = 64;
const MAX_DIALOG_BYTES: usize = 16 << 10;
/// For all of a call's dialogs together, so that its whole snapshot still fits in one link frame.
const MAX_CALL_DIALOG_BYTES: usize = 12 << 20;

/// A participant that is to be added.
pub(super) struct Applicant {
    pub(super) id: ParticipantId,
    pub(super) join: Join,
    pub(super) admission: Admission,
    pub(super) voice: VoiceTerms,
    /// It is a caller who has yet to be answered.
    pub(super) unanswered: bool,
}

impl Applicant {
    pub(super) fn new(id: ParticipantId, join: Join, admission: Admission) -> Self {
        Self { id, join, admission, voice: VoiceTerms::default(), unanswered: false }
    }
}

impl CallActor {
    pub(super) fn admit(&mut self, applicant: Applicant, repeated: bool, ctx: &mut Ctx) -> Step {
        self.need_store()?;
        let Applicant { id, join, admission, voice, unanswered } = applicant;
        let Join { profile, transport, talkers } = join;
        let Admission { negotiated, limit, offered, .. } = admission;
        // A group's own limit keeps nobody from a call for help.
        let limit = limit.filter(|_| !self.machines().general.is_group_call_for_help());
        let limit = self.node.config.max_participants.min(limit.unwrap_or(usize::MAX));
        let live = self.machines();
        if let Ok(leg) = live.leg(&id) {
            let entry = live.children[&leg].entry.get();
            // It may come by another proxy or network, which does not make it another participant.
            let mut known = entry.transport;
            known.signalling_ip = transport.signalling_ip;
            let same = known == transport && entry.extension.negotiated == negotiated;
            if !same || live.general.roster()[&leg].profile != profile {
                return Err(ControlError::Conflict("the participant exists, and differs".into()));
            }
            self.rejoin(leg, transport, ctx);
            return Ok(Progress::Waits(Answer::Participant(repeated), Some(leg)));
        }
        if live.children.len() >= limit {
            return Err(ControlError::Limit(format!("a call has at most {limit} participants")));
        }
        live.check_annex(&negotiated, None)?;
        // Callers on two gateways may both have found it empty, and would both invite its members.
        if negotiated.dialog.is_some() && profile.initiator && !live.children.is_empty() {
            return Err(ControlError::Conflict("another caller has started the call".into()));
        }
        // Merges could otherwise form a ring, around which voice would go for ever.
        if transport.merge.is_some() && live.general.floor().controller().is_some() {
            return Err(refused(Refusal::Merged));
        }
        let now = live.now();
        let join = if unanswered { General::join_ringing } else { General::join };
        let (leg, decision) = join(&mut live.general, now, profile, &talkers).map_err(refused)?;
        let mut entry = Entry::new(id, transport);
        (entry.extension.negotiated, entry.extension.offered) = (negotiated, offered);
        entry.voice = voice;
        live.spawn(leg, entry);
        if unanswered {
            live.withhold(leg);
        }
        self.announce_join(leg, decision, ctx);
        Ok(Progress::Added(Answer::Participant(true), leg))
    }

    /// A participant that repeats its join may have done so because its NAT has moved it.
    fn rejoin(&mut self, leg: LegId, transport: Transport, ctx: &mut Ctx) {
        let live = self.machines();
        let entry = live.children[&leg].entry.get();
        if transport.signalling_ip.is_some() && transport != entry.transport {
            live.replace(leg, Entry { transport, ..entry });
            self.touch(Extras { touched: Some(leg), ..Extras::default() }, ctx);
        }
        self.link.order(Order::Relearn(leg));
    }

    pub(super) fn announce_join(&mut self, leg: LegId, decision: Decision, ctx: &mut Ctx) {
        let news = Some((Some(leg), EventKind::Joined));
        self.apply(decision, Extras { news, ..Extras::default() }, ctx);
    }

    pub(super) fn amend(
        &mut self,
        leg: LegId,
        transport: Transport,
        mut negotiated: Negotiated,
        offer: Option<(Profile, VoiceTerms)>,
        ctx: &mut Ctx,
    ) -> Step {
        let live = self.machines();
        let mut entry = live.children[&leg].entry.get();
        negotiated.floor_key.clone_from(&entry.extension.negotiated.floor_key);
        let moves = entry.transport != transport;
        if !moves && entry.extension.negotiated == negotiated {
            return Ok(Progress::Waits(Answer::Annexed, Some(leg)));
        }
        if negotiated.revision <= entry.extension.negotiated.revision {
            return Err(ControlError::Conflict("the participant has a later amendment".into()));
        }
        if entry.transport.merge.is_some() || transport.merge.is_some() {
            return Err(ControlError::Conflict("an end of a merge cannot be amended".into()));
        }
        live.check_annex(&negotiated, Some(leg))?;
        if moves {
            self.need_store()?;
            // Without a binding the gateway starts afresh with NAT learning, and says when it is done.
            let had = entry.binding.take().map(|binding| binding.local);
            entry.extension.offered = had.or(entry.extension.offered);
        }
        let floor_moves = entry.transport.floor != transport.floor;
        (entry.transport, entry.extension.negotiated) = (transport, negotiated);
        let live = self.machines();
        let now = live.now();
        let decision = match offer {
            Some((profile, voice)) => {
                entry.voice = voice;
                live.general.renegotiate(now, leg, &profile).map_err(refused)?
            }
            None => live.general.advance(now),
        };
        live.replace(leg, entry);
        self.apply(decision, Extras { touched: Some(leg), ..Extras::default() }, ctx);
        if floor_moves {
            self.decide(ctx, |general, now| general.handle_input(now, leg, Input::Status));
        }
        let answer = if moves { Answer::Participant(false) } else { Answer::Annexed };
        Ok(Progress::Waits(answer, Some(leg)))
    }

    pub(super) fn set_top_priority(&mut self, leg: LegId, top: Option<u8>, ctx: &mut Ctx) -> Step {
        let live = self.machines();
        let (now, entry) = (live.now(), live.children[&leg].entry.get());
        if entry.top_priority != top {
            live.replace(leg, Entry { top_priority: top, ..entry });
            let decision = live.general.advance(now);
            self.apply(decision, Extras { touched: Some(leg), ..Extras::default() }, ctx);
        }
        Ok(Progress::Waits(Answer::Annexed, Some(leg)))
    }

    /// Removes a leg if it is still there. That is acknowledged only once the store has it.
    pub(super) fn leave(&mut self, leg: Option<LegId>, ctx: &mut Ctx) -> Step {
        if let Some(leg) = leg {
            self.decide(ctx, |general, now| general.leave(now, leg));
        }
        self.need_store().map(|()| Progress::Waits(Answer::Done, None))
    }
}

impl Live {
    /// Whether the call can take `negotiated`, for a new leg or in place of that of `leg`.
    fn check_annex(&self, negotiated: &Negotiated, leg: Option<LegId>) -> Result<(), ControlError> {
        let too_long = |field: &str, limit| {
            Err(ControlError::Invalid(field.into(), format!("must be at most {limit} bytes")))
        };
        if dialog_size(negotiated) > MAX_DIALOG_BYTES {
            return too_long("dialog", MAX_DIALOG_BYTES);
        }
        let freed = leg.and_then(|leg| self.entry(leg)).map(|it| dialog_size(&it.extension.negotiated));
        if self.dialog_bytes - freed.unwrap_or(0) + dialog_size(negotiated) > MAX_CALL_DIALOG_BYTES {
            return Err(ControlError::Limit(format!(
                "a call's dialogs have at most {MAX_CALL_DIALOG_BYTES} bytes"
            )));
        }
        let Some(codec) = &negotiated.codec else { return Ok(()) };
        if codec.len() > MAX_CODEC_BYTES {
            return too_long("codec", MAX_CODEC_BYTES);
        }
        // Either all the others can be converted or they all agree, so one speaks for all.
        let is_convertible = |name: &str| {
            self.link_revision() >= Revision::DEVICES && Encoding::named(name).is_some()
        };
        match self.any_codec(leg) {
            Some(used) if used != *codec && !(is_convertible(&used) && is_convertible(codec)) => {
                Err(ControlError::Conflict(format!("the call's codec is {used}")))
            }
            _ => Ok(()),
        }
    }
}
