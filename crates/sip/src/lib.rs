//! The SIP front.
