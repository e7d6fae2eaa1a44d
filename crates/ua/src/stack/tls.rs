//! Certificates for SIP over TLS.

use std::sync::Arc;

use mcptt_host::tls;
use rustls::DEFAULT_VERSIONS;
use tokio_rustls::{TlsAcceptor, TlsConnector};

/// What a stack needs to accept TLS connections, and to make them.
#[derive(Clone, Default)]
pub struct Tls {
    pub(super) acceptor: Option<TlsAcceptor>,
    pub(super) connector: Option<TlsConnector>,
}

impl Tls {
    /// Accepts connections with this PEM certificate chain and key.
    pub fn with_certificate(self, chain: &[u8], key: &[u8]) -> Result<Self, String> {
        let config = tls::server(DEFAULT_VERSIONS, tls::certified_key(chain, key)?);
        Ok(Self { acceptor: Some(Arc::new(config).into()), ..self })
    }

    /// Connects to peers whose certificates chain to the PEM certificates `ca`.
    pub fn with_authority(self, ca: &[u8]) -> Result<Self, String> {
        let config = tls::client_trusting(DEFAULT_VERSIONS, ca)?;
        Ok(Self { connector: Some(Arc::new(config).into()), ..self })
    }
}
