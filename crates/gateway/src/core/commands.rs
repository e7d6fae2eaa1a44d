//! Getting signalling's commands to a call's owner, through whichever gateway carries the call.

use std::cmp::Reverse;
use std::rc::Rc;
use std::time::Duration;

use mcptt_cluster::control::{Command, ControlError, Outcome, Reply};
use mcptt_cluster::link::{Relayed, Request, ToNode};
use mcptt_cluster::placement::gateway_rank;
use mcptt_cluster::{CallId, ProcessId};
use mcptt_floor::{Settings, Urgency};
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};
use tokio::task::spawn_local;
use tokio::time::{sleep, timeout};

use super::held::Pending;
use super::links::NodeLink;
use super::orphans::{Cause, Search};
use super::{Core, Owner, State};
use crate::control::Job;

/// Long enough to ride out the takeover of a frozen node, twice.
const DEADLINE: Duration = Duration::from_secs(4);
const RETRY_AFTER: Duration = Duration::from_millis(25);

impl Core {
    pub(super) async fn take_jobs(
        self: Rc<Self>,
        mut jobs: mpsc::UnboundedReceiver<(Job, OwnedSemaphorePermit)>,
    ) {
        while let Some((job, permit)) = jobs.recv().await {
            let core = Rc::clone(&self);
            // Whoever asked may have gone, which changes nothing here.
            spawn_local(async move {
                match job {
                    Job::Execute(call, command, asker) => {
                        drop(asker.send(core.execute(&call, command).await))
                    }
                    Job::Census(asker) => drop(asker.send(core.census().await)),
                    Job::Drain(node, on, asker) => drop(asker.send(core.drain(&node, on))),
                }
                drop(permit);
            });
        }
    }

    pub(super) async fn execute(&self, call: &CallId, command: Command) -> Outcome {
        let mut request =
            Request { call: call.clone(), command, repeated: false, create_here: false };
        let attempts = async {
            loop {
                match self.attempt(&mut request).await {
                    Err(ControlError::InTransit) => sleep(RETRY_AFTER).await,
                    Err(ControlError::NoSuchCall)
                        if request.repeated && request.command == Command::Delete =>
                    {
                        return Ok(Reply::Done);
                    }
                    outcome => return outcome,
                }
            }
        };
        let late = "the call's owner did not answer in time, and may or may not have acted";
        timeout(DEADLINE, attempts).await.unwrap_or(Err(ControlError::Unavailable(late.into())))
    }

    async fn attempt(&self, request: &mut Request) -> Outcome {
        let me = &self.config.process.id;
        let mut gateways = self.gateways();
        gateways.sort_by_cached_key(|gateway| Reverse(gateway_rank(&request.call, gateway)));
        request.create_here = false;
        for gateway in [me].into_iter().chain(gateways.iter().filter(|gateway| *gateway != me)) {
            match self.ask(gateway, request).await {
                Err(ControlError::NoSuchCall) => {}
                outcome => return outcome,
            }
        }
        if matches!(request.command, Command::Create(_)) {
            request.create_here = true;
            for gateway in &gateways {
                match self.ask(gateway, request).await {
                    Err(error) if error == congested() => {}
                    outcome => return outcome,
                }
            }
            return Err(congested());
        }
        // Its gateway may be restarting, or gone.
        match self.store.exists(&request.call).await {
            Ok(true) => Err(ControlError::InTransit),
            Err(_) if self.state().nodes.is_empty() => Err(ControlError::no_store()),
            _ => Err(ControlError::NoSuchCall),
        }
    }

    /// This gateway, and those that some node can reach for it.
    fn gateways(&self) -> Vec<ProcessId> {
        let state = self.state();
        let others = state.nodes.values().flat_map(|node| &node.gateways);
        let mut gateways: Vec<_> = others.chain([&self.config.process.id]).cloned().collect();
        gateways.sort();
        gateways.dedup();
        gateways
    }

