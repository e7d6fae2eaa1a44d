//! Just enough of an HTTP client that ten thousand fit on one thread.

use std::io;
use std::net::SocketAddr;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

pub(crate) struct Http {
    server: SocketAddr,
    connection: Option<BufReader<TcpStream>>,
}

impl Http {
    pub(crate) fn new(server: SocketAddr) -> Self {
        Self { server, connection: None }
    }

    /// The head and the body of the answer to a request, which must succeed.
    pub(crate) async fn ask(
        &mut self,
        line: &str,
        headers: &str,
        body: &str,
    ) -> Result<(String, String), String> {
        let (host, length) = (self.server, body.len());
        let request = format!(
            "{line} HTTP/1.1\r\nHost: {host}\r\n{headers}Content-Length: {length}\r\n\r\n{body}"
        );
        match self.exchange(&request).await.map_err(|why| format!("{line}: {why}"))? {
            (head, body)
                if head.starts_with("HTTP/1.1 200") || head.starts_with("HTTP/1.1 302") =>
            {
                Ok((head, body))
            }
            (head, body) => Err(format!("{line}: {head}{body}")),
        }
    }

    async fn exchange(&mut self, request: &str) -> io::Result<(String, String)> {
        let mut connection = match self.connection.take() {
            Some(open) => open,
            None => BufReader::new(TcpStream::connect(self.server).await?),
        };
        connection.write_all(request.as_bytes()).await?;
        let mut head = String::new();
        while connection.read_line(&mut head).await? > 2 {}
        let length =
            head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut body = vec![0; length.unwrap_or(0)];
        connection.read_exact(&mut body).await?;
        self.connection = (!head.contains("connection: close")).then_some(connection);
        Ok((head, String::from_utf8_lossy(&body).into()))
    }
}
