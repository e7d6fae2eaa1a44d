//! A client of the HTTP API.

use std::io::{BufRead, BufReader, Read};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use ureq::http::request::Builder;
use ureq::http::{Request, StatusCode, Uri};
use ureq::{AsSendBody, Body};

use super::joining::route_to;
use crate::output::{self, counted, plain, printable};
use crate::{settings, state};

/// Longer than the server takes to give up on a call's owner.
const DEADLINE: Duration = Duration::from_secs(10);
/// For a roster or a backup.
const TRANSFER_DEADLINE: Duration = Duration::from_secs(600);

/// Kept open, for commands that make many requests side by side.
const MAX_CONNECTIONS: usize = 16;
const MAX_ANSWER_BYTES: u64 = mcptt_directory::MAX_BACKUP_BYTES as u64;
/// The most that the server gives at once.
const PAGE: usize = 1000;
/// Even the longest IDs then fit in an address that a proxy will pass.
const NAMES_AT_ONCE: usize = 10;

#[derive(Args)]
pub(crate) struct Server {
    /// The server's HTTP address; the token is MCPTT_API_TOKEN, or the one that a server on this host has made
    #[arg(long, global = true, env = "MCPTT_URL", default_value = "http://127.0.0.1:8380", value_parser = http_url)]
    pub(super) url: String,
    /// The PEM certificates that an https:// server's must chain to [default: the system's]
    #[arg(long, global = true, env = "MCPTT_CA", value_name = "FILE")]
    ca: Option<PathBuf>,
}

fn http_url(text: &str) -> Result<String, &'static str> {
    let url = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    let is_web = |it: Uri| matches!(it.scheme_str(), Some("http" | "https")) && it.host().is_some();
    let valid = url.parse().is_ok_and(is_web).then(|| url.trim_end_matches('/').to_owned());
    valid.ok_or("expected http://HOST:PORT or https://HOST:PORT")
}

#[derive(Clone)]
pub(crate) struct Api {
    agent: ureq::Agent,
    url: String,
    token: Option<String>,
    /// Set once it is known that the token may be sent.
    is_safe: Arc<OnceLock<()>>,
}

impl Server {
    pub(super) fn connect(&self) -> Result<Api> {
        let token = settings::secret(settings::API_TOKEN)?;
        let mut api =
            Api { agent: self.agent()?, url: self.url.clone(), token, is_safe: Arc::default() };
        // This host's token is not for other hosts to see. Only an address of its own can be bound.
        if api.token.is_none() && api.server_ip().is_ok_and(|ip| UdpSocket::bind((ip, 0)).is_ok()) {
            api.token = state::local_token();
        }
        Ok(api)
    }

    pub(super) fn agent(&self) -> Result<ureq::Agent> {
        let mut config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .max_idle_connections_per_host(MAX_CONNECTIONS)
            .max_idle_connections(MAX_CONNECTIONS);
        if self.url.starts_with("https:") {
            config = config.tls_config(crate::trust::tls_config("--ca", self.ca.as_deref())?);
        }
        Ok(config.timeout_global(Some(DEADLINE)).max_redirects(0).build().into())
    }
}

impl Api {
    fn request(&self, method: &str, path: &str) -> Result<Builder> {
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let Some(token) = self.token.as_ref().filter(|_| path.starts_with("/v1/")) else {
            return Ok(request);
        };
        self.check_plain_http()?;
        Ok(request.header("authorization", format!("Bearer {token}")))
    }

    /// Another host gets the token in plain HTTP only once it has asked for it, as it does of a
    /// trusted proxy. Its refusal would otherwise come after the token had crossed the network.
    fn check_plain_http(&self) -> Result<()> {
        if self.is_safe.get().is_none()
            && self.url.starts_with("http:")
            && !self.server_ip()?.to_canonical().is_loopback()
        {
            let request = Request::get(format!("{}/v1/me", self.url)).body(())?;
            match self.send(request, "GET", "/v1/me") {
                Err(error) if matches!(error.downcast_ref(), Some(Refusal(401, _))) => {}
                Err(error) => return Err(error),
                Ok(_) => bail!("{} is not mcptt's API", self.url),
            }
        }
        self.is_safe.get_or_init(|| ());
        Ok(())
    }

