//! A SIP user agent, for the SIP front and the simulated radio.
