//! The handle through which signalling fronts drive calls, from any thread.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use futures_util::future::join_all;
use mcptt_cluster::membership::View;
use mcptt_cluster::store::{Listing, Store};
use mcptt_proto::{CallId, ProcessId};
use mcptt_proto::control::{Negotiated, Command, ControlError, Event, Outcome, Past, Reply};
use mcptt_proto::frames::GatewayStatus;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, broadcast, mpsc, oneshot, watch};
use tokio::time::timeout;

use crate::core::{COMMAND_TIME, Stamped};
use crate::media::Converters;

/// The most commands under way through one gateway.
const MAX_COMMANDS: usize = 4096;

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
    /// A command that is about a gateway, and no one call.
    AskGateway(ProcessId, Command, oneshot::Sender<Outcome>),
    CallCounts(oneshot::Sender<CallCounts>),
    OwnCalls(oneshot::Sender<Vec<CallId>>),
    DrainNode(ProcessId, bool, oneshot::Sender<Result<bool, ControlError>>),
    DrainGateway(ProcessId, bool, oneshot::Sender<Result<bool, ControlError>>),
}

/// Why a gateway refuses a new call that another gateway may take.
pub(crate) fn congested() -> ControlError {
    ControlError::Unavailable("the gateway is forwarding all the voice that it can".into())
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
    pub(crate) view: watch::Receiver<View>,
    pub(crate) id: ProcessId,
    pub(crate) converters: Arc<Converters>,
    pub(crate) check_merge: fn(&Negotiated, &Negotiated) -> Result<(), String>,
}

impl CallControl {
    pub(crate) fn room() -> Arc<Semaphore> {
        Arc::new(Semaphore::new(MAX_COMMANDS))
    }

    /// Carries out a command, waiting out any takeover. It ends within a few seconds.
    pub async fn execute(&self, call: &CallId, command: Command) -> Outcome {
        match &command {
            Command::SetUrgency(urgency, id) => self.set_urgency(call, *urgency, id.clone()).await,
            Command::RequestFloor(id, ..) => self.request_floor(call, &id.clone(), command).await,
            Command::Admit(_, _, admission) => {
                self.check_newcomer(call, &admission.negotiated).await?;
                self.send(call, command).await
            }
            _ => self.send(call, command).await,
        }
    }

    /// Gives a command to this one call.
    pub(crate) async fn send(&self, call: &CallId, command: Command) -> Outcome {
        self.submit(|answer| Job::Execute(call.clone(), command, answer)).await?
    }

    /// This gateway, and the others that hold a lease.
    pub fn gateways(&self) -> BTreeSet<ProcessId> {
        self.view.borrow().gateways().chain([&self.id]).cloned().collect()
    }

    /// The answer of a gateway's recorder, if it has one.
    pub async fn consult(
        &self,
        gateway: ProcessId,
        question: Bytes,
    ) -> Result<Option<Bytes>, ControlError> {
        let command = Command::Consult(question);
        match self.submit(|answer| Job::AskGateway(gateway, command, answer)).await?? {
            Reply::Consulted(answer) => Ok(answer),
            _ => Err(ControlError::Crashed),
        }
    }

    /// Up to `limit` emergency and imminent peril calls in order of ID, from after `after`. It needs
    /// no store. A gateway that does not answer is left out, so that it hides no other's calls.
    pub async fn urgent_calls(&self, after: Option<CallId>, limit: usize) -> Vec<CallId> {
        let ask = async |gateway| {
            let command = Command::ListUrgent(after.clone(), limit);
            match self.submit(|answer| Job::AskGateway(gateway, command, answer)).await {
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
        self.converters.limit() > 0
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

    /// What is remembered of a call, even if it has ended.
    pub async fn recall(&self, call: &CallId, past: Past) -> Outcome {
        match self.execute(call, Command::Recall(past, false)).await {
            Err(ControlError::NoSuchCall) => self.execute(call, Command::Recall(past, true)).await,
            outcome => outcome,
        }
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
        let _ = timeout(COMMAND_TIME, self.pending_refills.clone().wait_for(|pending_refills| *pending_refills == 0)).await;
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

    /// The cluster's store.
    pub fn store(&self) -> Arc<dyn Store> {
        Arc::clone(&self.store)
    }
}