    async fn ask(&self, gateway: &ProcessId, request: &mut Request) -> Outcome {
        if *gateway == self.config.process.id {
            return self.run_here(request.clone()).await;
        }
        let (ticket, (asker, answer)) = (self.ticket(), oneshot::channel());
        if let Some(node) = self.state().nodes.values_mut().find(|it| it.gateways.contains(gateway))
        {
            let command = request.command.clone().for_revision(self.revision.get())?;
            let relayed = Relayed::Request(
                ticket,
                Request { command, call: request.call.clone(), ..*request },
            );
            node.sender.send(&ToNode::Relay(gateway.clone(), relayed));
            node.relays.insert(ticket, (gateway.clone(), asker));
        } else {
            return Err(ControlError::InTransit);
        }
        answer.await.unwrap_or_else(|_| {
            request.repeated = true;
            Err(ControlError::InTransit)
        })
    }

    pub(super) fn handle_relayed(
        self: &Rc<Self>,
        node: &mut NodeLink,
        from: ProcessId,
        relayed: Relayed,
    ) {
        match relayed {
            Relayed::Reply(ticket, outcome) => {
                node.relays.remove(&ticket).map(|(_, asker)| asker.send(outcome));
            }
            // The other gateway bounds how many of these it has under way.
            Relayed::Request(ticket, request) => {
                let (core, sender) = (Rc::clone(self), node.sender.clone());
                spawn_local(async move {
                    let outcome = timeout(DEADLINE, core.run_here(request)).await;
                    let outcome = outcome.unwrap_or(Err(ControlError::InTransit));
                    sender.send(&ToNode::Relay(from, Relayed::Reply(ticket, outcome)));
                });
            }
        }
    }

    async fn run_here(&self, request: Request) -> Outcome {
        self.hand_in(request)?.await.unwrap_or(Err(ControlError::InTransit))
    }

    fn hand_in(&self, request: Request) -> Result<oneshot::Receiver<Outcome>, ControlError> {
        let Request { call: id, command, repeated, create_here } = request;
        // A node would not answer a command that it does not know.
        let command = command.for_revision(self.revision.get())?;
        let state = &mut *self.state();
        if let (Command::Create(settings), true) = (&command, create_here)
            && !state.calls.contains_key(&id)
        {
            self.conceive(state, &id, settings)?;
        }
        if let Command::Recall(past, ended) = command {
            let (history, (asker, answer)) = (self.history.borrow(), oneshot::channel());
            let known = state.calls.contains_key(&id) || ended && history.knows(&id);
            let _ = asker
                .send(known.then(|| history.recall(&id, past)).ok_or(ControlError::NoSuchCall));
            return Ok(answer);
        }
        // Until a node has created it, the name may yet turn out to be another gateway's call.
        let call = state.calls.get_mut(&id).filter(|call| create_here || !call.is_unborn());
        let call = call.ok_or(ControlError::NoSuchCall)?;
        let (ticket, (asker, answer)) = (self.ticket(), oneshot::channel());
        if let Command::OfferPorts(ip, rank) = command {
            let _ = asker.send(self.offer_ports(&state.ports, &id, ip, rank).map(Reply::Ports));
            return Ok(answer);
        }
        let pending = call.held.keep(ticket, Pending { command, repeated, asker })?;
        if matches!(call.owner, Owner::Attached(..)) {
            let report = pending.report(ticket);
            call.report(report);
        }
        Ok(answer)
    }

    /// Asks the best node to create a call. The command itself waits until that node attaches.
    fn conceive(
        &self,
        state: &mut State,
        id: &CallId,
        settings: &Settings,
    ) -> Result<(), ControlError> {
        let limit = self.config.max_calls;
        if state.calls.len() >= limit {
            return Err(ControlError::Limit(format!("a gateway has at most {limit} calls")));
        }
        if settings.urgency == Urgency::Normal && self.media.is_congested() {
            return Err(congested());
        }
        let best = state.ranked(id).into_iter().next();
        let (link, node) = best.ok_or(ControlError::Unavailable("no node is linked".into()))?;
        node.sender.send(&ToNode::Create(id.clone(), settings.clone().into()));
        let owner = Owner::Sought(Search::new(Cause::Creation, Some(link)));
        state.calls.insert(id.clone(), self.new_call(id, owner));
        state.ownerless.insert(id.clone());
        Ok(())
    }
}

fn congested() -> ControlError {
    ControlError::Unavailable("the gateway is forwarding all the voice that it can".into())
}