    /// The body of an answer that says the request succeeded.
    fn send(&self, request: Request<impl AsSendBody>, method: &str, path: &str) -> Result<Body> {
        let response =
            self.agent.run(request).with_context(|| format!("cannot reach {}", self.url))?;
        let warning =
            response.headers().get("warning").and_then(|it| it.to_str().ok()?.split('"').nth(1));
        warning.inspect(|text| output::note(format_args!("warning: {text}")));
        let (status, mut body) = (response.status(), response.into_body());
        if status.is_success() {
            return Ok(body);
        }
        let problem: Value = serde_json::from_slice(&body.read_to_vec()?).unwrap_or_default();
        Err(refusal(status, &problem, method, path))
    }

    /// The whole body of a successful answer.
    pub(super) fn bytes(&self, method: &str, path: &str, body: Option<&Value>) -> Result<Vec<u8>> {
        let request = self.request(method, path)?;
        let mut answer = match body {
            Some(body) => {
                let request = request.header("content-type", "application/json");
                self.send(request.body(body.to_string())?, method, path)
            }
            None => self.send(request.body(())?, method, path),
        }?;
        Ok(answer.with_config().limit(MAX_ANSWER_BYTES).read_to_vec()?)
    }

    /// The same, for a request or an answer that is a large file.
    pub(super) fn transfer(&self, method: &str, path: &str, file: &[u8]) -> Result<Vec<u8>> {
        self.transfer_with(None, method, path, file)
    }

    /// The same, with a header.
    pub(super) fn transfer_with(
        &self,
        header: Option<(&str, String)>,
        method: &str,
        path: &str,
        file: &[u8],
    ) -> Result<Vec<u8>> {
        let add = |request: Builder, (name, value)| request.header(name, value);
        let request = header.into_iter().fold(self.request(method, path)?, add);
        let mut answer = self.send_slowly(request.body(file)?, method, path)?;
        Ok(answer.with_config().limit(MAX_ANSWER_BYTES).read_to_vec()?)
    }

    fn send_slowly(&self, request: Request<&[u8]>, method: &str, path: &str) -> Result<Body> {
        let request = self.agent.configure_request(request).timeout_global(Some(TRANSFER_DEADLINE));
        self.send(request.timeout_connect(Some(DEADLINE)).build(), method, path)
    }

    /// Sends a large file, and returns the result that follows the lines of progress.
    pub(super) fn post_with_progress(
        &self,
        path: &str,
        query: &str,
        file: &[u8],
        mut on_progress: impl FnMut(&Value),
    ) -> Result<Value> {
        let request = self.request("POST", &format!("{path}?{query}"))?;
        let request = request.header("accept", "application/x-ndjson").body(file)?;
        let answer = self.send_slowly(request, "POST", path)?.into_reader();
        let mut last = Value::Null;
        for line in BufReader::new(answer.take(MAX_ANSWER_BYTES)).lines().map_while(Result::ok) {
            last = serde_json::from_str(&line).unwrap_or_default();
            last.get("progress").map(&mut on_progress);
        }
        // It may have a line to wipe before anything else is written.
        drop(on_progress);
        if let Some(problem) = last.get("problem") {
            let status = StatusCode::from_u16(problem["status"].as_u64().unwrap_or(0) as u16)?;
            return Err(refusal(status, problem, "POST", path));
        }
        let why = "the answer broke off, so the change may or may not have been made";
        last.get_mut("result").map(Value::take).with_context(|| format!("POST {path}: {why}"))
    }

