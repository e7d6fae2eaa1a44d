//! A simulated MCPTT floor participant, for the demo, tests and load.
//!
//! [`Client`] is the pure state machine of TS 24.380 clause 6.2.4. [`Radio`] drives one over UDP,
//! and sends voice while it has the floor. [`Phone`] sets its calls up with SIP. A [`Handset`]
//! gives it something to say, and takes what it hears.

mod client;
mod config;
mod driver;
mod handset;
pub mod load;
mod phone;
mod protection;
mod sockets;

pub use client::{Client, ClientState, Notification, Output};
pub use config::{ClientConfig, Opening};
pub use driver::{Observation, Radio};
pub use handset::{Handset, VoicePacket};
pub use phone::{Account, Call, Dial, Notice, Phone, PhoneError};
pub use sockets::Sockets;
