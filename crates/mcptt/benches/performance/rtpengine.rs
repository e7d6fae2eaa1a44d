//! rtpengine in its userspace mode, doing our fan-out through `publish` and `subscribe`.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use mcptt_load::{Field, Shape};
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
        let host = server::host();
        let process = host.run(&format!(
            "rtpengine --config-file=none --table=-1 --interface=127.0.0.1 --listen-ng={} \
             --port-min=10000 --port-max=19999 --foreground --log-stderr --log-level=3",
            host.at(2223)
        ));
        let control = UdpSocket::bind(host.at(0)).unwrap();
        control.connect(host.at(2223)).unwrap();
        control.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
        let mut relay = Self { process, idle_memory: 0.0, control };
        eventually("rtpengine's start", || relay.ask(&[("command", "ping")]).is_some());
        relay.idle_memory = server::memory(&relay.process);

        let (calls, size) = (shape.calls, shape.size);
        let mut field = Field::open(host.ip, shape).unwrap();
        for call in 0..calls {
            let name = format!("call-{call}");
            let command = |command, more: &[(&str, &str)]| {
                let fields =
                    [&[("call-id", &*name), ("command", command), ("from-tag", "talker")], more]
                        .concat();
                let answer = relay.ask(&fields).unwrap();
                assert!(answer.contains("6:result2:ok"), "{answer}");
                answer
            };
            let answer = command("publish", &[("sdp", &sdp(field.address(call, 0), "sendonly"))]);
            let port = answer
                .split("m=audio ")
                .nth(1)
                .unwrap()
                .split(' ')
                .next()
                .unwrap()
                .parse()
                .unwrap();
            field.connect(call, 0, None, SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
            for radio in 1..size {
                let tag = format!("listener-{radio}");
                command("subscribe request", &[("to-tag", &tag)]);
                command(
                    "subscribe answer",
                    &[("sdp", &sdp(field.address(call, radio), "recvonly")), ("to-tag", &tag)],
                );
            }
        }
        (relay, field)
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
