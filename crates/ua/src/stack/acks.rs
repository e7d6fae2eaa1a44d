//! The ACKs of recent 2xx responses, which outlive their transactions (RFC 3261 clause 13.2.2.4).

use std::collections::{HashMap, VecDeque};

use tokio::time::Instant;

use super::{Message, TRANSACTION_TIME};
use crate::Flow;

const MAX_INVITES: usize = 65_536;
/// The most devices that can answer one forked INVITE and be hung up on.
const MAX_FORKS: usize = 8;

/// An INVITE's Call-ID and sequence number.
type Key = (String, u32);
/// A device's To header, and its ACK once that is made.
type Fork = (String, Option<(Flow, Message)>);

#[derive(Default)]
pub(super) struct Acks {
    invites: HashMap<Key, Vec<Fork>>,
    order: VecDeque<(Instant, Key)>,
}

/// What a 2xx without a transaction calls for.
pub(super) enum Stray {
    Repeat(Flow, Box<Message>),
    /// A second device has answered.
    Decline,
}

fn key(message: &Message) -> Option<(Key, String)> {
    let tag = message.address("To")?.parameter("tag").unwrap_or_default().to_owned();
    Some(((message.header("Call-ID")?.to_owned(), message.sequence()?.0), tag))
}

impl Acks {
    pub(super) fn keep(&mut self, flow: Flow, ack: Message) {
        while let Some((made, key)) = self.order.front()
            && (made.elapsed() > TRANSACTION_TIME || self.order.len() >= MAX_INVITES)
        {
            self.invites.remove(key);
            self.order.pop_front();
        }
        let Some((key, tag)) = key(&ack) else { return };
        let forks = self.invites.entry(key).or_insert_with_key(|key| {
            self.order.push_back((Instant::now(), key.clone()));
            Vec::new()
        });
        forks.retain(|(known, _)| *known != tag);
        forks.push((tag, Some((flow, ack))));
    }

    pub(super) fn handle(&mut self, response: &Message) -> Option<Stray> {
        let (key, tag) = key(response)?;
        let forks = self.invites.get_mut(&key)?;
        match forks.iter().find(|(known, _)| *known == tag) {
            Some((_, sent)) => sent.clone().map(|(flow, ack)| Stray::Repeat(flow, ack.into())),
            None if forks.len() < MAX_FORKS => {
                forks.push((tag, None));
                Some(Stray::Decline)
            }
            None => None,
        }
    }
}
