//! The sockets, the media distributor and the fence.