    /// The whole body of a successful answer, as text.
    pub(super) fn text(&self, method: &str, path: &str, body: Option<&Value>) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.bytes(method, path, body)?).into_owned())
    }

    /// The object at `path`.
    pub(super) fn get(&self, path: &str) -> Result<Value> {
        let answer = serde_json::from_slice(&self.bytes("GET", path, None)?).ok();
        answer.filter(Value::is_object).with_context(|| format!("{} is not mcptt's API", self.url))
    }

    /// The items in `field` of every page of a list.
    pub(super) fn pages(&self, path: &str, field: &str) -> Result<Vec<Value>> {
        let (mut items, mut after) = (Vec::new(), String::new());
        let joiner = if path.contains('?') { '&' } else { '?' };
        loop {
            let mut page = self.get(&format!("{path}{joiner}limit={PAGE}{after}"))?;
            let more = page[field].as_array_mut();
            items.append(more.with_context(|| format!("{} is not mcptt's API", self.url))?);
            let Some(next) = page["next"].as_str() else { return Ok(items) };
            after = format!("&after={}", segment(next));
        }
    }

    /// Gives each of `items` the `name` of the user whose ID is in its `field`, if that has one.
    pub(super) fn add_names(&self, items: &mut [Value], field: &str) -> Result<()> {
        for batch in items.chunks_mut(NAMES_AT_ONCE) {
            let ids: Vec<_> = batch.iter().map(|item| plain(&item[field])).collect();
            let query: Vec<_> = ids.iter().map(|id| format!("id={}", segment(id))).collect();
            let names = self.get(&format!("/v1/names?{}", query.join("&")))?["names"].take();
            batch.iter_mut().zip(&ids).for_each(|(item, id)| item["name"] = names[id].clone());
        }
        Ok(())
    }

    /// A body that may go on for ever: only its start has a deadline.
    pub(super) fn stream(&self, path: &str) -> Result<impl Read + Send + use<>> {
        let request = self.agent.configure_request(self.request("GET", path)?.body(())?);
        let request = request.timeout_global(None).timeout_connect(Some(DEADLINE));
        let body = self.send(request.timeout_recv_response(Some(DEADLINE)).build(), "GET", path)?;
        ensure!(body.mime_type() == Some("text/event-stream"), "{} is not mcptt's API", self.url);
        Ok(body.into_reader())
    }

    /// A request and its answer as JSON, without blocking the caller's thread.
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

    pub(super) fn server_ip(&self) -> Result<IpAddr> {
        let url: Uri = self.url.parse()?;
        let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
        let server = (host, 0).to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
        Ok(server.context("no address")?.ip())
    }

    /// This host's address on the way to the server.
    pub(super) fn local_ip(&self) -> Result<IpAddr> {
        route_to((self.server_ip()?, 9).into())
    }
}

/// What the server says of the rows of a roster.
pub(super) fn notes(list: &Value) -> impl Iterator<Item = String> {
    let note = |it: &Value| {
        let rows: Vec<_> = it["more_rows"].as_array().into_iter().flatten().map(plain).collect();
        let more = it["more"].as_u64().unwrap_or(0) as usize;
        let (others, end) = (counted(more, "more row"), if more > rows.len() { ", …" } else { "" });
        let also = (more > 0).then(|| format!(" (and {others}: {}{end})", rows.join(", ")));
        format!("row {}: {}{}", it["row"], plain(&it["text"]), also.unwrap_or_default())
    };
    list.as_array().into_iter().flatten().map(note)
}

/// An answer that is not a success, with its status.
#[derive(Debug, thiserror::Error)]
#[error("{1}")]
struct Refusal(u16, String);

fn refusal(status: StatusCode, problem: &Value, method: &str, path: &str) -> anyhow::Error {
    notes(&problem["errors"]).for_each(output::note);
    let detail = printable(problem["detail"].as_str().unwrap_or("not an answer of mcptt's"));
    let detail =
        detail.replace("?replace=true", "--replace").replace("?overwrite=true", "--overwrite");
    let hint = if status == 401 { "; set MCPTT_API_TOKEN to the server's" } else { "" };
    Refusal(status.as_u16(), format!("{method} {path}: {status}: {detail}{hint}")).into()
}

/// Takes a 404 for "there is none".
pub(super) fn if_found<T>(answer: Result<T>) -> Result<Option<T>> {
    match answer {
        Err(error) if status(&error) == Some(404) => Ok(None),
        found => found.map(Some),
    }
}

/// The HTTP status behind an error, if the server answered.
pub(super) fn status(error: &anyhow::Error) -> Option<u16> {
    error.downcast_ref().map(|Refusal(status, _)| *status)
}

pub(super) fn call_path(call: &str) -> String {
    format!("/v1/calls/{}", segment(call))
}

pub(super) fn participant_path(call: &str, name: &str) -> String {
    format!("{}/participants/{}", call_path(call), segment(name))
}

/// `id` as one segment of a path.
pub(super) fn segment(id: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');
    utf8_percent_encode(id, ESCAPED).to_string()
}
