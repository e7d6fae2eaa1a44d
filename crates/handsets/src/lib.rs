//! What a handset asks for over HTTP: its login, and its documents.

pub mod login;
pub mod xcap;

pub use self::login::open_tables;
