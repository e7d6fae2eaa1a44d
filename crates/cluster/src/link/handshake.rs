//! Opening a link: TLS, the protocol version, and proof of the cluster's secret both ways.
//!
//! Each proof covers a value that only the two ends of its TLS connection know. So the secret alone
//! keeps anyone from sitting between them, and no certificate is needed.

use std::time::Duration;

use mcptt_proto::{Process, codec};
use ring::hmac;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use super::tls::Tls;
use super::{LinkError, Stream};
use crate::store::random;

const MAGIC: [u8; 7] = *b"MCPTTLK";
/// Rises with any change to the frames that an older peer would misread.
const VERSION: u8 = 2;
const DEADLINE: Duration = Duration::from_secs(1);

/// The other end of a link.
#[derive(Clone, Debug)]
pub struct Peer {
    /// Who it is.
    pub process: Process,

    /// What the link is for.
    pub role: Role,
}

/// What a process that connects to a gateway comes as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A node.
    Node,
    /// A gateway of the same ID, which wants to follow it.
    Standby,
    /// A node that only wants to know which run of the gateway answers. Its own link is left alone.
    Probe,
}

impl Role {
    /// What the proofs of the caller and of the gateway cover, beside the nonces and their names.
    fn labels(self, channel_binding: &[u8]) -> [Vec<u8>; 2] {
        let caller: &[u8] = match self {
            Self::Node => b"node",
            Self::Probe => b"probe",
            Self::Standby => b"standby",
        };
        [[caller, channel_binding].concat(), [b"gateway", channel_binding].concat()]
    }
}

/// What protects a process's links.
#[derive(Clone)]
pub struct Security {
    key: hmac::Key,
    /// Only links that never leave the process have none.
    pub(super) tls: Option<Tls>,
}

impl Security {
    /// Encrypted links, on which both ends prove that they know `secret` without sending it.
    pub fn new(secret: &str) -> Self {
        Self { key: hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()), tls: Some(Tls::new()) }
    }

    /// For a [`pipe`](super::pipe), which nobody else can read.
    pub fn within_process() -> Self {
        Self { key: hmac::Key::new(hmac::HMAC_SHA256, b""), tls: None }
    }

    /// The caller's half. Returns the stream, and the gateway at its other end.
    pub async fn connect(
        &self,
        role: Role,
        stream: Stream,
        me: &Process,
    ) -> Result<(Stream, Peer), LinkError> {
        within_deadline(async {
            let (mut stream, binding) = match &self.tls {
                Some(tls) => tls.connect(stream).await?,
                None => (stream, Vec::new()),
            };
            let (ours, theirs) = exchange_nonces(&mut stream).await?;
            let ([caller, gateway], nonces) = (role.labels(&binding), [ours, theirs]);
            self.prove(&mut stream, &caller, nonces, me).await?;
            let proof = Proof::read(&mut stream).await?;
            let process = self.verify(&proof, &gateway, nonces).ok_or_else(mismatch)?;
            Ok((stream, Peer { process, role }))
        })
        .await
    }

    /// The gateway's half, for a caller in any of these `roles`. It proves nothing to a peer that has
    /// not proved itself.
    pub async fn accept(
        &self,
        roles: &[Role],
        stream: Stream,
        me: &Process,
    ) -> Result<(Stream, Peer), LinkError> {
        within_deadline(async {
            let (mut stream, binding) = match &self.tls {
                Some(tls) => tls.accept(stream).await?,
                None => (stream, Vec::new()),
            };
            let (ours, theirs) = exchange_nonces(&mut stream).await?;
            let (proof, nonces) = (Proof::read(&mut stream).await?, [theirs, ours]);
            let proved = roles.iter().find_map(|&role| {
                let [caller, gateway] = role.labels(&binding);
                Some((self.verify(&proof, &caller, nonces)?, role, gateway))
            });
            let (process, role, gateway) = proved.ok_or_else(mismatch)?;
            self.prove(&mut stream, &gateway, nonces, me).await?;
            Ok((stream, Peer { process, role }))
        })
        .await
    }

    async fn prove(
        &self,
        stream: &mut Stream,
        label: &[u8],
        nonces: Nonces,
        me: &Process,
    ) -> Result<(), LinkError> {
        let mut name = Vec::new();
        codec::append(me, &mut name, u8::MAX.into())?;
        let tag = hmac::sign(&self.key, &[label, nonces.as_flattened(), &name].concat());
        stream.write_all(&[&[name.len() as u8], &name[..], tag.as_ref()].concat()).await?;
        Ok(stream.flush().await?)
    }

    fn verify(&self, proof: &Proof, label: &[u8], nonces: Nonces) -> Option<Process> {
        let signed = [label, nonces.as_flattened(), &proof.name].concat();
        hmac::verify(&self.key, &signed, &proof.tag).ok()?;
        codec::decode_frame(&proof.name).ok()
    }
}

/// A peer's name, and its proof that it knows the secret.
struct Proof {
    name: Vec<u8>,
    tag: [u8; 32],
}

impl Proof {
    async fn read(stream: &mut Stream) -> Result<Self, LinkError> {
        // A gateway hangs up on a proof that it does not accept.
        let length = stream.read_u8().await.map_err(|_| mismatch())?;
        let mut proof = Self { name: vec![0; length.into()], tag: [0; 32] };
        stream.read_exact(&mut proof.name).await?;
        stream.read_exact(&mut proof.tag).await?;
        Ok(proof)
    }
}

fn mismatch() -> LinkError {
    LinkError::Handshake("the cluster secrets differ".into())
}

/// The caller's nonce, then the gateway's.
type Nonces = [[u8; 32]; 2];

async fn exchange_nonces(stream: &mut Stream) -> Result<([u8; 32], [u8; 32]), LinkError> {
    let (ours, mut theirs, mut greeting) = (random::<32>(), [0; 32], [0; 8]);

    stream.write_all(&[&MAGIC[..], &[VERSION], &ours].concat()).await?;
    stream.flush().await?;
    let greeted = stream.read_exact(&mut greeting).await;
    let [magic @ .., version] = greeting;
    if greeted.is_err() || magic != MAGIC {
        return Err(LinkError::Handshake("the peer is not one of mcptt's processes".into()));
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
