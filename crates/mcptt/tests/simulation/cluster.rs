//! A gateway, its standby and its nodes, each a `LocalSet` that can be frozen or dropped.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::link::Security;
use mcptt_cluster::table::Tables;
use mcptt_gateway::{Gateway, Standby};
use mcptt_node::Node;
use mcptt_proto::control::{Command, Outcome};
use mcptt_proto::{CallId, Instance, Process};
use parking_lot::Mutex;
use prometheus::{Registry, TextEncoder};
use tokio::sync::{mpsc, oneshot};
use tokio::task::{JoinHandle, LocalSet, spawn_local};
use tokio::time::sleep;

use crate::network::{Network, Port};
use crate::store::{Client, Server};

pub(crate) const NODES: usize = 3;
pub(crate) const GATEWAY: usize = NODES;
pub(crate) const STANDBY: usize = NODES + 1;
pub(crate) const TICK: Duration = Duration::from_millis(20);

pub(crate) struct Running {
    tasks: LocalSet,
    pub(crate) frozen: bool,
    /// Tells a node to drain.
    pub(crate) stop: Option<oneshot::Sender<()>>,
}

pub(crate) struct Cluster {
    random: fastrand::Rng,
    fenced: bool,
    gateway_metrics: Registry,
    pub(crate) processes: [Option<Running>; NODES + 2],
    pub(crate) gateway: Option<Rc<Gateway>>,
    /// Those of the gateway that was last started.
    pub(crate) tables: Tables,
    /// The standby, once it has taken over.
    successor: Option<oneshot::Receiver<(Gateway, Registry)>>,
    pub(crate) network: Arc<Mutex<Network>>,
    pub(crate) store: Arc<Mutex<Server>>,
}

impl Cluster {
    pub(crate) fn start(mut random: fastrand::Rng, fenced: bool) -> Self {
        let store = Server {
            random: random.fork(),
            data: Arc::default(),
            connection: 0,
            cut: [].into(),
            max_delay_ms: 2,
        };
        let store = Arc::new(Mutex::new(store));
        let mut cluster = Self {
            tables: Client(store.clone(), GATEWAY).tables(),
            network: Arc::new(Network::new(random.fork()).into()),
            random,
            fenced,
            processes: Default::default(),
            gateway: None,
            successor: None,
            gateway_metrics: Registry::new(),
            store,
        };
        cluster.start_gateway();
        (0..NODES).for_each(|node| cluster.start_node(node));
        cluster
    }

    fn identity(&mut self, name: &str) -> Process {
        Process { id: name.parse().unwrap(), instance: Instance(self.random.u64(..)) }
    }

    fn gateway_config(&mut self) -> mcptt_gateway::Config {
        let (me, ip) = (self.identity("gateway"), [127, 0, 0, 1].into());
        let mut config = mcptt_gateway::Config::new(me, "link".into(), ip, "2-9".parse().unwrap());
        config.unfenced = !self.fenced;
        config
    }

    pub(crate) fn start_gateway(&mut self) {
        let config = self.gateway_config();
        let (tasks, (accept, links)) = (LocalSet::new(), mpsc::channel(16));
        self.network.lock().gateway = Some(accept);
        let udp = Port(self.network.clone(), GATEWAY);
        self.tables = Client(self.store.clone(), GATEWAY).tables();
        let _context = tasks.enter();
        self.gateway_metrics = Registry::new();
        self.gateway = Some(Rc::new(Gateway::start(
            config,
            self.tables.clone(),
            links,
            Security::within_process(),
            Arc::new(udp),
            &self.gateway_metrics,
        )));
        self.processes[GATEWAY] = Some(Running { tasks, frozen: false, stop: None });
    }

