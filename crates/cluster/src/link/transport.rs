//! What links run over: TCP between processes, or a pipe within one.

use std::io;

use async_trait::async_trait;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;

const PIPE_BYTES: usize = 256 << 10;

/// A two-way stream of bytes.
pub type Stream = Box<dyn Duplex>;

/// What a [`Stream`] can do.
pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// How a node reaches gateways.
#[async_trait]
pub trait Dialer: Send + Sync {
    /// Connects to the address in a gateway's lease.
    async fn dial(&self, address: &str) -> io::Result<Stream>;
}

/// How a gateway is reached.
#[async_trait]
pub trait Listener: Send {
    /// The next connection.
    async fn accept(&mut self) -> io::Result<Stream>;
}

/// Dials `host:port`.
#[derive(Clone, Copy, Debug)]
pub struct TcpDialer;

#[async_trait]
impl Dialer for TcpDialer {
    async fn dial(&self, address: &str) -> io::Result<Stream> {
        undelayed(TcpStream::connect(address).await?)
    }
}

#[async_trait]
impl Listener for TcpListener {
    async fn accept(&mut self) -> io::Result<Stream> {
        undelayed(TcpListener::accept(self).await?.0)
    }
}

fn undelayed(stream: TcpStream) -> io::Result<Stream> {
    stream.set_nodelay(true)?;
    Ok(Box::new(stream))
}

/// A dialer that reaches one listener in this process, whatever the address.
pub fn pipe() -> (impl Dialer, impl Listener) {
    mpsc::channel::<Stream>(1)
}

#[async_trait]
impl Dialer for mpsc::Sender<Stream> {
    async fn dial(&self, _: &str) -> io::Result<Stream> {
        let (near, far) = tokio::io::duplex(PIPE_BYTES);
        self.send(Box::new(far)).await.map_err(|_| io::ErrorKind::ConnectionRefused)?;
        Ok(Box::new(near))
    }
}

#[async_trait]
impl Listener for mpsc::Receiver<Stream> {
    async fn accept(&mut self) -> io::Result<Stream> {
        match self.recv().await {
            Some(stream) => Ok(stream),
            None => std::future::pending().await,
        }
    }
}
