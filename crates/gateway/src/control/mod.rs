//! The handle through which signalling fronts drive calls, from any thread.

mod codecs;
mod merged;
mod merging;
mod typed;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use futures_util::future::{OptionFuture, join_all};
use mcptt_cluster::membership::View;
use mcptt_cluster::store::{Listing, Store};
use mcptt_proto::control::{Command, ControlError, Event, Outcome, Reply};
use mcptt_proto::frames::{GatewayStatus, Request};
use mcptt_proto::{CallId, ProcessId};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, broadcast, mpsc, oneshot, watch};
use tokio::time::timeout;

use crate::core::{COMMAND_TIME, Stamped};
use crate::media::Converters;

/// The most commands under way through one gateway.
pub(crate) const MAX_COMMANDS: usize = 4096;
/// The same through one [queued](CallControl::queued) handle.
const MAX_QUEUED_AT_ONCE: usize = 512;

/// The cluster's processes, with how many calls each has.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CallCounts {
    /// The nodes that are linked to this gateway.
    pub nodes: Vec<(ProcessId, usize)>,
    /// The gateways that are alive, or still have calls.
    pub gateways: Vec<(ProcessId, usize)>,
    /// Those of the nodes that take no calls, and hand over what they have.
    pub draining: Vec<ProcessId>,
    /// What each gateway that can be reached says of itself.
    pub statuses: BTreeMap<ProcessId, GatewayStatus>,
}

pub(crate) enum Job {
    Execute(CallId, Command, oneshot::Sender<Outcome>),
    AskGateway(ProcessId, Request, oneshot::Sender<Outcome>),
    CallCounts(oneshot::Sender<CallCounts>),
    OwnCalls(oneshot::Sender<Vec<CallId>>),
    DrainNode(ProcessId, bool, oneshot::Sender<Result<bool, ControlError>>),
    DrainGateway(ProcessId, bool, oneshot::Sender<Result<bool, ControlError>>),
}

/// Drives any call of the cluster, whichever gateway carries it.
#[derive(Clone)]
pub struct CallControl {
    /// Bounded by `room`.
    pub(crate) jobs: mpsc::UnboundedSender<(Job, OwnedSemaphorePermit)>,
    pub(crate) room: Arc<Semaphore>,
    pub(crate) events: broadcast::Sender<Arc<Event>>,
    pub(crate) history: broadcast::Sender<Box<Stamped>>,
    pub(crate) inherited: Arc<[Stamped]>,
    pub(crate) ready: watch::Receiver<bool>,
    pub(crate) pending_refills: watch::Receiver<usize>,
    pub(crate) store: Arc<dyn Store>,
    pub(crate) linked: watch::Receiver<BTreeSet<ProcessId>>,
    pub(crate) view: watch::Receiver<View>,
    pub(crate) id: ProcessId,
    pub(crate) converters: Arc<Converters>,
    pub(crate) turns: Option<Arc<Semaphore>>,
}

impl CallControl {
    /// A handle whose commands wait their turn, and are not refused for being too many. It is for a
    /// front whose devices all act together.
    pub fn queued(&self) -> Self {
        Self { turns: Some(Semaphore::new(MAX_QUEUED_AT_ONCE).into()), ..self.clone() }
    }

    /// Carries out a command, waiting out any takeover. It ends within a few seconds.
    pub async fn execute(&self, call: &CallId, command: Command) -> Outcome {
        match &command {
            Command::SetUrgency(_) | Command::WithdrawEmergency(_) => {
                self.send_from_top(call, command).await
            }
            Command::RequestFloor(id, ..) => self.request_floor(call, &id.clone(), command).await,
            Command::Join(join) => {
                self.check_newcomer(call, join.negotiated.codec).await?;
                self.send(call, command).await
            }
            _ => self.send(call, command).await,
        }
    }

    /// Gives a command to this one call.
    pub(crate) async fn send(&self, call: &CallId, command: Command) -> Outcome {
        let _turn = OptionFuture::from(self.turns.as_deref().map(Semaphore::acquire)).await;
        self.submit(|answer| Job::Execute(call.clone(), command, answer)).await?
    }

    /// This gateway, and the others that hold a lease.
    pub fn gateways(&self) -> BTreeSet<ProcessId> {
        self.view.borrow().gateways().chain([&self.id]).cloned().collect()
    }

    /// The gateways that are known to run: by their leases, or else by their links to nodes. So one that
    /// is only cut off from the store still counts. Without the store or a node, nothing is known.
    pub fn live_gateways(&self) -> Option<BTreeSet<ProcessId>> {
        let (mut live, view) = (self.linked.borrow().clone(), self.view.borrow());
        live.extend(view.gateways().filter(|_| view.reachable).cloned());
        (!live.is_empty()).then_some(live)
    }

