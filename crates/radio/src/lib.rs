//! A simulated MCPTT floor participant, for the demo, tests and load.
//!
//! [`Client`] is the pure state machine of TS 24.380 clause 6.2.4. [`Radio`] drives one over UDP,
//! and sends voice while it has the floor.

mod client;
mod config;
mod driver;
mod protection;

pub use client::{Client, ClientState, Notification, Output};
pub use config::{ClientConfig, Opening};
pub use driver::{Observation, Radio, Sockets};
