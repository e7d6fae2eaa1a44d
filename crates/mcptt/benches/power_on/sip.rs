//! Just enough of a SIP client over UDP. Each request is challenged, and is repeated as RFC 3261 says.

use std::net::SocketAddr;
use std::time::Duration;

use mcptt_ua::digest::Fields;
use tokio::net::UdpSocket;
use tokio::time::{Instant, sleep, timeout_at};

const T1: Duration = Duration::from_millis(500);
const T2: Duration = Duration::from_secs(4);
const URI: &str = "sip:mcptt@bench.example";

pub(crate) struct Sip {
    socket: UdpSocket,
    login: String,
    password: String,
    sequence: u32,
    /// NOTIFYs that have been answered, and not yet waited for.
    notifications: Vec<String>,
}

impl Sip {
    pub(crate) async fn open(
        server: SocketAddr,
        login: &str,
        password: &str,
    ) -> Result<Self, String> {
        let socket = UdpSocket::bind((server.ip(), 0)).await.map_err(|why| why.to_string())?;
        socket.connect(server).await.map_err(|why| why.to_string())?;
        Ok(Self {
            socket,
            login: login.into(),
            password: password.into(),
            sequence: 0,
            notifications: Vec::new(),
        })
    }

    /// Sends a request until it succeeds, with its credentials when it is challenged.
    pub(crate) async fn ask(
        &mut self,
        method: &str,
        event: &str,
        parts: &[(&str, String)],
    ) -> Result<(), String> {
        let part = |(kind, text): &(&str, String)| {
            format!("--b\r\nContent-Type: {kind}\r\n\r\n{text}\r\n")
        };
        let body = if parts.is_empty() {
            String::new()
        } else {
            parts.iter().map(part).collect::<String>() + "--b--"
        };
        let (call, mut credentials) = (self.sequence, String::new());
        loop {
            self.sequence += 1;
            let (Self { login, sequence, .. }, own) = (&*self, self.socket.local_addr().unwrap());
            let request = format!(
                "{method} {URI} SIP/2.0\r\nVia: SIP/2.0/UDP {own};branch=z9hG4bK{login}-{sequence}\r\n\
                 From: <sip:{login}@bench.example>;tag=1\r\nTo: <sip:{login}@bench.example>\r\n\
                 Call-ID: {login}-{call}\r\nCSeq: {sequence} {method}\r\nContact: <sip:{login}@{own}>;+g.3gpp.mcptt\r\n\
                 Event: {event}\r\nExpires: 4294967295\r\n{credentials}\
                 Content-Type: multipart/mixed;boundary=b\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            );
            let response = self.transact(&request).await?;
            match &response[8..11] {
                "200" => return Ok(()),
                "401" => {
                    let challenge = Fields::parse(header(&response, "WWW-Authenticate"));
                    let answer = challenge.and_then(|it| {
                        it.answer(
                            method,
                            URI,
                            &format!("{}@bench.example", self.login),
                            &self.password,
                        )
                    });
                    credentials =
                        format!("Authorization: {}\r\n", answer.ok_or("a bad challenge")?);
                }
                "503" => {
                    sleep(Duration::from_secs(
                        header(&response, "Retry-After").parse().unwrap_or(1),
                    ))
                    .await
                }
                _ => return Err(response),
            }
        }
    }

    /// The NOTIFY that has this text.
    pub(crate) async fn until_notified(&mut self, text: &str) -> Result<String, String> {
        loop {
            match self.notifications.iter().position(|it| it.contains(text)) {
                Some(at) => return Ok(self.notifications.remove(at)),
                None => self.receive().await?,
            };
        }
    }

    async fn transact(&mut self, request: &str) -> Result<String, String> {
        let (given_up, mut pause) = (Instant::now() + 64 * T1, T1);
        while Instant::now() < given_up {
            self.socket.send(request.as_bytes()).await.map_err(|why| why.to_string())?;
            let again = Instant::now() + pause;
            while let Ok(message) = timeout_at(again, self.receive()).await {
                let message = message?;
                if message.starts_with("SIP/2.0")
                    && header(&message, "CSeq") == header(request, "CSeq")
                {
                    return Ok(message);
                }
            }
            pause = T2.min(2 * pause);
        }
        Err(format!("no answer to {}", header(request, "CSeq")))
    }

    /// The next message. A NOTIFY is answered and kept.
    async fn receive(&mut self) -> Result<String, String> {
        let mut datagram = Vec::with_capacity(4096);
        self.socket.recv_buf(&mut datagram).await.map_err(|why| why.to_string())?;
        let message = String::from_utf8_lossy(&datagram).into_owned();
        if message.starts_with("NOTIFY") {
            let copied = ["Via", "From", "To", "Call-ID", "CSeq"]
                .map(|name| format!("{name}: {}\r\n", header(&message, name)));
            let _ = self.socket.try_send(
                format!("SIP/2.0 200 OK\r\n{}Content-Length: 0\r\n\r\n", copied.concat())
                    .as_bytes(),
            );
            self.notifications.push(message.clone());
        }
        Ok(message)
    }
}

fn header<'a>(message: &'a str, name: &str) -> &'a str {
    message.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).unwrap_or_default()
}
