//! As much of a WebSocket client (RFC 6455) as a radio's page uses.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Instant;

use crate::*;

const TEXT: u8 = 1;
const PING: u8 = 9;
const PONG: u8 = 10;

pub(crate) struct Socket {
    stream: TcpStream,
    messages: Receiver<Value>,
}

impl Socket {
    pub(crate) fn open(server: SocketAddr) -> Self {
        let mut stream = TcpStream::connect(server).unwrap();
        let request = format!(
            "GET /radio/socket HTTP/1.1\r\nHost: {server}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
             Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n"
        );
        stream.write_all(request.as_bytes()).unwrap();
        let mut reader = BufReader::new(stream.try_clone().unwrap());
        let lines = reader.by_ref().lines().map(Result::unwrap);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        assert!(head[0].starts_with("HTTP/1.1 101"), "{head:?}");
        let (sender, messages) = channel();
        std::thread::spawn(move || read(reader, &sender));
        Self { stream, messages }
    }

    /// A socket that the server has closed shows in what is not received.
    pub(crate) fn send(&self, message: &Value) {
        let _ = write(&self.stream, TEXT, message.to_string().as_bytes());
    }

    /// The next message, if one has come.
    pub(crate) fn poll(&self) -> Option<Value> {
        self.messages.try_recv().ok()
    }

    /// Skips to the next message that is `wanted`.
    #[track_caller]
    pub(crate) fn expect(&self, wanted: impl Fn(&Value) -> bool) -> Value {
        let (started, mut skipped) = (Instant::now(), Vec::new());
        while let Ok(message) =
            self.messages.recv_timeout(PATIENCE.saturating_sub(started.elapsed()))
        {
            if wanted(&message) {
                return message;
            }
            skipped.push(message.to_string());
        }
        panic!("the page got only {skipped:#?}");
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}

/// Answers pings, and passes on all text but heartbeats.
fn read(mut reader: BufReader<TcpStream>, messages: &Sender<Value>) -> io::Result<()> {
    loop {
        let mut head = [0; 2];
        reader.read_exact(&mut head)?;
        let (opcode, mut size) = (head[0] & 15, usize::from(head[1]));
        if size == 126 {
            reader.read_exact(&mut head)?;
            size = u16::from_be_bytes(head).into();
        }
        let mut payload = vec![0; size];
        reader.read_exact(&mut payload)?;
        if opcode == PING {
            write(reader.get_ref(), PONG, &payload)?;
        } else if opcode == TEXT {
            let message: Value = serde_json::from_slice(&payload)?;
            if message["type"] != "heartbeat" {
                let _ = messages.send(message);
            }
        }
    }
}

/// Its mask is all zeros, which leaves the payload as it is.
fn write(mut stream: &TcpStream, opcode: u8, payload: &[u8]) -> io::Result<()> {
    let size = match u16::try_from(payload.len()).unwrap().to_be_bytes() {
        [0, short @ ..126] => vec![0x80 | short],
        [high, low] => vec![0x80 | 126, high, low],
    };
    stream.write_all(&[&[0x80 | opcode][..], &size, &[0; 4], payload].concat())
}
