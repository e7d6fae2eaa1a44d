//! The radios of one call, and what they have seen.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcptt_radio::{ClientConfig, Notification, Observation, Radio, Sockets};
use mcptt_testkit::Api;
use mcptt_testkit::messages::sequence;
use mcptt_wire::srtcp::MasterKey;
use mcptt_wire::{Body, Ssrc};
use parking_lot::Mutex;
use serde_json::json;
use tokio::runtime::Handle;

/// Radios 0 to 2 take turns to talk. The other two cannot queue, and only ask to be denied.
pub(crate) const TALKERS: usize = 3;
/// It sends each request once. It is also the listener whose packets are counted.
pub(crate) const ASKS_ONCE: usize = 3;
/// It asks three times, half a second apart, as radios do.
pub(crate) const RETRIES: usize = 4;
/// Each call has this many SSRCs to itself, so the remainder of one says which radio it is.
const SSRCS: u32 = 8;

#[derive(Default)]
pub(crate) struct Seen {
    /// Who has pressed and not let go, in order.
    pub(crate) line: VecDeque<usize>,
    pub(crate) talker: Option<usize>,
    pub(crate) queued: [bool; TALKERS],
    /// The voice packets that the listener has not had, and when they were sent.
    pub(crate) unheard: Vec<(u32, u16, Instant)>,
    /// The last packet of the latest burst, which can lose the race with its own Floor Release.
    pub(crate) last_word: Option<(u32, u16)>,
    spoken: Option<(u32, u16)>,
    last_heard: Option<Instant>,
    /// The longest wait between two packets that were heard.
    pub(crate) gap: Duration,
    /// When each radio last asked, and how long the first answer took.
    pub(crate) asked: [(Option<Instant>, Option<Duration>); 5],
    /// When the talker began, and was revoked.
    pub(crate) burst: (Option<Instant>, Option<Instant>),
    /// It is meant to talk until T2 stops it.
    timed: bool,
    sequences: [Option<u16>; 5],
    pub(crate) broken: Vec<String>,
}

pub(crate) struct Crew {
    pub(crate) call: String,
    pub(crate) radios: Vec<Radio>,
    pub(crate) seen: Arc<Mutex<Seen>>,
}

impl Crew {
    /// A call with default timers, but for T2. In every second one, floor control is protected; and
    /// in every third the radios are behind a NAT, so the addresses that they signal are not theirs.
    pub(crate) fn join(
        api: &Api,
        ip: IpAddr,
        number: usize,
        t2: Option<Duration>,
        runtime: &Handle,
    ) -> Self {
        let call = format!("crew-{number}");
        let t2_ms = t2.map_or(600_000, |t2| t2.as_millis());
        api.must("PUT", &call, json!({ "timers_ms": { "t2": t2_ms } }));
        let seen = Arc::new(Mutex::new(Seen { timed: t2.is_some(), ..Seen::default() }));
        let _context = runtime.enter();
        let radio = |who: usize| {
            let sockets =
                std::thread::scope(|it| it.spawn(|| runtime.block_on(Sockets::bind(ip))).join());
            let sockets = sockets.unwrap().unwrap();
            let ssrc = SSRCS * (number as u32 + 1) + who as u32;
            let mut config = ClientConfig::new(Ssrc(ssrc));
            let mut body = json!({
                "mcptt_id": who.to_string(), "queueing": who < TALKERS, "ssrc": ssrc,
                "floor_addr": sockets.floor_addr(), "media_addr": sockets.media_addr(),
            });
            if number.is_multiple_of(2) {
                let (key, salt) = (format!("{ssrc:032x}"), "5a".repeat(12));
                config.floor_key = MasterKey::from_hex(&key, &salt, "").ok();
                body["floor_key"] = json!({ "key": key, "salt": salt });
            }
            if number.is_multiple_of(3) {
                body["media_addr"] = format!("127.255.0.1:{}", 4000 + 2 * ssrc).into();
                body["floor_addr"] = format!("127.255.0.1:{}", 4001 + 2 * ssrc).into();
                body["signalling_ip"] = json!(ip);
            }
            let joined = api.must("PUT", &format!("{call}/participants/{who}"), body);
            let server = |field: &str| joined[field].as_str().unwrap().parse().unwrap();
            if who == ASKS_ONCE {
                (config.attempts, config.retry_after) = (1, Duration::from_secs(5));
            }
            let seen = Arc::clone(&seen);
            Radio::start(sockets, (server("floor_addr"), server("media_addr")), config, move |it| {
                seen.lock().observe(who, it)
            })
        };
        Self { radios: (0..5).map(radio).collect(), call, seen }
    }

