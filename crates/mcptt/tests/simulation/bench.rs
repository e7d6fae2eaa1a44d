//! One gateway and one node on virtual time, with no radios of their own, for scripted tests.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::link::Security;
use mcptt_floor::Profile;
use mcptt_gateway::Gateway;
use mcptt_node::Node;
use mcptt_proto::control::{
    Amendment, Command, ControlError, Endpoints, Join, Negotiated, Outcome, Reply, Transport,
};
use mcptt_proto::{Instance, Process};
use parking_lot::Mutex;
use prometheus::Registry;
use tokio::sync::mpsc;
use tokio::task::LocalSet;
use tokio::time::sleep;

use crate::network::{Network, Port};
use crate::store::{Client, Server};

pub(crate) const PAIRS: usize = 4;

pub(crate) struct Bench {
    pub(crate) gateway: Gateway,
    pub(crate) network: Arc<Mutex<Network>>,
    /// The node is its process 0, and the gateway 1.
    pub(crate) store: Arc<Mutex<Server>>,
    pub(crate) metrics: Registry,
    _node: Node,
}

pub(crate) fn process(name: &str, instance: u64) -> Process {
    Process { id: name.parse().unwrap(), instance: Instance(instance) }
}

/// A participant on 127.0.0.2, with voice on `port` and floor control on the next.
pub(crate) fn transport(port: u16) -> Transport {
    let mut transport = Transport::default();
    (transport.media, transport.floor) = (Some(at(port)), Some(at(port + 1)));
    transport
}

/// A participant and its user, both named for its [`transport`]'s port.
pub(crate) fn joining(port: u16) -> Join {
    Join::new(port.to_string().parse().unwrap(), Profile::new(port.to_string()), transport(port))
}

pub(crate) fn at(port: u16) -> SocketAddr {
    SocketAddr::from(([127, 0, 0, 2], port))
}

pub(crate) async fn pass(millis: u64) {
    sleep(Duration::from_millis(millis)).await;
}

impl Bench {
    /// Runs `script` once the call `fire` exists.
    pub(crate) fn run(script: impl AsyncFnOnce(&Self)) {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        LocalSet::new().block_on(&runtime.unwrap(), async {
            let bench = Self::start();
            pass(500).await;
            bench.execute(Command::Create(Box::default())).await.unwrap();
            script(&bench).await;
        });
    }

    fn start() -> Self {
        let (mut random, (accept, links)) = (fastrand::Rng::with_seed(0), mpsc::channel(16));
        let network = Arc::new(Mutex::new(Network::new(random.fork())));
        network.lock().gateway = Some(accept);
        let server =
            Server { random, data: Arc::default(), connection: 0, cut: [].into(), max_delay_ms: 2 };
        let (store, metrics) = (Arc::new(Mutex::new(server)), Registry::new());
        let client = |number| Client(store.clone(), number);
        let port = |number| Arc::new(Port(network.clone(), number));

        let (ip, ports) = ([127, 0, 0, 1].into(), format!("2-{}", 1 + 2 * PAIRS).parse().unwrap());
        let config = mcptt_gateway::Config::new(process("gateway", 1), "link".into(), ip, ports);
        let gateway = Gateway::start(
            config,
            client(1).tables(),
            links,
            Security::within_process(),
            port(1),
            &metrics,
        );
        let config = mcptt_node::Config::new(process("node", 2));
        let _node =
            Node::start(config, Arc::new(client(0)), port(0), Security::within_process(), &metrics);
        Self { gateway, network, store, metrics, _node }
    }

    pub(crate) async fn execute(&self, command: Command) -> Outcome {
        self.gateway.control().execute(&"fire".parse().unwrap(), command).await
    }

    /// Adds the participant that is [`joining`] at this port.
    pub(crate) async fn admit(
        &self,
        port: u16,
        fill: impl FnOnce(&mut Join),
    ) -> Result<Endpoints, ControlError> {
        let mut join = joining(port);
        fill(&mut join);
        self.place(Command::Join(join.into())).await
    }

    /// Amends the participant that was admitted at `name`, to be at `port`.
    pub(crate) async fn amend(
        &self,
        (name, port): (u16, u16),
        revision: u64,
        fill: impl FnOnce(&mut Negotiated),
    ) -> Result<Endpoints, ControlError> {
        let mut negotiated = Negotiated { revision, ..Negotiated::default() };
        fill(&mut negotiated);
        let Join { id, .. } = joining(name);
        let change =
            Amendment { id, transport: transport(port), negotiated, profile: None, voice: None };
        self.place(Command::Amend(change.into())).await
    }

    async fn place(&self, command: Command) -> Result<Endpoints, ControlError> {
        let Reply::Participant(view, _) = self.execute(command).await? else { panic!() };
        Ok(view.local.unwrap())
    }

    /// Lets things settle, and takes what has been sent to `port`. The rest is thrown away.
    pub(crate) async fn sent_to(&self, port: u16) -> Vec<Vec<u8>> {
        pass(100).await;
        let all = std::mem::take(&mut self.network.lock().datagrams);
        all.into_iter().filter(|(to, _)| *to == at(port)).map(|(_, datagram)| datagram).collect()
    }

    pub(crate) fn dropped(&self, reason: &str) -> f64 {
        let families = self.metrics.gather();
        let family = families.iter().find(|it| it.name() == "mcptt_packets_dropped_total").unwrap();
        let series = family.get_metric().iter().find(|it| it.get_label()[0].value() == reason);
        series.unwrap().get_counter().get_value()
    }
}
