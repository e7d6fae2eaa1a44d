//! All the tables of one gateway, and the copies of their rows that do not go by way of the store.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Weak};
use std::time::{SystemTime, UNIX_EPOCH};

use mcptt_proto::frames::RowCopy;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{broadcast, watch};

use super::{Record, Table};
use crate::store::{Store, Vault};

/// Urgent rows that may wait to be passed on. The store still gets those that are over.
const MAX_URGENT: usize = 1024;

/// Gives the microseconds since 1970.
pub type WallClock = Arc<dyn Fn() -> u64 + Send + Sync>;

/// Opens tables in one store.
#[derive(Clone)]
pub struct Tables {
    runtime: Handle,
    site: Arc<Site>,
    opened: Arc<Mutex<BTreeMap<&'static str, Arc<dyn AnyTable>>>>,
}

pub(super) struct Site {
    pub(super) store: Arc<dyn Store>,
    pub(super) vault: Option<Vault>,
    pub(super) wall: WallClock,
    /// It writes nothing to the store.
    pub(super) is_standby: AtomicBool,
    pub(super) urgent: broadcast::Sender<RowCopy>,
    mirrors: Mutex<Vec<Weak<Mirror>>>,
}

/// A table, whatever it holds.
pub(super) trait AnyTable: Any + Send + Sync {
    fn take(&self, copy: RowCopy);
    /// What the store may lack.
    fn unstored(&self) -> Vec<RowCopy>;
    fn loaded(&self) -> watch::Receiver<bool>;
}

/// The way to one standby. It is sent each change for as long as this is kept.
pub struct Mirror {
    send: Box<dyn Fn(RowCopy) + Send + Sync>,
    sent: AtomicU64,
    taken: watch::Sender<u64>,
}

impl Mirror {
    pub(super) fn send(&self, copy: RowCopy) {
        self.sent.fetch_add(1, SeqCst);
        (self.send)(copy);
    }

    /// The standby has taken one more.
    pub fn note_taken(&self) {
        self.taken.send_modify(|count| *count += 1);
    }
}

impl Site {
    pub(super) fn mirrors(&self) -> Vec<Arc<Mirror>> {
        self.mirrors.lock().iter().filter_map(Weak::upgrade).collect()
    }

    /// Waits until the standbys have all that they have been sent, or have gone.
    pub(super) async fn until_mirrored(&self) {
        let awaited =
            self.mirrors().into_iter().map(|it| (it.sent.load(SeqCst), it.taken.subscribe()));
        for (sent, mut taken) in awaited.collect::<Vec<_>>() {
            let _ = taken.wait_for(|taken| *taken >= sent).await;
        }
    }
}

impl Tables {
    /// Tables that are followed on this `runtime`. A `vault` seals their records.
    pub fn new(runtime: Handle, store: Arc<dyn Store>, vault: Option<Vault>) -> Self {
        let wall =
            || SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as u64;
        Self::with_clock(runtime, store, vault, Arc::new(wall))
    }

    /// The same, on a host whose clock is `wall`.
    pub fn with_clock(
        runtime: Handle,
        store: Arc<dyn Store>,
        vault: Option<Vault>,
        wall: WallClock,
    ) -> Self {
        let (urgent, is_standby) = (broadcast::Sender::new(MAX_URGENT), false.into());
        let site = Site { store, vault, wall, is_standby, urgent, mirrors: Mutex::default() };
        Self { runtime, site: site.into(), opened: Arc::default() }
    }

    /// The same tables. Those that are opened through the result are followed on this `runtime`.
    pub fn on(&self, runtime: Handle) -> Self {
        Self { runtime, ..self.clone() }
    }

    /// Where they are followed.
    pub fn runtime(&self) -> &Handle {
        &self.runtime
    }

    /// Where they are stored.
    pub fn store(&self) -> &Arc<dyn Store> {
        &self.site.store
    }

    /// What seals them.
    pub fn vault(&self) -> Option<&Vault> {
        self.site.vault.as_ref()
    }

    /// One of them, which is followed from the first time that it is asked for.
    pub fn open<T: Record>(&self) -> Table<T> {
        let mut tables = self.opened.lock();
        let table = tables.entry(T::TABLE.name()).or_insert_with(|| {
            let table = Table::<T>::new(Arc::clone(&self.site));
            self.runtime.spawn(table.clone().keep_reading());
            self.runtime.spawn(table.clone().keep_writing());
            Arc::new(table)
        });
        (&**table as &dyn Any).downcast_ref().cloned().expect("a table has one type of record")
    }

    /// Waits until all that are open have been read.
    pub async fn until_loaded(&self) {
        for table in self.all() {
            let _ = table.loaded().wait_for(|is_loaded| *is_loaded).await;
        }
    }

    /// A standby reads the store, but leaves writing to the active gateway.
    pub fn set_standby(&self, is_standby: bool) {
        self.site.is_standby.store(is_standby, SeqCst);
    }

    /// Has `send` give a standby what the store may lack, and then each change.
    pub fn mirror(&self, send: impl Fn(RowCopy) + Send + Sync + 'static) -> Arc<Mirror> {
        let mirror =
            Arc::new(Mirror { send: Box::new(send), sent: 0.into(), taken: watch::Sender::new(0) });
        let mut mirrors = self.site.mirrors.lock();
        mirrors.retain(|it| it.strong_count() > 0);
        mirrors.push(Arc::downgrade(&mirror));
        drop(mirrors);
        self.all().iter().flat_map(|table| table.unstored()).for_each(|copy| mirror.send(copy));
        mirror
    }

    /// The changes to [urgent](Record::IS_URGENT) tables that are made here from now on.
    pub fn urgent_rows(&self) -> broadcast::Receiver<RowCopy> {
        self.site.urgent.subscribe()
    }

    /// Takes a row from the active gateway, or an urgent one from another.
    pub fn take(&self, copy: RowCopy) {
        let table = self.opened.lock().get(&*copy.table).cloned();
        table.inspect(|table| table.take(copy));
    }

    fn all(&self) -> Vec<Arc<dyn AnyTable>> {
        self.opened.lock().values().cloned().collect()
    }
}
