//! The link between a node and a gateway: an encrypted stream of frames, with heartbeats.
//!
//! Frames arrive in the order that they were sent, which is what puts a snapshot at the gateway
//! before the messages that announce it. Each is a 32-bit length and a bincode value; a length of
//! zero is a heartbeat. A frame that this release does not know is skipped, as are fields at the end
//! of one that it does. So processes of two releases need not know which the other is.

mod handshake;

mod tls;
mod transport;

use std::convert::Infallible;
use std::io;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::Notify;
use tokio::time::{Instant, MissedTickBehavior};
use tracing::debug;

pub use self::handshake::{Peer, Role, Security};

pub use self::transport::{Dialer, Duplex, Listener, Stream, TcpDialer, pipe};
use mcptt_proto::codec::{self, CodecError, MAX_FRAME_BYTES};

const HEARTBEAT: Duration = Duration::from_millis(100);
/// The peer is dead after this many of our own heartbeats without a byte from it. Counting them,
/// not the clock, means that our own stall never condemns a peer.
const SILENT_BEATS: u32 = 10;
/// The most bytes waiting to be sent. Past it the link is closed, and relinking repairs the loss.
const MAX_BACKLOG: usize = 128 << 20;
const READ_SIZE: usize = 64 << 10;

/// Why a link ended.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "each message says it")]
pub enum LinkError {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("the peer closed the link")]
    Closed,
    #[error("the peer went silent")]
    Silent,
    #[error("the peer is not keeping up")]
    Backlog,
    #[error("bad frame: {0}")]
    Frame(#[from] CodecError),
    #[error("handshake failed: {0}")]
    Handshake(String),
}

/// Sends frames of type `T` from any thread, without waiting.
#[derive(Debug)]
pub struct Sender<T> {
    shared: Arc<LinkState>,
    frames: PhantomData<fn(T)>,
}

#[derive(Debug)]
struct LinkState {
    outbox: Mutex<Outbox>,
    wake: Notify,
    heard: Mutex<(Instant, u32)>,
}

#[derive(Debug, Default)]
struct Outbox {
    bytes: Vec<u8>,
    closed: bool,
    failure: Option<LinkError>,
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Self { shared: Arc::clone(&self.shared), frames: PhantomData }
    }
}

impl<T> Default for Sender<T> {
    fn default() -> Self {
        let heard = Mutex::new((Instant::now(), 0));
        let shared = LinkState { outbox: Mutex::default(), wake: Notify::new(), heard };
        Self { shared: Arc::new(shared), frames: PhantomData }
    }
}

impl<T: Serialize> Sender<T> {
    /// Queues a frame. If the link has ended, the frame is lost like any that was in flight.
    pub fn send(&self, frame: &T) {
        self.shared.append(|bytes| codec::append(frame, bytes, MAX_FRAME_BYTES));
    }

    /// Whether the peer has just been heard from, so that its silence on a call means something.
    pub fn is_fresh(&self) -> bool {
        self.quiet_for() < 3 * HEARTBEAT
    }

    /// How long ago the peer was last heard from.
    pub fn quiet_for(&self) -> Duration {
        self.shared.heard.lock().0.elapsed()
    }

    /// How many bytes of frames have yet to be written.
    pub fn backlog(&self) -> usize {
        self.shared.outbox.lock().bytes.len()
    }

    /// Carries this sender's frames out over `stream`, and the peer's to `receive`, until it fails.
    pub async fn run<In: DeserializeOwned>(
        &self,
        stream: Stream,
        receive: impl FnMut(In),
    ) -> LinkError {
        let (reader, writer) = tokio::io::split(stream);
        let Err(error) = tokio::select! {
            biased;
            result = self.shared.beat() => result,
            result = self.shared.write(writer) => result,
            result = self.shared.read(reader, receive) => result,
        };
        *self.shared.outbox.lock() = Outbox { closed: true, ..Outbox::default() };
        error
    }
}

impl LinkState {
    fn append(&self, encode: impl FnOnce(&mut Vec<u8>) -> Result<(), CodecError>) {
        let mut outbox = self.outbox.lock();
        if outbox.closed {
            return;
        }
        let start = outbox.bytes.len();
        outbox.bytes.extend([0; 4]);
        let failure = match encode(&mut outbox.bytes) {
            Err(error) => Some(error.into()),
            Ok(()) => (outbox.bytes.len() > MAX_BACKLOG).then_some(LinkError::Backlog),
        };
        if failure.is_some() {
            *outbox = Outbox { bytes: Vec::new(), closed: true, failure };
        } else {
            let length = u32::try_from(outbox.bytes.len() - start - 4).expect("frames are limited");
            outbox.bytes[start..start + 4].copy_from_slice(&length.to_be_bytes());
        }
        drop(outbox);
        if start == 0 {
            self.wake.notify_one();
        }
    }

    async fn beat(&self) -> Result<Infallible, LinkError> {
        let mut beats = tokio::time::interval(HEARTBEAT);
        beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            beats.tick().await;
            if let Some(failure) = self.outbox.lock().failure.take() {
                return Err(failure);
            }
            self.append(|_| Ok(()));
            let silent = &mut self.heard.lock().1;
            *silent += 1;
            if *silent > SILENT_BEATS {
                return Err(LinkError::Silent);
            }
        }
    }

    async fn write(&self, mut writer: impl AsyncWrite + Unpin) -> Result<Infallible, LinkError> {
        let mut batch = Vec::new();
        loop {
            self.wake.notified().await;
            std::mem::swap(&mut batch, &mut self.outbox.lock().bytes);
            writer.write_all(&batch).await?;
            writer.flush().await?;
            batch.clear();
            batch.shrink_to(READ_SIZE);
        }
    }

    async fn read<In: DeserializeOwned>(
        &self,
        mut reader: impl AsyncRead + Unpin,
        mut receive: impl FnMut(In),
    ) -> Result<Infallible, LinkError> {
        let mut buffer = BytesMut::with_capacity(READ_SIZE);
        loop {
            buffer.reserve(READ_SIZE / 4);
            let size = match reader.read_buf(&mut buffer).await {
                Ok(0) => return Err(LinkError::Closed),
                // A process that ends does not close its TLS first.
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                    return Err(LinkError::Closed);
                }
                read => read?,
            };
            *self.heard.lock() = (Instant::now(), 0);
            while let Some((length, rest)) = buffer.split_first_chunk() {
                let length = u32::from_be_bytes(*length) as usize;
                if length > MAX_FRAME_BYTES {
                    return Err(CodecError::TooLarge(length).into());
                }
                match rest.get(..length) {
                    None => break,
                    Some([]) => {}
                    Some(frame) => match codec::decode_frame(frame) {
                        Ok(frame) => receive(frame),
                        // TLS lets no damage through.
                        Err(error) => debug!(%error, "a frame of a later release is skipped"),
                    },
                }
                buffer.advance(4 + length);
            }
            // A flood on one link must not hold up the thread's other links, or our heartbeats.
            if size >= READ_SIZE / 4 {
                tokio::task::yield_now().await;
            }
        }
    }
}
