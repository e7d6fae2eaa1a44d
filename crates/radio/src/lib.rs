//! A simulated MCPTT floor participant, for the demo, tests and load.
//!
//! [`Client`] is the pure state machine of TS 24.380 clause 6.2.4. [`Radio`] drives one over UDP,
//! and sends voice while it has the floor. [`Phone`] sets its calls up with SIP.

mod client;
mod config;
mod driver;
mod phone;
mod protection;

pub use client::{Client, ClientState, Notification, Output};
pub use config::{ClientConfig, Opening};
pub use driver::{Observation, Radio, Sockets};
pub use phone::{Account, Call, Dial, Phone, PhoneError};
