//! The devices at which users can be reached.

use std::sync::Arc;

use bytes::Bytes;
use mcptt_cluster::store::TableName;
use mcptt_cluster::table::{Dated, Record};
use mcptt_documents::Identity;
use mcptt_proto::ProcessId;
use serde::{Deserialize, Serialize};
use tracing::info;

use crate::{Credential, MAX_CLIENTS, Service, user_prefix};

/// One that has registered. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Device {
    /// Whose it is.
    pub user: Identity,
    /// The front that reaches it.
    pub front: String,
    /// What tells it from its user's others there.
    pub id: String,
    /// The gateway that it has registered through, which alone may have a way to it.
    pub gateway: ProcessId,
    /// What has admitted it.
    pub credential: Credential,
    /// How to reach it, which only its front reads.
    pub contact: Bytes,
}

impl Record for Device {
    type Envelope = Dated;

    const TABLE: TableName = TableName::Devices;
    const LIMIT: usize = 2 * MAX_CLIENTS;

    fn key(&self) -> String {
        format!("{}{} {}", user_prefix(&self.user), self.front, self.id)
    }
}

impl Service {
    /// Those of a user whose credentials still hold, the latest to register last.
    pub fn devices_of(&self, user: &Identity) -> Vec<Arc<Device>> {
        let mut devices = self.devices.with_prefix(&user_prefix(user));
        devices.retain(|device| self.check_credential(user, &device.credential).is_ok());
        devices
    }

    /// Whether a user has any, unless the store has yet to say.
    pub fn is_registered(&self, user: &Identity) -> Option<bool> {
        self.devices.is_loaded().then(|| !self.devices_of(user).is_empty())
    }

    pub(crate) fn sign_out_stale(&self, devices: Vec<Arc<Device>>) {
        for device in devices {
            if let Err(why) = self.check_credential(&device.user, &device.credential) {
                info!(target: "mcptt_audit", user = %device.user, %why, "unregistered");
                self.devices.remove(&device.key());
            }
        }
    }
}
