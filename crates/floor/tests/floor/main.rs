//! G and U together, on virtual time.

mod bench;
mod call_types;
mod dispatching;
mod dual_floor;
mod granting;
mod joining;
mod many_talkers;
mod merging;
mod pre_emption;
mod properties;
mod queueing;
mod stray_voice;
mod temporary_groups;
mod world;
