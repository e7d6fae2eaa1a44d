//! The call and participant actors.
