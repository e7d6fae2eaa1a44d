//! Coming to own a call: creating its record, or claiming its next epoch.

use std::rc::Rc;
use std::time::Duration;

use mcptt_cluster::store::{Claim, Claimed, Creation, Header};
use mcptt_floor::General;
use mcptt_proto::control::{ControlError, NewCall};
use mcptt_proto::frames::ToGateway;
use mcptt_proto::{CallId, FencingToken, Image, ProcessId, call_limit};
use mcptt_wire::Ssrc;
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep, timeout};
use tracing::{debug, error};

use super::Manager;
use crate::call::{Origin, ToCall, made};
use crate::snapshot;
use crate::terms::Terms;

/// How long a call without an owner waits for the store. After that it is taken on the gateway's
/// word alone, which is safe because the gateway is the fence.
const CLAIM_PATIENCE: Duration = Duration::from_millis(100);
/// After this many attempts, a second apart, an ended call's record is left to a sweep.
const DELETE_ATTEMPTS: usize = 60;

/// Why a call is claimed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reason {
    /// Its gateway says that it has no owner.
    Orphan,
    /// It is ours, and its gateway has restarted.
    Refill,
    /// It is ours, and its gateway is gone, or is being drained.
    Move,
    /// Its record names an owner that does not have it.
    Sweep,
}

impl Manager {
    pub(super) fn create(self: &Rc<Self>, call: CallId, new: NewCall, gateway: &ProcessId) {
        let (mut state, limit) =
            (self.state(), call_limit(self.shared.config.max_calls, &new.settings));
        let refusal = if state.calls.contains_key(&call) || state.busy.contains(&call) {
            Some(ControlError::InTransit)
        } else if state.unreadable.contains_key(&call) {
            Some(ControlError::Conflict("a stored call of this name cannot be read".into()))
        } else if state.calls.len() + state.busy.len() >= limit {
            Some(ControlError::Limit(format!("a node has at most {limit} calls")))
        } else {
            (!self.shared.has_store()).then(ControlError::no_store)
        };
        if let Some(error) = refusal {
            return state.send(gateway, &ToGateway::Decline(call, error));
        }
        let terms = Terms::new(&new);
        let general = General::new(new.settings, Ssrc(state.random.u32(..)));
        let image = snapshot::first(&general, &terms).expect("a new call is small");
        state.busy.insert(call.clone());
        spawn_local(Rc::clone(self).store_new(call, image, gateway.clone()));
    }

    async fn store_new(self: Rc<Self>, call: CallId, image: Image, gateway: ProcessId) {
        let owner = self.shared.config.process.clone();
        let created = self.shared.store.create(&call, &owner, &gateway, &image).await;
        self.state().busy.remove(&call);
        let error = match created {
            Ok(Creation::New(token)) => {
                let header = Header { token, owner, gateway, known_to: None };
                return self.spawn(call, header, Origin::Created, Some((image, Instant::now())));
            }
            Ok(Creation::Exists(_)) => ControlError::InTransit,
            Err(_) => ControlError::no_store(),
        };
        // The record may be one that was made without its maker learning of it.
        self.sweep.notify_one();
        self.state().send(&gateway, &ToGateway::Decline(call, error));
    }

    pub(super) fn consider_orphan(
        self: &Rc<Self>,
        call: CallId,
        last: FencingToken,
        from: &ProcessId,
    ) {
        let ours = self.state().calls.get(&call).map(|owned| owned.header.clone());
        match ours {
            Some(header) if header.token >= last && header.gateway == *from => {
                self.reattach(&call, header);
            }
            Some(header) if header.token >= last => {
                self.state().send(from, &ToGateway::Discard { call, token: last, ended: false });
            }
            _ => {
                self.remove(&call, ToCall::Forget);
                self.claim(call, last, from.clone(), Reason::Orphan);
            }
        }
    }

    /// Has an actor of ours attach with `header`, now or when there is a link.
    pub(super) fn reattach(&self, call: &CallId, header: Header) {
        let mut state = self.state();
        let line = state.line(call, &header);
        if let Some(owned) = state.calls.get_mut(call) {
            (owned.header, owned.run) = (header.clone(), line.as_ref().map(|line| line.run));
            owned.detached = line.is_none();
            if let Some(line) = line {
                owned.actor.do_send(ToCall::Attach((header, line).into()));
            }
        }
    }

    pub(super) fn claim(
        self: &Rc<Self>,
        call: CallId,
        after: FencingToken,
        gateway: ProcessId,
        why: Reason,
    ) {
        let mut state = self.state();
        if state.unreadable.get(&call) == Some(&after.incarnation)
            || !state.busy.insert(call.clone())
        {
            return;
        }
        let owner = self.shared.config.process.clone();
        let claim = Claim { after, owner, gateway, orphaned: why == Reason::Orphan };
        let manager = Rc::clone(self);
        spawn_local(async move {
            let claimed = manager.ask_store(&call, &claim, why).await;
            manager.state().busy.remove(&call);
            manager.settle_claim(call, claim, claimed, why);
        });
    }

    async fn ask_store(&self, call: &CallId, claim: &Claim, why: Reason) -> Option<Claimed> {
        let bid = self.shared.store.claim(call, claim);
        let answer = match why {
            Reason::Move | Reason::Sweep => bid.await,
            _ if !self.shared.has_store() || !self.shared.config.is_fenced() => return None,
            Reason::Orphan | Reason::Refill => timeout(CLAIM_PATIENCE, bid).await.ok()?,
        };
        answer.inspect_err(|error| debug!(%call, %error, "no claim")).ok()
    }

    fn settle_claim(&self, call: CallId, claim: Claim, claimed: Option<Claimed>, why: Reason) {
        let Claim { after, owner, gateway, .. } = claim;
        let (header, stored, origin) = match (claimed, why) {
            (Some(Claimed::Won(header, stored)), _) => (header, stored, Origin::Adopted),
            (None, Reason::Orphan | Reason::Refill) => {
                let header = Header { token: after.next(), owner, gateway, known_to: None };
                (header, None, Origin::AdoptedUnasked)
            }
            (None, _) => return self.sweep.notify_one(),
            (Some(refusal), Reason::Orphan) => {
                let ended = refusal == Claimed::Ended;
                let discard = ToGateway::Discard { call, token: after, ended };
                return self.state().send(&gateway, &discard);
            }
            (Some(_), _) => return self.remove(&call, ToCall::Forget),
        };
        let ours = self.state().calls.get(&call).map(|owned| owned.header.clone());
        if let Some(Header { gateway: former, token, .. }) = ours {
            if former != header.gateway {
                let discard = ToGateway::Discard { call: call.clone(), token, ended: false };
                self.state().send(&former, &discard);
            }
            return self.reattach(&call, header);
        }
        match (why, &stored) {
            // Its actor has ended meanwhile.
            (Reason::Refill | Reason::Move, _) => return self.sweep.notify_one(),
            // The gateway's copy of an orphan may be readable though the store's is not.
            (Reason::Sweep, Some((image, _))) => {
                if let Err(error) = snapshot::open(image) {
                    error!(%call, %error, "cannot read the snapshot; its record is kept");
                    return self.leave_alone(call, header.token);
                }
            }
            _ => {}
        }
        self.spawn(call, header, origin, stored.map(|(image, age)| (image, made(age))));
    }

    pub(super) async fn delete(self: Rc<Self>, call: CallId, by: Header) {
        for _ in 0..DELETE_ATTEMPTS {
            if self.shared.store.delete(&call, &by).await.is_ok() {
                return;
            }
            sleep(Duration::from_secs(1)).await;
        }
    }
}
