//! Certificates for SIP over TLS.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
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
        let key =
            PrivateKeyDer::from_pem_slice(key).map_err(|error| format!("bad key: {error}"))?;
        let chain = certificates(chain)?;
        let config = ServerConfig::builder_with_provider(Self::provider())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
        Ok(Self { acceptor: Some(Arc::new(config.map_err(|e| e.to_string())?).into()), ..self })
    }

    /// Connects to peers whose certificates chain to the PEM certificates `ca`.
    pub fn with_authority(self, ca: &[u8]) -> Result<Self, String> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates(ca)?);
        let config = ClientConfig::builder_with_provider(Self::provider())
            .with_safe_default_protocol_versions()
            .map(|builder| builder.with_root_certificates(roots).with_no_client_auth());
        Ok(Self { connector: Some(Arc::new(config.map_err(|e| e.to_string())?).into()), ..self })
    }

    /// The cryptography for any use of TLS.
    #[allow(
        deprecated,
        reason = "it lacks post-quantum key exchange, but builds with only a C compiler"
    )]
    pub fn provider() -> Arc<CryptoProvider> {
        rustls::crypto::ring::default_provider().into()
    }
}

fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();
    all.ok().filter(|all| !all.is_empty()).ok_or_else(|| "expected PEM certificates".into())
}
