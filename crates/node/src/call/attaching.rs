//! Asking the gateway to obey this actor, and taking up the call where it was left.

use std::sync::Arc;
use std::time::Duration;

use actix::AsyncContext;
use mcptt_cluster::store::Header;
use mcptt_proto::control::EventKind;
use mcptt_proto::frames::{Attach, Attached, Order, ToGateway};
use tokio::time::Instant;
use tracing::{error, info};

use super::deciding::Extras;
use super::live::Live;
use super::{CallActor, Ctx, GatewayLink, InHand, Origin};
use crate::manager::Exit;
use crate::participant::CallContext;
use crate::snapshot;

/// Only the store can have the snapshot, so the call goes round again until the store answers.
const ASK_AGAIN_AFTER: Duration = Duration::from_millis(250);

impl CallActor {
    pub(super) fn attach_to(&mut self, (header, link): (Header, GatewayLink), ctx: &mut Ctx) {
        self.detach(ctx);
        if header.token != self.header.token {
            self.header = header;
        }
        self.link = link;
        self.bid();
    }

    pub(super) fn bid(&self) {
        let attach = Attach {
            token: self.header.token,
            have: self.image.as_ref().map(|(image, _)| image.version),
            known_to: self.header.known_to,
        };
        self.link.sender.send(&ToGateway::Attach(self.link.call.clone(), attach));
    }

    /// The gateway obeys this actor. Its snapshot wins, since it is what radios were told.
    pub(super) fn resume(&mut self, attached: Attached, ctx: &mut Ctx) {
        if self.live.is_some() {
            return; // The answer to a repeated bid.
        }
        let from_gateway = attached.copy.is_some();
        let own_revision = self.image.as_ref().map_or(0, |(image, _)| image.version.revision);
        if let Some((mut image, age)) = attached.copy {
            // The store may hold a later revision of this epoch, which the gateway never saw.
            image.version.revision = image.version.revision.max(own_revision);
            self.image = Some((image, made(age)));
        }
        let Some((image, made)) = &self.image else {
            if self.origin == Origin::AdoptedUnasked {
                let retry = |actor: &mut Self, ctx: &mut Ctx| actor.release(Exit::Gone, ctx);
                ctx.run_later(ASK_AGAIN_AFTER, move |actor, ctx| actor.guarded(ctx, retry));
                return;
            }
            self.link.order(Order::End);
            return self.exit(Exit::Undeleted, ctx);
        };
        let (mut general, terms, entries) = match snapshot::open(image) {
            Ok(opened) => opened,
            Err(error) => {
                error!(call = %self.link.call, %error, "cannot read the snapshot");
                return self.release(Exit::Unreadable, ctx);
            }
        };

        let origin = std::mem::replace(&mut self.origin, Origin::Running);
        if origin == Origin::Adopted && !from_gateway {
            general.skip_sequence();
        }
        let call = CallContext {
            node: Arc::clone(&self.node),
            link: self.link.clone(),
            parent: ctx.address(),
            ssrc: general.floor().ssrc,
            t8: general.settings().timers.t8,
            started: Instant::now(),
        };
        let live = self.live.insert(Live::new((general, terms, entries), *made, call));
        let now = live.now();
        let decision = live.general.announce(now);
        self.header.known_to = Some(self.link.run);
        let news = self.news_of(origin).map(|what| (None, what));
        self.apply(decision, Extras { whole: true, news, ..Extras::default() }, ctx);

        if !from_gateway {
            self.decide(ctx, |general, now| general.handle_media_gap(now));
        }
        for (leg, age) in attached.heard {
            self.decide(ctx, |general, now| general.handle_media(now, leg, now.before(age)));
        }
        if let Some(InHand::Packet(leg, packet, _)) = self.in_hand.take() {
            self.decide(ctx, |general, now| general.handle_failed_request(now, leg, &packet));
        }
    }

    fn news_of(&self, origin: Origin) -> Option<EventKind> {
        let (call, epoch) = (&self.link.call, self.header.token.epoch);
        match origin {
            Origin::Created => {
                info!(%call, "created");
                Some(EventKind::Created)
            }
            Origin::Adopted | Origin::AdoptedUnasked => {
                info!(%call, epoch, "adopted");
                self.node.metrics.adoptions.inc();
                Some(EventKind::Takeover(self.header.owner.id.clone(), epoch))
            }
            Origin::Running => None,
        }
    }
}

/// When a snapshot of this age was made, by this host's clock.
pub(crate) fn made(age: Duration) -> Instant {
    let now = Instant::now();
    now.checked_sub(age).unwrap_or(now)
}
