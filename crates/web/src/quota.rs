//! How many radios a gateway has open in browsers.

use std::collections::HashMap;

use mcptt_documents::Identity;
use parking_lot::Mutex;
use prometheus::IntGauge;

use crate::protocol::End;

/// Each has a connection and two UDP sockets, and they share the HTTP thread.
const MAX_RADIOS: usize = 1000;
/// Consoles may share a token, and each may listen to several groups.
const MAX_OF_ONE_USER: usize = 100;

pub(crate) struct Quota {
    open: Mutex<HashMap<Identity, usize>>,
    total: IntGauge,
}

/// One radio's part of it, until it is dropped.
pub(crate) struct Share<'a> {
    quota: &'a Quota,
    user: Identity,
}

impl Quota {
    pub(crate) fn new(total: IntGauge) -> Self {
        Self { open: Mutex::default(), total }
    }

    pub(crate) fn take(&self, user: &Identity) -> Result<Share<'_>, End> {
        let mut open = self.open.lock();
        if self.total.get() >= MAX_RADIOS as i64 {
            return Err(End::refused(format!("this gateway has {MAX_RADIOS} radios in browsers")));
        } else if open.get(user) >= Some(&MAX_OF_ONE_USER) {
            return Err(End::refused(format!("you have {MAX_OF_ONE_USER} radios open already")));
        }
        *open.entry(user.clone()).or_default() += 1;
        self.total.inc();
        Ok(Share { quota: self, user: user.clone() })
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        let mut open = self.quota.open.lock();
        match open.get_mut(&self.user) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(open.remove(&self.user)),
        }
        self.quota.total.dec();
    }
}
