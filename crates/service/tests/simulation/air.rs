//! The devices, and what they hear.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::time::Duration;

use mcptt_documents::Identity;
use mcptt_proto::ProcessId;
use mcptt_service::{Alert, Recipient};
use tokio::time::{Instant, sleep};

/// How long SIP waits for a device that does not answer.
const GIVE_UP_AFTER: Duration = Duration::from_secs(32);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum News {
    Alert,
    End,
}

#[derive(Default)]
pub(crate) struct Air {
    pub(crate) random: fastrand::Rng,
    /// The milliseconds that a notice takes, with its retransmissions. One that is given up never arrives.
    pub(crate) delay: Range<u64>,
    /// The devices that do not answer, each with the number of notices that it has been sent.
    pub(crate) silent: HashMap<String, usize>,
    /// A device can be reached only through its own gateway.
    pub(crate) is_tethered: bool,
    /// By the device, and the user whose alert it is.
    pub(crate) heard: HashMap<(String, Identity), Vec<News>>,
    /// When each notice left.
    pub(crate) sent: Vec<Instant>,
    pub(crate) most_in_flight: usize,
    in_flight: usize,
}

struct Flight<'a>(&'a RefCell<Air>);

impl Drop for Flight<'_> {
    fn drop(&mut self) {
        self.0.borrow_mut().in_flight -= 1;
    }
}

impl Air {
    pub(crate) fn new(random: fastrand::Rng) -> Self {
        Self { random, delay: 5..60, ..Self::default() }
    }

    /// Sends a notice from `gateway`, and says whether it was answered.
    pub(crate) async fn tell(
        air: &RefCell<Self>,
        gateway: &ProcessId,
        to: &Recipient,
        alert: &Alert,
    ) -> bool {
        let device = to.device.as_ref().expect("this front reaches no strangers");
        let delay = {
            let air = &mut *air.borrow_mut();
            if air.is_tethered && device.gateway != *gateway {
                return false;
            }
            air.sent.push(Instant::now());
            air.in_flight += 1;
            air.most_in_flight = air.most_in_flight.max(air.in_flight);
            let is_silent = air.silent.get_mut(&device.id).map(|count| *count += 1).is_some();
            (!is_silent).then(|| Duration::from_millis(air.random.u64(air.delay.clone())))
        };
        let _flight = Flight(air);
        sleep(delay.unwrap_or(GIVE_UP_AFTER)).await;
        if delay.is_some() {
            let news = if alert.cancellation.is_some() { News::End } else { News::Alert };
            let key = (device.id.clone(), alert.user.clone());
            air.borrow_mut().heard.entry(key).or_default().push(news);
        }
        delay.is_some()
    }
}
