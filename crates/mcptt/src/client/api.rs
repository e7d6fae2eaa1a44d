//! A client of the HTTP API.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use mcptt_radio::Sockets;
use serde_json::{Value, json};
use ureq::http::{Request, Uri};

/// Longer than the server takes to give up on a call's owner.
const DEADLINE: Duration = Duration::from_secs(10);

/// Kept open, for commands that make many requests side by side.
const MAX_CONNECTIONS: usize = 16;

#[derive(Args)]
pub(crate) struct Server {
    /// The server's HTTP address; the token comes from MCPTT_API_TOKEN
    #[arg(long, env = "MCPTT_URL", default_value = "http://127.0.0.1:8380", value_parser = http_url)]
    url: String,
}

fn http_url(text: &str) -> Result<String, &'static str> {
    let url = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    let valid =
        url.parse::<Uri>().is_ok_and(|it| it.scheme_str() == Some("http") && it.host().is_some());
    valid.then(|| url.trim_end_matches('/').to_owned()).ok_or("expected http://HOST:PORT")
}

#[derive(Clone)]
pub(super) struct Api {
    agent: ureq::Agent,
    url: String,
    token: Option<String>,
}

impl Server {
    pub(super) fn connect(&self) -> Result<Api> {
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let config = config
            .max_idle_connections_per_host(MAX_CONNECTIONS)
            .max_idle_connections(MAX_CONNECTIONS);
        let agent = config.timeout_global(Some(DEADLINE)).max_redirects(0).build().into();
        Ok(Api { agent, url: self.url.clone(), token: crate::settings::secret("MCPTT_API_TOKEN")? })
    }
}

impl Api {
    /// The body of a successful answer.
    pub(super) fn text(&self, method: &str, path: &str, body: Option<&Value>) -> Result<String> {
        let mut request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        let response = match body {
            Some(body) => self
                .agent
                .run(request.header("content-type", "application/json").body(body.to_string())?),
            None => self.agent.run(request.body(())?),
        };
        let mut response = response.with_context(|| format!("cannot reach {}", self.url))?;
        let text = response.body_mut().read_to_string()?;
        if !response.status().is_success() {
            let problem: Value = serde_json::from_str(&text).unwrap_or_default();
            let detail = problem["detail"].as_str().unwrap_or("not an answer of mcptt's");
            bail!("{method} {path}: {}: {}", response.status(), detail.escape_debug());
        }
        Ok(text)
    }

    /// The same as JSON, without blocking the caller's thread.
    pub(super) async fn json(
        &self,
        method: &'static str,
        path: String,
        body: Option<Value>,
    ) -> Result<Value> {
        let api = self.clone();
        let text =
            tokio::task::spawn_blocking(move || api.text(method, &path, body.as_ref())).await??;
        Ok(if text.is_empty() { Value::Null } else { serde_json::from_str(&text)? })
    }

    /// This host's address on the way to the server.
    pub(super) fn local_ip(&self) -> Result<IpAddr> {
        let url: Uri = self.url.parse()?;
        let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
        let server =
            (host, 9).to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6).context("no address")?;
        // Connecting a UDP socket only chooses a route.
        let probe = UdpSocket::bind(if server.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })?;
        probe.connect(server)?;
        Ok(probe.local_addr()?.ip())
    }

    /// Joins a radio that can queue, and returns the server's floor and voice addresses for it.
    pub(super) async fn join(
        &self,
        call: &str,
        name: &str,
        sockets: &Sockets,
    ) -> Result<(SocketAddr, SocketAddr)> {
        let body = json!({
            "mcptt_id": format!("sip:{name}@fire.example"),
            "floor_addr": sockets.floor_addr(),
            "media_addr": sockets.media_addr(),
            "queueing": true,
        });
        let path = format!("/v1/calls/{}/participants/{}", segment(call), segment(name));
        let joined = self.json("PUT", path, Some(body)).await?;
        let address = |field: &str| serde_json::from_value(joined[field].clone());
        Ok((address("floor_addr")?, address("media_addr")?))
    }
}

/// `id` as one segment of a path.
pub(super) fn segment(id: &str) -> String {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    id.bytes()
        .map(|byte| if plain(byte) { char::from(byte).into() } else { format!("%{byte:02X}") })
        .collect()
}
