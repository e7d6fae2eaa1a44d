//! rtpengine in its userspace mode, doing our fan-out through `publish` and `subscribe`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use mcptt_radio::load::{Field, Shape};
use mcptt_testkit::{Process, eventually};

use crate::server;

pub(crate) struct Rtpengine {
    pub(crate) process: Process,
    /// Resident KiB before any call.
    pub(crate) idle_memory: f64,
    control: UdpSocket,
}

impl Rtpengine {
    /// The relay, and radios of which the first in each call talks.
    pub(crate) fn start(shape: Shape) -> (Self, Field) {
        let field = Field::open(Ipv4Addr::LOCALHOST.into(), shape).unwrap();
        Self::start_at("", Ipv4Addr::LOCALHOST.into(), field)
    }

    /// The same, on `ip`. Its command line starts with `prefix`.
    pub(crate) fn start_at(prefix: &str, ip: IpAddr, mut field: Field) -> (Self, Field) {
        let process = server::host().run(&format!(
            "{prefix} rtpengine --config-file=none --table=-1 --interface={ip} --listen-ng={ip}:2223 \
             --port-min=10000 --port-max=19999 --foreground --log-stderr --log-level=3"
        ));
        let control = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)).unwrap();
        control.connect((ip, 2223)).unwrap();
        control.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
        let mut relay = Self { process, idle_memory: 0.0, control };
        eventually("rtpengine's start", || relay.ask(&[("command", "ping")]).is_some());
        relay.idle_memory = relay.process.memory();

        let (calls, size) = (field.shape().calls, field.shape().size);
        for call in 0..calls {
            let offer = sdp(field.address(call, 0), "sendonly");
            let answer = relay.command(call, "publish", &[("sdp", &offer)]);
            let port = answer
                .split("m=audio ")
                .nth(1)
                .unwrap()
                .split(' ')
                .next()
                .unwrap()
                .parse()
                .unwrap();
            field.connect(call, 0, (None, SocketAddr::new(ip, port)));
            for radio in 1..size {
                relay.subscribe(call, &format!("listener-{radio}"), field.address(call, radio));
            }
        }
        (relay, field)
    }

    /// Adds a listener to a call.
    pub(crate) fn subscribe(&self, call: usize, tag: &str, address: SocketAddr) {
        self.command(call, "subscribe request", &[("to-tag", tag)]);
        let answer = sdp(address, "recvonly");
        self.command(call, "subscribe answer", &[("sdp", &answer), ("to-tag", tag)]);
    }

    fn command(&self, call: usize, command: &str, more: &[(&str, &str)]) -> String {
        let name = format!("call-{call}");
        let common = [("call-id", &*name), ("command", command), ("from-tag", "talker")];
        let answer = self.ask(&[&common, more].concat()).unwrap();
        assert!(answer.contains("6:result2:ok"), "{answer}");
        answer
    }

    /// Sends a bencoded dictionary, after a cookie that tells it from a repeat.
    fn ask(&self, fields: &[(&str, &str)]) -> Option<String> {
        let strings = fields.iter().flat_map(|(key, value)| [key, value]);
        let body: String = strings.map(|text| format!("{}:{text}", text.len())).collect();
        self.control.send(format!("{} d{body}e", fastrand::u64(..)).as_bytes()).ok()?;
        let mut answer = [0; 8192];
        let size = self.control.recv(&mut answer).ok()?;
        Some(String::from_utf8_lossy(&answer[..size]).into_owned())
    }
}

fn sdp(radio: SocketAddr, direction: &str) -> String {
    let (ip, port) = (radio.ip(), radio.port());
    format!(
        "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
         m=audio {port} RTP/AVP 8\r\na=rtpmap:8 PCMA/8000\r\na={direction}\r\n"
    )
}
