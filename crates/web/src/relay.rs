//! Passing voice and the floor between a page and its leg.
//!
//! This never waits for a node or the store, so their failures are not heard. What does wait for
//! them is in `membership`, and the two talk through queues.

use std::time::Duration;

use mcptt_radio::Notification;
use mcptt_wire::DenyCause;
use tokio::sync::mpsc;
use tokio::time::interval;

use crate::leg::{Input, LocalRadio};
use crate::membership::{News, Wish};
use crate::page::{Page, Received};
use crate::protocol::{End, Floor, FromPage, Press, Status, ToPage};

/// Under the 30 s after which many firewalls forget a UDP flow.
const KEEP_ALIVE_EVERY: Duration = Duration::from_secs(15);

pub(crate) struct Relay<'a> {
    page: &'a mut Page,
    wishes: mpsc::Sender<Wish>,
    /// The name to show for an MCPTT ID.
    name_of: &'a dyn Fn(&str) -> String,
    /// There is none while the group has no call.
    leg: Option<Box<LocalRadio>>,
    /// The button is down, and the floor has not been refused or taken away since it went down.
    press: Option<Press>,
    /// The floor is not asked for until someone is there to hear.
    is_calling: bool,
    status: Status,
    told_floor: Option<Floor>,
    told_talkers: Option<Vec<String>>,
}

impl<'a> Relay<'a> {
    pub(crate) fn new(
        page: &'a mut Page,
        wishes: mpsc::Sender<Wish>,
        name_of: &'a dyn Fn(&str) -> String,
        press: Option<Press>,
    ) -> Self {
        Self {
            page,
            wishes,
            name_of,
            leg: None,
            press,
            is_calling: false,
            status: Status::default(),
            told_floor: None,
            told_talkers: None,
        }
    }

    pub(crate) async fn run(mut self, mut news: mpsc::Receiver<News>) -> Result<(), End> {
        let mut keep_alive = interval(KEEP_ALIVE_EVERY);
        loop {
            tokio::select! {
                received = self.page.receive() => self.handle_page(received?).await?,
                Some(input) = async { Some(self.leg.as_ref()?.receive().await) } => {
                    self.handle_leg(input).await?;
                }
                Some(news) = news.recv() => {
                    if matches!(news, News::Joined { .. }) {
                        keep_alive.reset_immediately();
                    }
                    self.handle_news(news).await?;
                }
                _ = keep_alive.tick() => {
                    if let Some(leg) = &self.leg {
                        leg.keep_alive().await;
                    }
                }
            }
        }
    }

    async fn handle_page(&mut self, received: Received) -> Result<(), End> {
        match received {
            Received::Voice { sequence, timestamp, payload } => {
                if let Some(leg) = &mut self.leg {
                    leg.speak(sequence, timestamp, &payload).await;
                }
                return Ok(());
            }
            Received::Message(FromPage::Press(press)) => self.press = Some(press),
            Received::Message(FromPage::Release) => self.press = None,
            Received::Message(FromPage::Emergency(emergency)) => {
                // The page repeats it, so one that would have to wait behind others can be left out.
                if self.wishes.capacity() > self.wishes.max_capacity() / 2 {
                    self.wish(Wish::Emergency(emergency))?;
                }
                return Ok(());
            }
            Received::Message(_) => return Err(End::Fault("it has logged in and tuned already")),
        }
        self.follow_button().await
    }

    fn wish(&self, wish: Wish) -> Result<(), End> {
        self.wishes.try_send(wish).map_err(|_| End::Fault("it asks for too much at once"))
    }

    async fn follow_button(&mut self) -> Result<(), End> {
        match (&mut self.leg, self.press) {
            (Some(leg), None) => leg.release().await,
            (_, Some(_)) if self.is_calling => {}
            (Some(leg), Some(press)) => {
                leg.press(press.emergency && self.status.may_emergency).await
            }
            (None, Some(_)) => {
                self.is_calling = true;
                self.wish(Wish::Call)?;
            }
            (None, None) => {}
        }
        self.tell_changes().await
    }

    async fn handle_news(&mut self, news: News) -> Result<(), End> {
        match news {
            News::Status(status) => {
                self.status = status;
                self.page.send(&ToPage::Status(status)).await
            }
            News::Alerts(alerts) => self.page.send(&ToPage::Alerts(alerts)).await,
            News::Problem(why) => self.page.send(&ToPage::Problem { why }).await,
            News::Emergency(number, outcome) => {
                self.page.send(&ToPage::Emergency { number, outcome }).await
            }
            News::Joined { leg, is_calling } => {
                self.leg = Some(leg);
                self.is_calling = is_calling;
                self.follow_button().await
            }
            News::Answered => {
                self.is_calling = false;
                self.follow_button().await
            }
            // Its wish for a call has crossed this.
            News::Waiting if self.is_calling => Ok(()),
            News::NoCall | News::Waiting => {
                self.leg = None;
                self.press = None;
                if std::mem::take(&mut self.is_calling) {
                    self.page
                        .send(&ToPage::Denied { cause: DenyCause::ONLY_ONE_PARTICIPANT.0 })
                        .await?;
                }
                self.tell_changes().await
            }
        }
    }

    async fn handle_leg(&mut self, input: Input) -> Result<(), End> {
        let leg = self.leg.as_mut().expect("the input is its");
        let mut notifications = Vec::new();
        match input {
            Input::Voice { ssrc, timestamp, payload } => {
                self.page.play(ssrc, timestamp, &payload);
                return Ok(());
            }
            Input::Floor(messages) => {
                for message in &messages {
                    notifications.extend(leg.handle_message(message).await);
                }
            }
            Input::Timeout => notifications = leg.handle_timeout().await,
        }
        for notification in notifications {
            let refusal = match notification {
                Notification::Denied(cause) => ToPage::Denied { cause: cause.0 },
                Notification::Revoked(cause) => ToPage::Revoked { cause: cause.0 },
                Notification::Cancelled => ToPage::Cancelled,
                Notification::NoAnswer => {
                    ToPage::Problem { why: "the call does not answer".into() }
                }
                _ => continue,
            };
            self.press = None;
            self.page.send(&refusal).await?;
        }
        self.tell_changes().await
    }

    async fn tell_changes(&mut self) -> Result<(), End> {
        let floor = match &self.leg {
            _ if self.is_calling => Floor::Calling,
            Some(leg) => leg.floor(),
            None => Floor::Listening,
        };
        if self.told_floor.replace(floor) != Some(floor) {
            self.page.send(&ToPage::Floor(floor)).await?;
        }
        let talkers = self.leg.as_ref().map_or(&[][..], |leg| leg.talkers());
        if self.told_talkers.as_deref() != Some(talkers) {
            let names = talkers.iter().map(|id| (self.name_of)(id)).collect();
            self.told_talkers = Some(talkers.to_vec());
            self.page.send(&ToPage::Talkers { names }).await?;
        }
        Ok(())
    }
}
