//! G and its U machines together, on virtual time. Each module is named for a behaviour.

mod bench;
mod granting;
mod joining;
mod pre_emption;
mod queueing;
mod stray_voice;