    pub(crate) fn press(&self, who: usize) {
        let mut seen = self.seen.lock();
        seen.asked[who] = (Some(Instant::now()), None);
        if who < TALKERS {
            seen.line.push_back(who);
        }
        self.radios[who].press(None);
    }

    /// The talker lets go. Returns who that was.
    pub(crate) fn release(&self) -> Option<usize> {
        let mut seen = self.seen.lock();
        seen.line.pop_front();
        seen.talker.take().inspect(|who| self.radios[*who].release())
    }

    pub(crate) fn take_overtaken(&self) -> usize {
        let mut seen = self.seen.lock();
        let last_word = seen.last_word.take();
        seen.unheard.extract_if(.., |it| Some((it.0, it.1)) == last_word).count()
    }

    /// Everyone in line has been granted or queued.
    pub(crate) fn is_settled(&self) -> bool {
        let seen = self.seen.lock();
        seen.talker == seen.line.front().copied()
            && seen.line.iter().skip(1).all(|who| seen.queued[*who])
    }
}

impl Seen {
    fn observe(&mut self, who: usize, observation: Observation) {
        match observation {
            Observation::Spoke { sequence } => {
                self.burst.0.get_or_insert_with(Instant::now);
                self.spoken = Some((who as u32, sequence));
                self.unheard.push((who as u32, sequence, Instant::now()));
            }
            Observation::Heard { ssrc, sequence } if who == ASKS_ONCE => {
                let now = Instant::now();
                self.gap = self.gap.max(now - self.last_heard.replace(now).unwrap_or(now));
                let packet = (ssrc.0 % SSRCS, sequence);
                let at = self.unheard.iter().rposition(|it| (it.0, it.1) == packet);
                match at {
                    Some(at) => drop(self.unheard.remove(at)),
                    None => self.broken.push(format!("voice packet {sequence} came twice or late")),
                }
            }
            Observation::Received(message) => {
                if let Some(now) = sequence(&message)
                    && let Some(last) = self.sequences[who].replace(now)
                    && now.wrapping_sub(last).cast_signed() <= 0
                {
                    self.broken.push(format!("sequence number {now} came after {last}"));
                }
                if let (Body::Deny { .. }, (Some(asked), answer @ None)) =
                    (&message.body, &mut self.asked[who])
                {
                    *answer = Some(asked.elapsed());
                }
            }
            Observation::Sent(message) if message.body == Body::Release => {
                self.last_word = self.spoken
            }
            Observation::Notified(what) => self.hear(who, &what),
            _ => {}
        }
    }

    fn hear(&mut self, who: usize, what: &Notification) {
        match what {
            Notification::Granted(_)
                if self.talker.is_none() && self.line.front() == Some(&who) =>
            {
                (self.talker, self.queued[who]) = (Some(who), false);
            }
            Notification::Granted(_) => {
                self.broken.push(format!(
                    "{who} was granted, with talker {:?} and line {:?}",
                    self.talker, self.line
                ));
            }
            Notification::Queued(_) => self.queued[who] = true,
            Notification::Revoked(_) if self.timed => {
                self.burst.1 = Some(Instant::now());
                (self.talker, self.line) = (None, VecDeque::new());
            }
            Notification::Revoked(_) | Notification::Idle | Notification::Taken(_)
                if self.talker == Some(who) =>
            {
                self.broken.push(format!("the talker was told {what:?}"));
            }
            Notification::Denied(_) | Notification::Cancelled if who < TALKERS => {
                self.broken.push(format!("{who} lost its place: {what:?}"));
            }
            _ => {}
        }
    }
}
