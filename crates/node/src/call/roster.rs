//! Commands that add, amend and remove participants.

use mcptt_floor::{Decision, General, Input, LegId, Refusal};
use mcptt_proto::control::{
    Amendment, AmrModes, ControlError, EventKind, Join, Negotiated, Transport,
};
use mcptt_proto::frames::Order;

use super::commands::{Progress, Step, refused};
use super::deciding::Extras;
use super::live::Live;
use super::waiting::Answer;
use super::{CallActor, Ctx};
use crate::snapshot::{Entry, dialog_size};

const MAX_DIALOG_BYTES: usize = 16 << 10;
/// For all of a call's dialogs together, so that its whole snapshot still fits in one link frame.
const MAX_CALL_DIALOG_BYTES: usize = 12 << 20;

impl CallActor {
    pub(super) fn admit(&mut self, join: Join, repeated: bool, ctx: &mut Ctx) -> Step {
        self.need_store()?;
        let Join { id, profile, transport, negotiated, talkers, is_unanswered, .. } = join;
        // A group's own limit keeps nobody from a call for help.
        let limit = join.limit.filter(|_| !self.machines().general.is_group_call_for_help());
        let limit = self.node.config.max_participants.min(limit.unwrap_or(usize::MAX));
        let live = self.machines();
        if let Ok(leg) = live.leg(&id) {
            let entry = live.children[&leg].entry.get();
            // It may come by another proxy or network, which does not make it another participant.
            let mut known = entry.transport;
            known.signalling_ip = transport.signalling_ip;
            let same = known == transport && entry.negotiated == negotiated;
            if !same || live.general.roster()[&leg].profile != profile {
                return Err(ControlError::Conflict("the participant exists, and differs".into()));
            }
            self.rejoin(leg, transport, ctx);
            return Ok(Progress::Waits(Answer::Participant(repeated), Some(leg)));
        }
        if live.children.len() >= limit {
            return Err(ControlError::CallFull(limit));
        }
        live.check_dialog(&negotiated, 0)?;
        // Callers on two gateways may both have found it empty, and would both invite its members.
        let invites =
            live.terms.lifetime.is_some_and(|it| it.quorum > 0) || negotiated.dialog.is_some();
        if invites && profile.initiator && !live.children.is_empty() {
            return Err(ControlError::Conflict("another caller has started the call".into()));
        }
        // Merges could otherwise form a ring, around which voice would go for ever.
        if transport.merge.is_some() && live.general.floor().controller().is_some() {
            return Err(refused(Refusal::Merged));
        }
        let now = live.now();
        let enter = if is_unanswered { General::join_ringing } else { General::join };
        let (leg, decision) = enter(&mut live.general, now, profile, &talkers).map_err(refused)?;
        let mut entry = Entry::new(id, transport);
        (entry.negotiated, entry.offered) = (negotiated, join.offered);
        (entry.voice, entry.top_priority) = (join.voice, join.top_priority);
        let modes = live.terms.modes;
        live.spawn(leg, entry);
        if is_unanswered {
            live.withheld.insert(leg, Vec::new());
        }
        self.announce_join(leg, decision, ctx);
        self.announce_modes(modes, ctx);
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

    /// Tells the fronts if the call's modes are not what they were `before`.
    fn announce_modes(&mut self, before: AmrModes, ctx: &mut Ctx) {
        if self.machines().terms.modes != before {
            self.touch(
                Extras { news: Some((None, EventKind::Narrowed)), ..Extras::default() },
                ctx,
            );
        }
    }

    /// It needs no store, so that a device can come back to its call without one.
    pub(super) fn amend(&mut self, amendment: Amendment, ctx: &mut Ctx) -> Step {
        let Amendment { id, transport, mut negotiated, profile, voice } = amendment;
        let live = self.machines();
        let (leg, modes) = (live.leg(&id)?, live.terms.modes);
        let mut entry = live.children[&leg].entry.get();
        negotiated.floor_key.clone_from(&entry.negotiated.floor_key);
        let moves = entry.transport != transport;
        if !moves && entry.negotiated == negotiated {
            return Ok(Progress::Waits(Answer::Amended, Some(leg)));
        }
        if negotiated.revision <= entry.negotiated.revision {
            return Err(ControlError::Conflict("the participant has a later amendment".into()));
        }
        if entry.transport.merge.is_some() || transport.merge.is_some() {
            return Err(ControlError::Conflict("an end of a merge cannot be amended".into()));
        }
        live.check_dialog(&negotiated, dialog_size(&entry.negotiated))?;
        if moves {
            // Without a binding the gateway starts afresh with NAT learning, and says when it is done.
            let had = entry.binding.take().map(|binding| binding.local);
            entry.offered = had.or(entry.offered);
        }
        let floor_moves = entry.transport.floor != transport.floor;
        (entry.transport, entry.negotiated) = (transport, negotiated);
        (entry.voice, entry.top_priority) = voice.unwrap_or((entry.voice, entry.top_priority));
        let now = live.now();
        let decision = match profile {
            Some(profile) => live.general.renegotiate(now, leg, &profile).map_err(refused)?,
            None => live.general.advance(now),
        };
        live.replace(leg, entry);
        self.apply(decision, Extras { touched: Some(leg), ..Extras::default() }, ctx);
        if floor_moves {
            self.decide(ctx, |general, now| general.handle_input(now, leg, Input::Status));
        }
        self.announce_modes(modes, ctx);
        Ok(Progress::Waits(Answer::Amended, Some(leg)))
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
    /// Whether the call can take this dialog, in place of one that has `freed` bytes.
    fn check_dialog(&self, negotiated: &Negotiated, freed: usize) -> Result<(), ControlError> {
        if dialog_size(negotiated) > MAX_DIALOG_BYTES {
            let why = format!("must be at most {MAX_DIALOG_BYTES} bytes");
            Err(ControlError::Invalid("dialog".into(), why))
        } else if self.tally.dialog_bytes - freed + dialog_size(negotiated) > MAX_CALL_DIALOG_BYTES
        {
            let why = format!("a call's dialogs have at most {MAX_CALL_DIALOG_BYTES} bytes");
            Err(ControlError::Limit(why))
        } else {
            Ok(())
        }
    }
}
