//! Starting G's timers, the voice that restarts them, and their expiry.

use std::time::Duration;

use mcptt_wire::RevokeCause;

use super::{General, GeneralState, Talker};
use crate::time::{GrantId, Timer};
use crate::{Change, Decision, EndReason, LegId, Mode, OnInactivity, Time};

/// The most users whose T9 runs at once. It bounds the snapshot; the oldest is let off first.
const MAX_RETRY_AFTER: usize = 64;

impl General {
    /// Voice from `leg` was last forwarded at `heard` (6.3.4.4.5, 6.3.4.5.3).
    pub fn handle_media(&mut self, now: Time, leg: LegId, heard: Time) -> Decision {
        self.step(now, |g| {
            if g.settings.mode == Mode::Uncontrolled && g.state.state() == GeneralState::Idle {
                g.start_t4();
                g.out.changed = true;
            }
            if g.state.controller().is_some() {
                return;
            }
            for grant in
                g.state.grants(|talker| talker.request.leg() == leg && talker.since <= heard)
            {
                g.hear(grant, heard);
            }
        })
    }

    fn hear(&mut self, grant: GrantId, heard: Time) {
        let Some(talker) = self.state.grant(grant) else { return };
        let first = !std::mem::replace(&mut talker.heard, true);
        let talker = talker.clone();
        self.start_t1(&talker, heard);
        // Later packets only move T1, which a new owner learns from the gateway: no snapshot.
        if first {
            self.out.changed = true;
            self.state.deadlines.stop(Timer::T20(grant));
            if talker.revoked.is_none() && self.settings.ambient().is_none() {
                self.state.deadlines.set(Timer::T2(grant), heard + self.talk_limit(&talker));
            }
        }
    }

    /// Nobody was listening for voice until now, so silence so far proves nothing: T1 starts over.
    pub fn handle_media_gap(&mut self, now: Time) -> Decision {
        self.step(now, |g| {
            for talker in g.state.talkers.clone() {
                if g.state.deadlines.get(Timer::T1(talker.id)).is_some() {
                    g.start_t1(&talker, now);
                }
            }
        })
    }

    /// A talker's further words would be lost, so it is stopped: the media buffer of 6.3.2.2 is
    /// full, or it keeps sending more than the media distributor will forward.
    pub fn handle_buffer_full(&mut self, now: Time, leg: LegId) -> Decision {
        self.step(now, |g| {
            if g.state.unanswered && g.is_group_call_for_help() {
                // It talks on, and whoever joins hears the rest.
                g.state.unanswered = false;
                g.out.changed = true;
            } else {
                g.revoke_all_on(leg, RevokeCause::NO_RESOURCES);
            }
        })
    }

    /// Runs every timer that is due.
    pub fn handle_timeout(&mut self, now: Time) -> Decision {
        self.step(now, |g| {
            while let Some(timer) = g.state.deadlines.pop_expired(g.state.now) {
                g.out.changed = true;
                match timer {
                    // 6.3.4.4.3, 6.3.4.5.6
                    Timer::T1(grant) => g.end_grant(grant, EndReason::Silence),
                    // 6.3.4.4.4
                    Timer::T2(grant) => g.revoke(grant, RevokeCause::TOO_LONG),
                    // 6.3.4.5.5
                    Timer::T3(grant) => g.end_grant(grant, EndReason::Revoked),
                    Timer::T4 => g.expire_t4(),
                    Timer::T7 => g.repeat_idle(),
                    Timer::T20(grant) => g.expire_t20(grant),
                    Timer::Release => {
                        // It runs again, in case this owner dies before it has ended the call.
                        g.start_release_guard();
                        g.out.finished = true;
                    }
                }
            }
        })
    }

    /// 6.3.4.3.5.
    fn expire_t4(&mut self) {
        self.report_call(Change::Inactive);
        match self.settings.on_inactivity {
            OnInactivity::Notify => self.start_t4(),
            OnInactivity::Release => {
                self.enter_releasing();
                self.out.finished = true;
            }
        }
    }

    /// 6.3.4.3.2 steps 2a and 2b, and 6.3.4.3.4.
    pub(super) fn repeat_idle(&mut self) {
        self.announce_to_listeners();
        self.state.c7 = self.state.c7.saturating_add(1);
        let timers = self.settings.timers;
        if self.state.c7 < timers.c7 {
            self.start_unless_off(Timer::T7, timers.t7);
        }
    }

    /// 6.3.4.4.9 and 6.3.4.4.10.
    fn expire_t20(&mut self, grant: GrantId) {
        let Some(talker) = self.state.grant(grant) else { return };
        talker.c20 = talker.c20.saturating_add(1);
        let talker = talker.clone();
        self.repeat_grant(&talker);
        self.start_t20(grant);
    }

    pub(super) fn start_t20(&mut self, grant: GrantId) {
        let timers = self.settings.timers;
        if self.state.grant(grant).is_some_and(|talker| talker.c20 < timers.c20) {
            self.start_unless_off(Timer::T20(grant), timers.t20);
        }
    }

    /// T1, or T11. Neither runs in ambient listening, where silence is what is listened to.
    pub(super) fn start_t1(&mut self, talker: &Talker, from: Time) {
        let timers = self.settings.timers;
        let deadline = from + if talker.overriding { timers.t11 } else { timers.t1 };
        let timer = Timer::T1(talker.id);
        if self.settings.ambient().is_none() && self.state.deadlines.get(timer) < Some(deadline) {
            self.state.deadlines.set(timer, deadline);
        }
    }

    pub(super) fn start_t4(&mut self) {
        if !self.awaits_confirmation() {
            self.start_unless_off(Timer::T4, self.settings.timers.t4);
        }
    }

    pub(super) fn start_t9(&mut self, ended: &Talker) {
        let (now, t9) = (self.state.now, self.settings.timers.t9);
        let waiting = &mut self.state.retry_after;
        waiting.retain(|(_, until)| now < *until);
        if ended.revoked == Some(RevokeCause::TOO_LONG) && !t9.is_zero() {
            waiting.push((ended.request.who.clone(), now + t9));
            waiting.drain(..waiting.len().saturating_sub(MAX_RETRY_AFTER));
        }
    }

    /// T2, or T12.
    pub(super) fn talk_limit(&self, talker: &Talker) -> Duration {
        if talker.overriding { self.settings.timers.t12 } else { self.settings.timers.t2 }
    }

    fn start_unless_off(&mut self, timer: Timer, duration: Duration) {
        if !duration.is_zero() {
            self.state.deadlines.set(timer, self.state.now + duration);
        }
    }
}
