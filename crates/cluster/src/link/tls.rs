//! The TLS of a link. It hides the frames, and the handshake inside it says who is at each end.

use std::io;
use std::sync::Arc;

use mcptt_host::tls::{self, provider};
use ring::rand::SystemRandom;
use ring::signature::{Ed25519KeyPair, KeyPair};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::sign::CertifiedKey;
use rustls::{ConnectionCommon, DigitallySignedStruct, Error, SignatureScheme};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::{LinkError, Security, Stream};

const VERSIONS: tls::Versions = &[&rustls::version::TLS13];

#[derive(Clone)]
pub(super) struct Tls {
    acceptor: TlsAcceptor,
    connector: TlsConnector,
    gateway_name: ServerName<'static>,
}

impl Security {
    /// Has a gateway show this PEM certificate chain, with its key.
    pub fn with_certificate(mut self, chain: &[u8], key: &[u8]) -> Result<Self, String> {
        self.tls.insert(Tls::new()).acceptor = acceptor(tls::certified_key(chain, key)?);
        Ok(self)
    }

    /// Has a node also demand a certificate for `name` that chains to the PEM certificates `ca`.
    pub fn with_authority(mut self, ca: &[u8], name: &str) -> Result<Self, String> {
        let own = self.tls.insert(Tls::new());
        own.connector = Arc::new(tls::client_trusting(VERSIONS, ca)?).into();
        own.gateway_name = ServerName::try_from(name.to_owned()).map_err(|it| it.to_string())?;
        Ok(self)
    }
}

impl Tls {
    /// It shows a key that it has just made, and checks no certificate.
    pub(super) fn new() -> Self {
        let config = tls::client(VERSIONS)
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(AnyCertificate))
            .with_no_client_auth();
        Self {
            acceptor: acceptor(new_key()),
            connector: Arc::new(config).into(),
            gateway_name: "mcptt-gateway".try_into().expect("it is a name"),
        }
    }

    /// The encrypted stream, and its channel binding.
    pub(super) async fn connect(&self, stream: Stream) -> Result<(Stream, Vec<u8>), LinkError> {
        let connected = self.connector.connect(self.gateway_name.clone(), stream).await;
        let stream = connected.map_err(explain)?;
        let binding = channel_binding(stream.get_ref().1);
        Ok((Box::new(stream), binding))
    }

    /// The same for the gateway's end.
    pub(super) async fn accept(&self, stream: Stream) -> Result<(Stream, Vec<u8>), LinkError> {
        let stream = self.acceptor.accept(stream).await.map_err(explain)?;
        let binding = channel_binding(stream.get_ref().1);
        Ok((Box::new(stream), binding))
    }
}

fn explain(error: io::Error) -> LinkError {
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(Error::InvalidMessage(_)) => LinkError::Handshake(
            "the peer does not encrypt its link: upgrade it, if it is one of mcptt's".into(),
        ),
        _ => error.into(),
    }
}

/// The bare public key stands where a certificate would.
fn new_key() -> CertifiedKey {
    let document = Ed25519KeyPair::generate_pkcs8(&SystemRandom::new());
    let document = document.expect("the system has randomness");
    let pair = Ed25519KeyPair::from_pkcs8(document.as_ref()).expect("it was just made");
    let private = PrivateKeyDer::Pkcs8(document.as_ref().to_vec().into());
    let key = provider().key_provider.load_private_key(private).expect("ring has Ed25519");
    CertifiedKey::new(vec![pair.public_key().as_ref().to_vec().into()], key)
}

fn acceptor(key: CertifiedKey) -> TlsAcceptor {
    let mut config = tls::server(VERSIONS, key);
    config.send_tls13_tickets = 0;
    Arc::new(config).into()
}

/// What only the two ends of one TLS connection know (RFC 9266). A proof that covers it is of no
/// use to someone who sits between them.
fn channel_binding<T>(connection: &ConnectionCommon<T>) -> Vec<u8> {
    connection
        .export_keying_material(vec![0; 32], b"EXPORTER-Channel-Binding", Some(b""))
        .expect("the TLS handshake is complete")
}

/// Whoever shows it has proved nothing, until it has proved the secret over the channel binding.
#[derive(Debug)]
struct AnyCertificate;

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
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(Error::General("a link is TLS 1.3".into()))
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        provider().signature_verification_algorithms.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use mcptt_proto::{Instance, Process};

    use super::*;
    use crate::link::Role;

    #[tokio::test(start_paused = true)]
    async fn someone_who_ends_the_tls_of_both_sides_cannot_pass_their_proofs_on() {
        let ((near, from_node), (to_gateway, far)) =
            (tokio::io::duplex(4096), tokio::io::duplex(4096));
        let me = Process { id: "a".parse().unwrap(), instance: Instance(1) };
        let (security, own) = (Security::new("right"), Tls::new());
        let sit_between = async {
            let (mut node, _) = own.accept(Box::new(from_node)).await.unwrap();
            let (mut gateway, _) = own.connect(Box::new(to_gateway)).await.unwrap();
            let _ = tokio::io::copy_bidirectional(&mut node, &mut gateway).await;
        };
        let (dialled, accepted, ()) = tokio::join!(
            security.connect(Role::Node, Box::new(near), &me),
            security.accept(&[Role::Node], Box::new(far), &me),
            sit_between
        );
        for end in [dialled, accepted] {
            assert_eq!(
                end.err().unwrap().to_string(),
                "handshake failed: the cluster secrets differ"
            );
        }
    }
}
