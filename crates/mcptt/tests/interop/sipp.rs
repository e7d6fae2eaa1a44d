//! SIPp as a radio's SIP side, with a [`Peer`] on the ports that it negotiates.
//!
//! A scenario cannot be stepped from outside, so where it waits, the test cues it with a request
//! of a made-up method. The server never sees those.

use std::fs;
use std::io::Write;
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::path::Path;

use crate::*;

const SCENARIOS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/interop/scenarios");

/// One of the example users, on an address of its own, before it runs a scenario.
pub(crate) struct Radio {
    host: Host,
    peer: Peer,
    user: &'static str,
    server: SocketAddr,
    tcp: bool,
    password: String,
    keys: [(&'static str, &'static str); 6],
}

impl Radio {
    pub(crate) fn new(user: &'static str, server: SocketAddr) -> Self {
        let (host, password) = (host(), format!("example-{user}"));
        let keys = [
            ("uri", "sip:"),
            ("type", "96"),
            ("codec", "AMR-WB/16000"),
            ("fmtp", ";mc_granted"),
            ("header", "Priority:normal"),
            ("plan", "wait"),
        ];
        Self { peer: Peer::new(host.ip, user), host, user, server, tcp: false, password, keys }
    }

    pub(crate) fn over_tcp(self, tcp: bool) -> Self {
        Self { tcp, ..self }
    }

    pub(crate) fn with_password(self, password: &str) -> Self {
        Self { password: password.into(), ..self }
    }

    /// Sets a scenario's key: the start of its `uri`, its payload `type` and `codec`, the end of its
    /// `fmtp` line, one more `header`, or its `plan`, which may be to `cancel` when it hears ringing.
    /// No value has a space.
    pub(crate) fn with(mut self, key: &str, value: &'static str) -> Self {
        self.keys.iter_mut().find(|it| it.0 == key).unwrap().1 = value;
        self
    }

    /// Sends an INVITE for a group or a user, with this `session-type`.
    pub(crate) fn call(self, session: &str, callee: &str) -> Sipp {
        let process = self.run("caller", &format!("-key session {session} -s {callee}"));
        Sipp { process, radio: self, waits: 0 }
    }

    /// Joins the chat group.
    #[track_caller]
    pub(crate) fn join(self) -> Sipp {
        let mut sipp = self.call("chat", "ops");
        sipp.waits();
        sipp
    }

    /// Registers, and listens for an invitation.
    #[track_caller]
    pub(crate) fn register(self) -> Sipp {
        let mut registration = self.run("register", "");
        assert!(registration.exit().success(), "{}", self.read("trace"));
        // The server sends its INVITE again if this is not listening yet.
        let process = self.run("callee", "-key session prearranged");
        Sipp { process, radio: self, waits: 0 }
    }

    /// Does what a handset does as it starts, and raises an alert.
    pub(crate) fn power_on(self) -> Sipp {
        Sipp { process: self.run("power-on", ""), radio: self, waits: 0 }
    }

    fn run(&self, scenario: &str, flags: &str) -> Process {
        let Self { host, user, server, password, .. } = self;
        host.write("scenario.xml", expand(&format!("{scenario}.xml")));
        let [voice, floor] =
            [&self.peer.media, &self.peer.floor].map(|it| it.local_addr().unwrap().port());
        let keys = self.keys.map(|(key, value)| format!("-key {key} {value}")).join(" ");
        let (ip, transport) = (host.ip, if self.tcp { "t1" } else { "u1" });
        host.write("trace", "");
        host.run(&format!(
            "sipp {server} -sf scenario.xml -m 1 -r 1000 -t {transport} -nostdin \
             -i {ip} -p {SIP_PORT} -bind_local -ci {ip} -mi {ip} -default_behaviors abortunexp \
             -au {user} -ap {password} -key user {user} {keys} {flags} \
             -key voice_port {voice} -key floor_port {floor} -trace_msg -message_file trace \
             -trace_logs -log_file log -trace_err -error_file errors"
        ))
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.host.path(file)).unwrap_or_default()
    }
}

/// A scenario with its parts put in, since SIPp has no way to include a file.
fn expand(file: &str) -> String {
    let text = fs::read_to_string(Path::new(SCENARIOS).join(file)).unwrap();
    let line = |it: &str| it.trim().strip_prefix('@').map_or_else(|| format!("{it}\n"), expand);
    text.lines().map(line).collect()
}

/// A running scenario.
pub(crate) struct Sipp {
    process: Process,
    radio: Radio,
    /// How many of its waits the test has seen.
    waits: usize,
}

impl Sipp {
    /// Its floor control and voice.
    pub(crate) fn peer(&self) -> &Peer {
        &self.radio.peer
    }

    /// Lets it come to its next wait: it rings, or a transaction in its dialog is complete.
    #[track_caller]
    pub(crate) fn waits(&mut self) -> &mut Self {
        self.waits += 1;
        eventually("SIPp's next wait", || self.logged("waiting ").len() >= self.waits);
        let ports = self.logged("ports ").pop().unwrap();
        let (voice, floor) = ports.split_once(' ').unwrap();
        self.radio.peer.joined = json!({ "media_addr": voice, "floor_addr": floor });
        self
    }

    /// Tells it what to do next, when it waits.
    pub(crate) fn cue(&mut self, method: &str) -> &mut Self {
        let (Radio { host, tcp, .. }, call) = (&self.radio, &self.logged("waiting ")[0]);
        let (address, nth) = (host.at(SIP_PORT), self.waits);
        let cue = format!(
            "{method} sip:{address} SIP/2.0\r\nCall-ID: {call}\r\nTo: <sip:{address}>\r\n\
             CSeq: 0 {method}\r\nSubject: cue {nth}\r\nContent-Length: 0\r\n\r\n"
        );
        if *tcp {
            TcpStream::connect(address).unwrap().write_all(cue.as_bytes()).unwrap();
        } else {
            UdpSocket::bind(host.at(0)).unwrap().send_to(cue.as_bytes(), address).unwrap();
        }
        self
    }

    /// Waits for its scenario to end, with nothing having come that it does not allow.
    #[track_caller]
    pub(crate) fn ends(&mut self) -> &mut Self {
        assert!(self.process.exit().success(), "SIPp failed");
        self
    }

    /// Waits for it to give up on something that its scenario does not allow.
    #[track_caller]
    pub(crate) fn fails(&mut self) {
        assert!(!self.process.exit().success(), "SIPp succeeded");
    }

    /// The latest message that it has received whose first line starts with `start`.
    #[track_caller]
    pub(crate) fn received(&self, start: &str) -> String {
        let trace = self.radio.read("trace");
        let entries = trace.split("\n-----").filter_map(|it| it.split_once("\n\n"));
        let found = entries.filter(|(how, it)| how.contains("received") && it.starts_with(start));
        let found = found.last();
        found.unwrap_or_else(|| panic!("{} got no {start}", self.radio.user)).1.to_owned()
    }

    fn logged(&self, start: &str) -> Vec<String> {
        let log = self.radio.read("log");
        let lines = log.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n'));
        lines.filter_map(|line| line.strip_prefix(start)).map(str::to_owned).collect()
    }
}

impl Drop for Sipp {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let radio = &self.radio;
            eprintln!("--- {}\n{}\n{}", radio.user, radio.read("trace"), radio.read("errors"));
        }
    }
}