    /// The answer of a gateway's recorder, if it has one.
    pub async fn consult(
        &self,
        gateway: ProcessId,
        question: Bytes,
    ) -> Result<Option<Bytes>, ControlError> {
        let request = Request::Consult(question);
        let outcome = self.submit(|answer| Job::AskGateway(gateway, request, answer)).await?;
        typed::answer!(outcome, Reply::Consulted(answer) => answer)
    }

    /// Up to `limit` emergency and imminent peril calls in order of ID, from after `after`. It needs
    /// no store. A gateway that does not answer is left out, so that it hides no other's calls.
    pub async fn urgent_calls(&self, after: Option<CallId>, limit: usize) -> Vec<CallId> {
        let ask = async |gateway| {
            let request = Request::ListUrgent(after.clone(), limit);
            match self.submit(|answer| Job::AskGateway(gateway, request, answer)).await {
                Ok(Ok(Reply::Calls(calls))) => calls,
                _ => Vec::new(),
            }
        };
        let all = join_all(self.gateways().into_iter().map(ask)).await;
        all.into_iter().flatten().collect::<BTreeSet<_>>().into_iter().take(limit).collect()
    }

    /// Counts the cluster's calls.
    pub async fn count_calls(&self) -> Result<CallCounts, ControlError> {
        self.submit(Job::CallCounts).await
    }

    /// Has the nodes of this name hand their calls over and take no more, or take calls again. Says
    /// whether there is such a node.
    pub async fn drain(&self, node: ProcessId, on: bool) -> Result<bool, ControlError> {
        self.submit(|answer| Job::DrainNode(node, on, answer)).await?
    }

    /// Has a gateway's calls moved to the other gateways, and gives it no new ones; or lets it take
    /// calls again. Says whether there is such a gateway.
    pub async fn drain_gateway(&self, gateway: ProcessId, on: bool) -> Result<bool, ControlError> {
        self.submit(|answer| Job::DrainGateway(gateway, on, answer)).await?
    }

    /// Whether this gateway converts voice between codecs at all.
    pub fn converts(&self) -> bool {
        self.converters.limit > 0
    }

    /// Whether it could do so for one more call.
    pub fn has_room_to_convert(&self) -> bool {
        self.converters.has_room()
    }

    /// Whether no command is under way.
    pub fn is_idle(&self) -> bool {
        self.room.available_permits() == MAX_COMMANDS
    }

    /// The events that came before [`history`](Self::history), in the calls in which someone was
    /// talking when this gateway took over from another.
    pub fn inherited_history(&self) -> Arc<[(SystemTime, Event)]> {
        Arc::clone(&self.inherited)
    }

    /// What goes into the history of this gateway's own calls from now on, each with its time.
    pub fn history(&self) -> broadcast::Receiver<Box<(SystemTime, Event)>> {
        self.history.subscribe()
    }

    async fn submit<T>(
        &self,
        job: impl FnOnce(oneshot::Sender<T>) -> Job,
    ) -> Result<T, ControlError> {
        let busy = || ControlError::Unavailable(format!("{MAX_COMMANDS} requests are under way"));
        let stopping = || ControlError::Unavailable("the gateway is stopping".into());
        let permit = Arc::clone(&self.room).try_acquire_owned().map_err(|_| busy())?;
        let (answer, answered) = oneshot::channel();
        self.jobs.send((job(answer), permit)).map_err(|_| stopping())?;
        answered.await.map_err(|_| stopping())
    }

    /// Up to `limit` calls in order of ID, from after `after`, and where the next page starts.
    pub async fn list(
        &self,
        after: Option<&CallId>,
        limit: usize,
    ) -> Result<(Vec<Listing>, Option<CallId>), ControlError> {
        self.await_refill().await;
        self.store.list(after, limit).await.map_err(|_| ControlError::no_store())
    }

    /// The calls that this gateway carries, whatever the store has.
    pub async fn own_calls(&self) -> Result<Vec<CallId>, ControlError> {
        self.await_refill().await;
        self.submit(Job::OwnCalls).await
    }

    /// Waits while the nodes may still be putting back calls that the store has lost.
    async fn await_refill(&self) {
        let _ =
            timeout(COMMAND_TIME, self.pending_refills.clone().wait_for(|count| *count == 0)).await;
    }

    /// The events of all calls from now on. A reader that falls behind is told how many it missed.
    pub fn events(&self) -> broadcast::Receiver<Arc<Event>> {
        self.events.subscribe()
    }

    /// Follows whether a call can be created.
    pub fn readiness(&self) -> watch::Receiver<bool> {
        self.ready.clone()
    }

    /// Follows the cluster as the store describes it.
    pub fn membership(&self) -> watch::Receiver<View> {
        self.view.clone()
    }
}
