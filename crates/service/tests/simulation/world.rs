//! The processes of one simulation.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use async_trait::async_trait;
use mcptt_cluster::link::{Dialer, Security, Stream};
use mcptt_cluster::store::Vault;
use mcptt_cluster::table::Tables;
use mcptt_directory::{Directory, Sources};
use mcptt_documents::Identity;
use mcptt_gateway::{Config, Outlet};
use mcptt_node::Node;
use mcptt_proto::{Instance, Process};
use mcptt_service::{Admin, Alert, Credential, Device, Recipient, Service, Settings};
use parking_lot::Mutex;
use prometheus::Registry;
use tokio::runtime::{Builder, Handle};
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, LocalSet, spawn_local};
use tokio::time::{Instant, sleep};

use crate::air::{Air, News};
use crate::store::{Client, Server};

pub(crate) const FRONT: &str = "radio";
pub(crate) const GROUP: &str = "sip:all@x";
const REGISTRATION_TIME: Duration = Duration::from_secs(600);

pub(crate) fn member(number: usize) -> Identity {
    format!("sip:m{number}@x").parse().unwrap()
}

/// The document of a group whose members may all raise alerts.
pub(crate) fn document(members: usize) -> String {
    let entries: String = (0..members).map(|it| format!("<entry uri='{}'/>", member(it))).collect();
    format!(
        "<group xmlns='urn:oma:xml:poc:list-service' xmlns:cp='urn:ietf:params:xml:ns:common-policy' \
        xmlns:gi='urn:3gpp:ns:mcpttGroupInfo:1.0'><list-service uri='{GROUP}'><list>{entries}</list>\
        <cp:ruleset><cp:rule id='all'><cp:actions><gi:allow-MCPTT-emergency-alert>true\
        </gi:allow-MCPTT-emergency-alert></cp:actions></cp:rule></cp:ruleset></list-service></group>"
    )
}

pub(crate) async fn pass(milliseconds: u64) {
    sleep(Duration::from_millis(milliseconds)).await;
}

/// Each gateway's listener, by its name.
#[derive(Default)]
struct Network(Mutex<HashMap<String, mpsc::Sender<Stream>>>);

#[async_trait]
impl Dialer for Network {
    async fn dial(&self, address: &str) -> io::Result<Stream> {
        let listener = self.0.lock()[address].clone();
        listener.dial(address).await
    }
}

impl Outlet for Network {
    fn send(&self, _: u16, _: &[(SocketAddr, &[u8])]) -> usize {
        unreachable!("nobody is in a call")
    }
}

pub(crate) struct Gateway {
    pub(crate) service: Arc<Service>,
    /// The seconds by which its clock is ahead.
    pub(crate) ahead: Arc<AtomicI64>,
    tasks: JoinHandle<()>,
}

impl Gateway {
    pub(crate) fn process(&self) -> Process {
        self.service.settings.gateway.clone()
    }

    /// Registers a member's device, or renews that.
    pub(crate) fn register(&self, number: usize, id: &str) {
        let device = Device {
            user: member(number),
            front: FRONT.into(),
            id: id.into(),
            gateway: self.process().id,
            credential: Credential::new(mcptt_service::Proof::Vouched, 0),
            contact: "".into(),
        };
        self.service.devices.put(device, REGISTRATION_TIME).unwrap();
    }

    pub(crate) async fn raise(&self, number: usize) {
        let rights = self.service.rights(&self.service.person(member(number)), Some(GROUP));
        self.service.raise_alert(&rights.unwrap(), None, None).await.unwrap();
    }

    pub(crate) async fn cancel(&self, by: usize, number: usize) {
        let (by, group) = (self.service.person(member(by)), GROUP.parse().unwrap());
        self.service.cancel_alert(&by, &group, &member(number)).await.unwrap();
    }
}

pub(crate) struct World {
    pub(crate) store: Arc<Mutex<Server>>,
    pub(crate) air: Rc<RefCell<Air>>,
    pub(crate) random: fastrand::Rng,
    network: Arc<Network>,
    started: Instant,
}