    /// Starts a standby, which takes over as soon as it parts from the gateway. Returns its tables.
    pub(crate) fn start_standby(&mut self) -> Tables {
        let (config, port) = (self.gateway_config(), Port(self.network.clone(), STANDBY));
        let (ours, theirs) = port.connection();
        {
            let _context = self.processes[GATEWAY].as_ref().unwrap().tasks.enter();
            self.gateway.as_ref().unwrap().serve_standby(theirs);
        }
        let tables = Client(self.store.clone(), GATEWAY).tables();
        let own_tables = tables.clone();
        let (tasks, (promote, successor)) = (LocalSet::new(), oneshot::channel());
        tasks.spawn_local(async move {
            let metrics = Registry::new();
            let standby = Standby::start(config, own_tables, Arc::new(port.clone()), &metrics);
            standby.follow(ours, || ()).await;
            let (accept, links) = mpsc::channel(16);
            port.0.lock().gateway = Some(accept);
            drop(promote.send((standby.take_over(links, Security::within_process()), metrics)));
        });
        self.successor = Some(successor);
        self.processes[STANDBY] = Some(Running { tasks, frozen: false, stop: None });
        tables
    }

    pub(crate) fn start_node(&mut self, number: usize) {
        let mut config = mcptt_node::Config::new(self.identity(&format!("node-{number}")));
        config.unfenced = !self.fenced;
        let (store, dialer) =
            (Client(self.store.clone(), number), Port(self.network.clone(), number));
        let (tasks, (stop, stopped)) = (LocalSet::new(), oneshot::channel());
        let _context = tasks.enter();
        let node = Node::start(
            config,
            Arc::new(store),
            Arc::new(dialer),
            Security::within_process(),
            &Registry::new(),
        );
        spawn_local(async move {
            if stopped.await.is_ok() {
                node.drain().await;
            }
        });
        self.processes[number] = Some(Running { tasks, frozen: false, stop: Some(stop) });
    }

    /// What the gateway has dropped, and why.
    pub(crate) fn drops(&self) -> String {
        let text = TextEncoder::new().encode_to_string(&self.gateway_metrics.gather()).unwrap();
        let counts = text.lines().filter_map(|it| it.strip_prefix("mcptt_packets_dropped_total"));
        counts.filter(|it| !it.ends_with(" 0")).collect()
    }

    pub(crate) fn kill_gateway(&mut self) {
        self.gateway = None;
        self.processes[GATEWAY] = None;
    }

    pub(crate) fn hand_over(&mut self) {
        let gateway = self.gateway.take().unwrap();
        let tasks = &self.processes[GATEWAY].as_ref().unwrap().tasks;
        tasks.spawn_local(async move {
            assert!(gateway.has_successor().await);
            gateway.hand_over().await;
            std::future::pending::<()>().await;
        });
    }

    pub(crate) fn freeze_gateway(&mut self) {
        self.gateway = None;
        self.processes[GATEWAY].as_mut().unwrap().frozen = true;
    }

    pub(crate) fn submit(&self, call: &CallId, command: Command) -> JoinHandle<Outcome> {
        let (control, call) = (self.gateway.as_ref().unwrap().control(), call.clone());
        tokio::spawn(async move { control.execute(&call, command).await })
    }

    /// Runs the processes until `task` is done.
    pub(crate) async fn finish<T>(&mut self, task: JoinHandle<T>) -> T {
        while !task.is_finished() {
            self.tick().await;
        }
        task.await.unwrap()
    }

    pub(crate) async fn pass(&mut self, millis: u64) {
        for _ in 0..millis / TICK.as_millis() as u64 {
            self.tick().await;
        }
    }

    /// Runs the processes for one [`TICK`].
    pub(crate) async fn tick(&mut self) {
        let mut tick = pin!(sleep(TICK));
        poll_fn(|context| {
            for process in self.processes.iter_mut().flatten().filter(|it| !it.frozen) {
                let _ = Pin::new(&mut process.tasks).poll(context);
            }
            tick.as_mut().poll(context)
        })
        .await;
        if let Some((gateway, metrics)) = self.successor.as_mut().and_then(|it| it.try_recv().ok())
        {
            // A gateway that has been replaced never sends again.
            self.processes[GATEWAY] = self.processes[STANDBY].take();
            (self.gateway, self.gateway_metrics) = (Some(Rc::new(gateway)), metrics);
        }
    }
}
