//! Groups, users and keys.