impl World {
    pub(crate) fn run(seed: u64, script: impl AsyncFnOnce(&mut Self)) {
        fastrand::seed(seed);
        let runtime = Builder::new_current_thread().enable_time().start_paused(true).build();
        LocalSet::new().block_on(&runtime.unwrap(), async {
            let mut random = fastrand::Rng::with_seed(seed);
            let server = Server {
                random: random.fork(),
                data: Arc::default(),
                is_away: false,
                cut: Vec::new(),
            };
            let (store, air) = (Arc::new(server.into()), Rc::new(Air::new(random.fork()).into()));
            script(&mut Self {
                store,
                air,
                random,
                network: Arc::default(),
                started: Instant::now(),
            })
            .await;
        });
    }

    fn process(&mut self, name: &str) -> (Process, Arc<Client>) {
        let process =
            Process { id: name.parse().unwrap(), instance: Instance(self.random.u64(..)) };
        (process.clone(), Client(self.store.clone(), process).into())
    }

    /// With one, the gateways know of each other, and of alerts, without the store.
    pub(crate) fn node(&mut self) -> Node {
        let (me, store) = self.process("node");
        let (config, network) = (mcptt_node::Config::new(me), self.network.clone());
        Node::start(config, store, network, Security::within_process(), &Registry::new())
    }

    pub(crate) fn gateway(&mut self, name: &str) -> Gateway {
        self.gateway_with(name, &[FRONT], Sources::default())
    }

    pub(crate) fn gateway_with(
        &mut self,
        name: &str,
        fronts: &[&'static str],
        sources: Sources,
    ) -> Gateway {
        let ((me, store), registry) = (self.process(name), Registry::new());
        let (started, ahead) = (self.started, Arc::<AtomicI64>::default());
        let offset = Arc::clone(&ahead);
        let wall = Arc::new(move || {
            (1_800_000_000 + offset.load(SeqCst)) as u64 * 1_000_000
                + started.elapsed().as_micros() as u64
        });
        let tables = Tables::with_clock(Handle::current(), store, Some(Vault::new("s")), wall);
        let (tasks, (dialer, links)) = (LocalSet::new(), mpsc::channel(4));
        self.network.0.lock().insert(name.into(), dialer);

        let context = tasks.enter();
        let config =
            Config::new(me.clone(), name.into(), [127, 0, 0, 1].into(), "2-3".parse().unwrap());
        let (security, outlet) = (Security::within_process(), self.network.clone());
        let control = mcptt_gateway::Gateway::start(
            config,
            tables.clone(),
            links,
            security,
            outlet,
            &registry,
        )
        .control();
        let directory =
            Directory::start(sources, me.clone(), tables.clone(), control.membership(), &registry);
        let settings = Settings {
            gateway: me.clone(),
            fronts: fronts.into(),
            admin: Admin::Local,
            ring_time: Duration::from_secs(30),
            protect_floor: false,
            protect_media: false,
            guest_call: None,
        };
        let service = Service::start(settings, directory.unwrap(), &control, &tables, &registry);
        if fronts.contains(&FRONT) {
            let (service, air) = (Arc::clone(&service), Rc::clone(&self.air));
            let tell =
                async move |to: &Recipient, alert: &Alert| Air::tell(&air, &me.id, to, alert).await;
            spawn_local(async move { service.deliver(FRONT, false, tell).await });
        }
        drop(context);
        Gateway { service, ahead, tasks: spawn_local(tasks) }
    }

    /// Its tables' tasks run on, but nothing hears of them again.
    pub(crate) fn kill(&self, gateway: Gateway) {
        self.store.lock().cut.push(gateway.process());
        gateway.tasks.abort();
    }

    /// Makes the group, and gives each member a device that is named by its number, at these in turn.
    pub(crate) async fn populate(&self, gateways: &[&Gateway], members: usize) {
        pass(500).await;
        let directory = &gateways[0].service.directory;
        directory
            .put_group(
                GROUP.parse().unwrap(),
                document(members).into(),
                false,
                Default::default(),
                Default::default(),
            )
            .await
            .unwrap();
        (0..members).for_each(|it| gateways[it % gateways.len()].register(it, &it.to_string()));
        pass(3000).await;
    }

    /// What a device has heard of the alert of the member with this number.
    pub(crate) fn heard(&self, device: impl ToString, number: usize) -> Vec<News> {
        self.air
            .borrow()
            .heard
            .get(&(device.to_string(), member(number)))
            .cloned()
            .unwrap_or_default()
    }
}
