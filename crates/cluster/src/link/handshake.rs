//! Opening a link: optional TLS, the protocol version, and proof of the cluster's secret both ways.

use std::sync::Arc;
use std::time::Duration;

use ring::hmac;
use ring::rand::{SecureRandom, SystemRandom};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{
    ClientConfig, ConfigBuilder, ConfigSide, RootCertStore, ServerConfig, WantsVerifier,
    WantsVersions,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::{LinkError, Revision, Stream};
use crate::{Process, codec};

const MAGIC: [u8; 7] = *b"MCPTTLK";
/// Rises with any change to the frames that an older peer would misread.
const VERSION: u8 = 1;
const DEADLINE: Duration = Duration::from_secs(1);

/// The other end of a link.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Peer {
    /// Who it is.
    pub process: Process,
    /// What it can read.
    pub revision: Revision,
}

/// What protects a process's links.
#[derive(Clone)]
pub struct Security {
    key: hmac::Key,
    acceptor: Option<TlsAcceptor>,
    connector: Option<(TlsConnector, ServerName<'static>)>,
}

impl Security {
    /// Links on which both ends prove that they know `secret`, without sending it.
    pub fn new(secret: &str) -> Self {
        let key = hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes());
        Self { key, acceptor: None, connector: None }
    }

    /// Adds TLS for a gateway, with its PEM certificate chain and key.
    pub fn with_certificate(self, chain: &[u8], key: &[u8]) -> Result<Self, String> {
        let key =
            PrivateKeyDer::from_pem_slice(key).map_err(|error| format!("bad key: {error}"))?;
        let config =
            versions(ServerConfig::builder_with_provider(ring_provider())).with_no_client_auth();
        let config =
            config.with_single_cert(certificates(chain)?, key).map_err(|e| e.to_string())?;
        Ok(Self { acceptor: Some(Arc::new(config).into()), ..self })
    }

    /// Adds TLS for a node, which trusts the PEM certificates `ca` for gateways named `name`.
    pub fn with_authority(self, ca: &[u8], name: &str) -> Result<Self, String> {
        let mut roots = RootCertStore::empty();
        for certificate in certificates(ca)? {
            roots.add(certificate).map_err(|error| error.to_string())?;
        }
        let name = ServerName::try_from(name.to_owned()).map_err(|error| error.to_string())?;
        let config = versions(ClientConfig::builder_with_provider(ring_provider()))
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self { connector: Some((Arc::new(config).into(), name)), ..self })
    }

    /// The node's half. Returns the stream, and the gateway at its other end.
    pub async fn connect(
        &self,
        stream: Stream,
        me: &Process,
    ) -> Result<(Stream, Process), LinkError> {
        self.connect_peer(stream, me).await.map(|(stream, peer)| (stream, peer.process))
    }

    /// [`connect`](Self::connect), which also says what the gateway can read.
    pub async fn connect_peer(
        &self,
        stream: Stream,
        me: &Process,
    ) -> Result<(Stream, Peer), LinkError> {
        within_deadline(async {
            let mut stream: Stream = match &self.connector {
                Some((tls, name)) => Box::new(tls.connect(name.clone(), stream).await?),
                None => stream,
            };
            let (ours, theirs) = exchange_nonces(&mut stream).await?;
            self.prove(&mut stream, b"node", [ours, theirs], me).await?;
            let process = self.verify(&mut stream, b"gateway", [ours, theirs]).await?;
            Ok((stream, Peer { process, revision: Revision::of(&theirs) }))
        })
        .await
    }

    /// The gateway's half. It proves nothing to a peer that has not proved itself.
    pub async fn accept(
        &self,
        stream: Stream,
        me: &Process,
    ) -> Result<(Stream, Process), LinkError> {
        self.accept_peer(stream, me).await.map(|(stream, peer)| (stream, peer.process))
    }

    /// [`accept`](Self::accept), which also says what the node can read.
    pub async fn accept_peer(
        &self,
        stream: Stream,
        me: &Process,
    ) -> Result<(Stream, Peer), LinkError> {
        within_deadline(async {
            let mut stream: Stream = match &self.acceptor {
                Some(tls) => Box::new(tls.accept(stream).await?),
                None => stream,
            };
            let (ours, theirs) = exchange_nonces(&mut stream).await?;
            let process = self.verify(&mut stream, b"node", [theirs, ours]).await?;
            self.prove(&mut stream, b"gateway", [theirs, ours], me).await?;
            Ok((stream, Peer { process, revision: Revision::of(&theirs) }))
        })
        .await
    }

    async fn prove(
        &self,
        stream: &mut Stream,
        role: &[u8],
        nonces: Nonces,
        me: &Process,
    ) -> Result<(), LinkError> {
        let mut name = Vec::new();
        codec::append(me, &mut name, u8::MAX.into())?;
        let tag = hmac::sign(&self.key, &[role, nonces.as_flattened(), &name].concat());
        stream.write_all(&[&[name.len() as u8], &name[..], tag.as_ref()].concat()).await?;
        Ok(stream.flush().await?)
    }

    async fn verify(
        &self,
        stream: &mut Stream,
        role: &[u8],
        nonces: Nonces,
    ) -> Result<Process, LinkError> {
        let mismatch = || LinkError::Handshake("the cluster secrets differ".into());
        let length = stream.read_u8().await.map_err(|_| mismatch())?;
        let (mut name, mut tag) = (vec![0; length.into()], [0; 32]);
        stream.read_exact(&mut name).await?;
        stream.read_exact(&mut tag).await?;
        let signed = [role, nonces.as_flattened(), &name].concat();
        hmac::verify(&self.key, &signed, &tag).map_err(|_| mismatch())?;
        Ok(codec::decode_frame(&name)?)
    }
}

/// The node's nonce, then the gateway's.
type Nonces = [[u8; 32]; 2];

async fn exchange_nonces(stream: &mut Stream) -> Result<([u8; 32], [u8; 32]), LinkError> {
    let (mut ours, mut theirs, mut greeting) = ([0; 32], [0; 32], [0; 8]);
    SystemRandom::new().fill(&mut ours).expect("the system has randomness");
    Revision::announce(&mut ours);
    stream.write_all(&[&MAGIC[..], &[VERSION], &ours].concat()).await?;
    stream.flush().await?;
    let greeted = stream.read_exact(&mut greeting).await;
    let [magic @ .., version] = greeting;
    if greeted.is_err() || magic != MAGIC {
        return Err(LinkError::Handshake("no greeting; is TLS on at only one end?".into()));
    }
    if version != VERSION {
        return Err(LinkError::Handshake(format!(
            "the peer speaks version {version}, we {VERSION}"
        )));
    }
    stream.read_exact(&mut theirs).await?;
    Ok((ours, theirs))
}

async fn within_deadline<T>(
    steps: impl Future<Output = Result<T, LinkError>>,
) -> Result<T, LinkError> {
    timeout(DEADLINE, steps).await.map_err(|_| LinkError::Handshake("it took too long".into()))?
}

#[expect(
    deprecated,
    reason = "it lacks post-quantum key exchange, but builds with only a C compiler"
)]
fn ring_provider() -> Arc<CryptoProvider> {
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
