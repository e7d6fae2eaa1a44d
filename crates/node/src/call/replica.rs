//! Writing the snapshot to the store: behind the floor, one write at a time, coalesced.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use actix::{ActorFutureExt, AsyncContext, WrapFuture};
use mcptt_cluster::store::{StoreError, Written};
use mcptt_floor::{General, LegId};
use mcptt_proto::control::{ControlError, Reply};
use mcptt_proto::frames::Order;
use mcptt_proto::{Delta, FencingToken, Version};
use tokio::time::Instant;
use tracing::{debug, info, warn};

use super::deciding::Extras;
use super::waiting::Answer;
use super::{CallActor, Ctx};
use crate::manager::Exit;

/// A store that comes back makes every call write at once, so this is only for one that is slow.
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// A write that nobody waits for lets the decision's messages leave first.
const ANSWER_FIRST: Duration = Duration::from_millis(1);

/// How far the store is behind.
#[derive(Default)]
pub(super) struct Replica {
    /// The latest version that the store has confirmed.
    pub(super) stored: Option<Version>,
    /// What the next write can build on; without one it is whole.
    base: Option<Version>,
    /// The roster entries that changed since then.
    changed: BTreeSet<LegId>,
    /// When the oldest decision that is not on its way was made.
    behind_since: Option<Instant>,
    writing: bool,
    /// The latest write failed, and the next is not yet due.
    pub(super) resting: bool,
}

impl Replica {
    pub(super) fn mark(&mut self, changed: &[LegId], whole: bool) {
        self.behind_since.get_or_insert_with(Instant::now);
        if whole {
            (self.base, self.resting) = (None, false);
        }
        match self.base {
            Some(_) => self.changed.extend(changed),
            None => self.changed.clear(),
        }
    }
}

impl CallActor {
    pub(super) fn resync(&mut self, ctx: &mut Ctx) {
        self.replica.stored = None;
        self.touch(Extras { whole: true, ..Extras::default() }, ctx);
    }

    pub(super) fn replicate(&mut self, ctx: &mut Ctx) {
        let (Some(live), Some((image, _))) = (&self.live, &self.image) else { return };
        let replica = &mut self.replica;
        // A new leg's ports are on their way, and can go in the same write.
        let binding = live.waiting.iter().all(|waiting| waiting.version.is_none());
        if replica.writing || replica.resting || live.ending || binding && !live.waiting.is_empty()
        {
            return;
        }
        let awaited = !live.waiting.is_empty() || self.leaving;
        if awaited && replica.base != Some(image.version) {
            replica.mark(&[], false);
        }
        let Some(since) = replica.behind_since.take() else { return };
        let changed = std::mem::take(&mut replica.changed);
        let delta = match replica.base.replace(image.version) {
            Some(base) => image.since(base, changed),
            None => Delta::Whole(image.clone()),
        };
        replica.writing = true;
        let (node, call, by) =
            (Arc::clone(&self.node), self.link.call.clone(), self.header.clone());
        let attempt = (by.token, image.version, since);
        let urgent = awaited || matches!(delta, Delta::Whole(_));
        let write = async move {
            if !urgent {
                tokio::time::sleep(ANSWER_FIRST).await;
            }
            node.store.write(&call, &by, &delta).await
        };
        ctx.spawn(write.into_actor(self).map(move |written, actor, ctx| {
            actor.guarded(ctx, |actor, ctx| actor.handle_written(written, attempt, ctx));
        }));
    }

    fn handle_written(
        &mut self,
        written: Result<Written, StoreError>,
        (token, version, since): (FencingToken, Version, Instant),
        ctx: &mut Ctx,
    ) {
        self.replica.writing = false;
        match written {
            Ok(Written::Done) => {
                self.replica.stored = Some(version);
                return self.node.metrics.snapshot_lag.observe(since.elapsed().as_secs_f64());
            }
            Ok(Written::Fenced) if !self.node.config.is_fenced() => return,
            // Our own deletion has overtaken the write.
            Ok(Written::Fenced) if self.live.as_ref().is_some_and(|live| live.ending) => return,
            // Without the machines, a claim of our own may be on its way here.
            Ok(Written::Fenced) if token == self.header.token && self.live.is_some() => {
                warn!(call = %self.link.call, "another node has claimed the call");
                return self.release(Exit::Gone, ctx);
            }
            Ok(Written::Fenced | Written::NeedsWhole) => {}
            Err(error) => {
                debug!(call = %self.link.call, %error, "the snapshot was not stored");
                self.give_up_waiting(&ControlError::no_store(), ctx);
                self.replica.resting = true;
                ctx.run_later(RETRY_AFTER, |actor, ctx| {
                    actor.guarded(ctx, |actor, _| actor.replica.resting = false);
                });
            }
        }
        (self.replica.base, self.replica.behind_since) = (None, Some(since));
    }

    /// Both release steps.
    pub(super) fn delete(&mut self, ctx: &mut Ctx) {
        self.decide(ctx, General::release);
        self.end(ctx);
    }

    /// Release step 2. The record goes first, so that the name is free when the caller is answered.
    /// If the store is down the call ends all the same, and the gateway keeps it from coming back.
    pub(super) fn end(&mut self, ctx: &mut Ctx) {
        let Some(live) = self.live.as_mut().filter(|live| !live.ending) else { return };
        live.ending = true;
        let (node, call, by) =
            (Arc::clone(&self.node), self.link.call.clone(), self.header.clone());
        let delete = async move { node.store.delete(&call, &by).await };
        ctx.spawn(delete.into_actor(self).map(|deleted, actor, ctx| {
            actor.guarded(ctx, |actor, ctx| {
                info!(call = %actor.link.call, "ended");
                let waiting = actor.live.iter().flat_map(|live| &live.waiting);
                for waiting in
                    waiting.filter(|it| matches!(it.answer, Answer::Ended | Answer::Done))
                {
                    actor.link.order(Order::Reply(waiting.ticket, Ok(Reply::Done)));
                }
                actor.exit(if deleted.is_ok() { Exit::Ended } else { Exit::Undeleted }, ctx);
                actor.link.order(Order::End);
            });
        }));
    }
}
