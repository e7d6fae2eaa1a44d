//! The store of `mcptt serve`. One contract test holds it and the Redis scripts to the same rules.

mod tables;

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;
use std::time::Duration;

use async_trait::async_trait;
use mcptt_proto::{CallId, Delta, FencingToken, Image, Process, ProcessId};
use parking_lot::Mutex;
use tokio::time::Instant;

use self::tables::MemoryTables;
use super::disk::Disk;
use super::{
    Claim, Claimed, Creation, Header, Lease, Listing, Renewal, Store, StoreError, TOMBSTONES,
    Written,
};

/// A store in this process's memory. A clone is a separate copy, like a replica cut off just now.
#[derive(Debug)]
pub struct MemoryStore {
    started: Instant,
    data: Mutex<Data>,
    pub(super) disk: Option<Disk>,
}

#[derive(Clone, Debug, Default)]
struct Data {
    leases: BTreeMap<String, (Lease, Instant)>,
    records: BTreeMap<CallId, Record>,
    ended: VecDeque<(u64, CallId)>,
    last_incarnation: u64,
    tables: MemoryTables,
}

#[derive(Clone, Debug)]
struct Record {
    header: Header,
    image: Option<Image>,
    saved: Instant,
}

impl Default for MemoryStore {
    fn default() -> Self {
        Self { started: Instant::now(), data: Mutex::default(), disk: None }
    }
}

impl Clone for MemoryStore {
    fn clone(&self) -> Self {
        Self { started: self.started, data: Mutex::new(self.data.lock().clone()), disk: None }
    }
}

impl Data {
    /// A call that has a record has not ended, which spares most operations the search.
    fn has_ended(&self, call: &CallId, token: FencingToken) -> bool {
        let incarnation = |record: &Record| record.header.token.incarnation;
        self.records.get(call).map(incarnation) != Some(token.incarnation)
            && self.ended.iter().any(|(at, id)| *at == token.incarnation && id == call)
    }

    fn fences(&self, call: &CallId, by: &Header) -> bool {
        self.records.get(call).is_some_and(|record| record.header.fences(by))
    }
}

#[async_trait]
impl Store for MemoryStore {
    async fn renew(&self, lease: &Lease, time: Duration) -> Result<Renewal, StoreError> {
        let (leases, now) = (&mut self.data.lock().leases, Instant::now());
        leases.retain(|_, (_, until)| now < *until);
        let previous = leases.insert(lease.key(), (lease.clone(), now + time));
        Ok(Renewal {
            previous: previous.map(|(lease, _)| lease.process.instance),
            leases: leases.values().map(|(lease, _)| lease.clone()).collect(),
            connection: 0,
        })
    }

    async fn create(
        &self,
        call: &CallId,
        owner: &Process,
        gateway: &ProcessId,
        image: &Image,
    ) -> Result<Creation, StoreError> {
        let mut data = self.data.lock();
        if let Some(record) = data.records.get(call) {
            return Ok(Creation::Exists(record.header.clone()));
        }
        let micros = u64::try_from(self.started.elapsed().as_micros()).unwrap_or(u64::MAX);
        data.last_incarnation = micros.max(data.last_incarnation + 1);
        let token = FencingToken { incarnation: data.last_incarnation, epoch: 1 };
        let header =
            Header { token, owner: owner.clone(), gateway: gateway.clone(), known_to: None };
        let record = Record { header, image: Some(image.clone()), saved: Instant::now() };
        data.records.insert(call.clone(), record);
        Ok(Creation::New(token))
    }

    async fn claim(&self, call: &CallId, claim: &Claim) -> Result<Claimed, StoreError> {
        let mut data = self.data.lock();
        let Claim { after, owner, gateway, orphaned } = claim.clone();
        let mut header = Header { token: after.next(), owner, gateway, known_to: None };
        if data.has_ended(call, after) {
            return Ok(Claimed::Ended);
        }
        let record = data.records.get_mut(call);
        let Some(record) = record.filter(|it| it.header.token.incarnation >= after.incarnation)
        else {
            return Ok(Claimed::Won(header, None));
        };
        let held = &record.header;
        let same_gateway = held.gateway == header.gateway;
        let yields = same_gateway && (orphaned || held.owner.instance == header.owner.instance);
        let moved_on = held.token > after || orphaned && !same_gateway && held.token == after;
        if held.token.incarnation > after.incarnation || moved_on && !yields {
            return Ok(Claimed::Lost);
        }
        header.token = held.token.max(after).next();
        header.known_to = held.known_to.filter(|_| same_gateway);
        record.header = header.clone();
        Ok(Claimed::Won(header, record.image.clone().map(|image| (image, record.saved.elapsed()))))
    }

    async fn write(
        &self,
        call: &CallId,
        by: &Header,
        delta: &Delta,
    ) -> Result<Written, StoreError> {
        let mut data = self.data.lock();
        if data.fences(call, by) || data.has_ended(call, by.token) {
            return Ok(Written::Fenced);
        }
        let same_call =
            |record: &&mut Record| record.header.token.incarnation == by.token.incarnation;
        let mut none = None;
        let copy =
            data.records.get_mut(call).filter(same_call).map_or(&mut none, |it| &mut it.image);
        if copy.as_ref().is_some_and(|image| image.version > delta.version()) {
            return Ok(Written::Done); // An earlier attempt, overtaken by its retry.
        }
        if !delta.clone().apply_to(copy) {
            return Ok(Written::NeedsWhole);
        }
        let record = Record { header: by.clone(), image: copy.take(), saved: Instant::now() };
        data.records.insert(call.clone(), record);
        Ok(Written::Done)
    }

    async fn delete(&self, call: &CallId, by: &Header) -> Result<Written, StoreError> {
        let mut data = self.data.lock();
        if data.fences(call, by) {
            return Ok(Written::Fenced);
        }
        data.records.remove(call);
        data.ended.push_back((by.token.incarnation, call.clone()));
        if data.ended.len() > TOMBSTONES {
            data.ended.pop_front();
        }
        Ok(Written::Done)
    }

    async fn exists(&self, call: &CallId) -> Result<bool, StoreError> {
        Ok(self.data.lock().records.contains_key(call))
    }

    async fn list(
        &self,
        after: Option<&CallId>,
        limit: usize,
    ) -> Result<(Vec<Listing>, Option<CallId>), StoreError> {
        let data = self.data.lock();
        let start = after.map_or(Bound::Unbounded, Bound::Excluded);
        let mut rest =
            data.records.range((start, Bound::Unbounded)).filter_map(|(call, record)| {
                let Image { state, members, .. } = record.image.as_ref()?;
                let (call, header) = (call.clone(), record.header.clone());
                Some(Listing { call, header, state: *state, participants: members.len() })
            });
        let page: Vec<_> = rest.by_ref().take(limit).collect();
        let next = rest.next().and(page.last()).map(|last| last.call.clone());
        Ok((page, next))
    }

    async fn ended(&self) -> Result<Vec<(CallId, u64)>, StoreError> {
        if self.disk.is_some() {
            return Ok(Vec::new());
        }
        Ok(self.data.lock().ended.iter().map(|(at, call)| (call.clone(), *at)).collect())
    }
}
