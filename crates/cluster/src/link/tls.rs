//! The TLS settings of each end of a link.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{
    ClientConfig, ConfigBuilder, ConfigSide, ConnectionCommon, DigitallySignedStruct, Error,
    RootCertStore, ServerConfig, SignatureScheme, WantsVerifier, WantsVersions,
};
use tokio_rustls::{TlsAcceptor, TlsConnector};

/// A gateway's, from its PEM certificate chain and key.
pub(super) fn acceptor(chain: &[u8], key: &[u8]) -> Result<TlsAcceptor, String> {
    let key = PrivateKeyDer::from_pem_slice(key).map_err(|error| format!("bad key: {error}"))?;
    let config = versions(ServerConfig::builder_with_provider(provider()))
        .with_no_client_auth()
        .with_single_cert(certificates(chain)?, key)
        .map_err(|error| error.to_string())?;
    Ok(Arc::new(config).into())
}

/// A node's, which trusts the PEM certificates `ca`.
pub(super) fn connector(ca: &[u8]) -> Result<TlsConnector, String> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(ca)? {
        roots.add(certificate).map_err(|error| error.to_string())?;
    }
    let config = versions(ClientConfig::builder_with_provider(provider()))
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok(Arc::new(config).into())
}

/// A standby's. It has a gateway's settings, and so no authority to check a certificate against.
/// Its handshake proves the cluster's secret over the [`channel_binding`] instead.
pub(super) fn standby_connector() -> (TlsConnector, ServerName<'static>) {
    let config = versions(ClientConfig::builder_with_provider(provider()))
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(AnyCertificate(provider())))
        .with_no_client_auth();
    (Arc::new(config).into(), ServerName::try_from("mcptt-gateway").expect("it is a name"))
}

/// What only the two ends of one TLS connection know (RFC 9266). A proof that covers it is of no
/// use to someone who sits between them.
pub(super) fn channel_binding<T>(connection: &ConnectionCommon<T>) -> Vec<u8> {
    connection
        .export_keying_material(vec![0; 32], b"EXPORTER-Channel-Binding", Some(b""))
        .expect("the TLS handshake is complete")
}

#[derive(Debug)]
struct AnyCertificate(Arc<CryptoProvider>);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.0.signature_verification_algorithms;
        verify_tls12_signature(message, certificate, signature, algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.0.signature_verification_algorithms;
        verify_tls13_signature(message, certificate, signature, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.signature_verification_algorithms.supported_schemes()
    }
}

#[expect(
    deprecated,
    reason = "it lacks post-quantum key exchange, but builds with only a C compiler"
)]
fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

fn versions<S: ConfigSide>(
    builder: ConfigBuilder<S, WantsVersions>,
) -> ConfigBuilder<S, WantsVerifier> {
    builder.with_protocol_versions(&[&rustls::version::TLS13]).expect("ring has TLS 1.3")
}

fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    match CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if certificates.is_empty() => Err("no PEM certificate found".into()),
        result => result.map_err(|error| format!("bad certificate: {error}")),
    }
}
