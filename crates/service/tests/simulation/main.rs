//! Real gateways' services around one store, in virtual time. Only the store's network, the clocks and
//! the devices are made up.

mod air;
mod delivery;
mod faults;
mod logins;
mod store;
mod world;
