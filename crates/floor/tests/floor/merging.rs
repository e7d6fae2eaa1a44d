//! A merged call can do all that it could before (6.3.4.6.3, 6.5).

use crate::bench::*;

const MODES: [Mode; 4] = [Mode::Single, Mode::AudioCutIn, Mode::MultiTalker, Mode::Dual];

/// `lower`, with the members `a` and `b` and the IWF participant `lmr`; and `upper`, with `x` and `y`.
struct Patch {
    lower: Call,
    upper: Call,
    /// The lower call's leg to the upper, and the upper's to the lower.
    link: Option<(LegId, LegId)>,
    a: LegId,
    b: LegId,
    lmr: LegId,
    x: LegId,
}

impl Patch {
    /// Both calls are rebuilt from their snapshots after every decision, as in a takeover.
    fn new(kind: CallKind, lower_mode: Mode, upper_mode: Mode) -> Self {
        let mut lower = Call::new(|it| (it.kind, it.mode, it.home) = (kind, lower_mode, Home::Iwf));
        let (mut upper, [x, _]) = Call::of(|it| it.mode = upper_mode);
        (lower.restores, upper.restores) = (true, true);
        let [a, b] = ["a", "b"].map(|name| lower.join(name, able));
        let lmr = lower.join("lmr", |it| (it.role, it.queueing) = (Role::Iwf, true));
        Self { lower, upper, link: None, a, b, lmr, x }
    }

    /// As a gateway does it.
    fn merge(&mut self) {
        let Self { lower, upper, .. } = self;
        let urgency = lower.g.floor().urgency.max(upper.g.floor().urgency);
        upper.tell(|g, now| g.set_urgency(now, urgency, None));
        let (up, decision) = lower.g.prepare_merge(lower.now, "upper").unwrap();
        lower.apply(decision);
        let mut profile = Profile::new("lower");
        able(&mut profile);
        (profile.role, profile.multi_talker) = (Role::Constituent, true);
        let (down, decision) =
            upper.g.join(upper.now, profile, &lower.g.floor_request_bodies()).unwrap();
        upper.apply(decision);
        lower.tell(General::finish_merge);
        self.link = Some((up, down));
        self.settle();
    }

    fn split(&mut self) {
        let (up, down) = self.link.take().unwrap();
        self.lower.leave(up);
        self.upper.leave(down);
    }

    fn declare(&mut self, urgency: Urgency, requester: Option<LegId>) {
        self.upper.tell(|g, now| g.set_urgency(now, urgency, None));
        self.lower.tell(|g, now| g.set_urgency(now, urgency, requester));
        self.settle();
    }

    /// Carries messages between the calls until there are none.
    fn settle(&mut self) {
        let Some((up, down)) = self.link else { return };
        for _ in 0..20 {
            self.lower.messages(up).into_iter().for_each(|message| self.upper.send(down, message));
            self.upper.messages(down).into_iter().for_each(|message| self.lower.send(up, message));
        }
    }

    /// Who talks in the lower call, and has not been revoked.
    fn talkers(&self) -> Vec<&str> {
        let talkers = self.lower.g.floor().talkers().iter().filter(|it| it.revoked.is_none());
        talkers.map(|talker| &*talker.request.user).collect()
    }
}

fn every_patch(test: impl Fn(Patch)) {
    for kind in [CallKind::Prearranged, CallKind::Chat] {
        for (lower, upper) in MODES.iter().flat_map(|lower| MODES.map(|upper| (*lower, upper))) {
            println!("a {kind:?} call in {lower:?} mode, merged into one in {upper:?} mode");
            test(Patch::new(kind, lower, upper));
        }
    }
}

#[test]
fn an_upgrade_in_a_merged_call_takes_the_floor_and_outlasts_a_split() {
    for urgency in [Urgency::ImminentPeril, Urgency::Emergency] {
        every_patch(|mut it| {
            it.merge();
            it.upper.press(it.x, 255);
            it.declare(urgency, Some(it.a));
            assert!(it.upper.got(it.x).contains(&"revoke 4".into()));
            it.upper.release(it.x);
            it.settle();
            assert_eq!(it.talkers(), ["a"]);
            it.split();
            assert_eq!((it.talkers(), it.lower.g.floor().urgency), (vec!["a"], urgency));
        });
    }
}

#[test]
fn a_merge_keeps_an_emergency_and_its_talker() {
    every_patch(|mut it| {
        it.upper.press(it.x, 255);
        it.lower.tell(|g, now| g.set_urgency(now, Urgency::Emergency, Some(it.a)));
        it.merge();
        it.upper.release(it.x);
        it.settle();
        assert!(!it.lower.got(it.a).iter().any(|message| message.starts_with("revoke")));
        assert_eq!((it.talkers(), it.upper.g.floor().urgency), (vec!["a"], Urgency::Emergency));
        it.split();
        assert_eq!(it.lower.g.floor().urgency, Urgency::Emergency);
    });
}

#[test]
fn another_group_s_emergency_is_left_behind_and_a_cancel_above_counts_below() {
    let set_above = |it: &mut Patch, urgency| {
        it.upper.tell(|g, now| g.set_urgency(now, urgency, None));
        it.settle();
        assert_eq!(it.lower.g.floor().urgency, urgency);
    };
    every_patch(|mut it| {
        it.merge();
        set_above(&mut it, Urgency::Emergency);
        it.split();
        assert_eq!(it.lower.g.floor().urgency, Urgency::Normal);

        it.merge();
        it.declare(Urgency::Emergency, None);
        set_above(&mut it, Urgency::Normal);
        it.split();
        assert_eq!(it.lower.g.floor().urgency, Urgency::Normal);
    });
}

#[test]
fn an_iwf_participant_asks_and_releases() {
    every_patch(|mut it| {
        it.merge();
        it.lower.tell(|g, now| g.iwf_request(now, it.lmr, None, Urgency::Normal));
        it.settle();
        assert_eq!(it.talkers(), ["lmr"]);
        assert_eq!(it.upper.got(it.x).last().unwrap(), "taken lmr");
        it.lower.tell(|g, now| g.iwf_release(now, it.lmr));
        it.settle();
        assert_eq!([it.lower.state(), it.upper.state()], [GeneralState::Idle; 2]);
    });
}

#[test]
fn signalling_still_cancels_and_revokes() {
    let mut it = Patch::new(CallKind::Chat, Mode::Single, Mode::Single);
    it.merge();
    for leg in [it.a, it.b] {
        it.lower.press(leg, 0);
        it.settle();
    }
    assert_eq!(it.upper.queue(), ["b"]);
    it.lower.tell(|g, now| g.cancel_queued(now, None));
    it.lower.tell(|g, now| g.revoke_talker(now, it.a));
    it.settle();
    assert!(it.lower.got(it.a).contains(&"revoke 7".into()));
    assert!(it.lower.got(it.b).contains(&"cancelled by None".into()));
    assert_eq!([it.lower.state(), it.upper.state()], [GeneralState::Idle; 2]);
}

#[test]
fn only_multi_talkers_share_the_floor_and_each_keeps_its_ssrc() {
    let mut it = Patch::new(CallKind::Chat, Mode::MultiTalker, Mode::MultiTalker);
    let listed = it.lower.join("listed", |it| (it.multi_talker, it.ssrc) = (true, Some(Ssrc(7))));
    it.merge();
    for leg in [it.a, it.b, listed] {
        it.lower.press(leg, 0);
        it.settle();
    }
    assert_eq!((it.talkers(), it.upper.queue()), (vec!["a", "listed"], vec!["b"]));
    assert_eq!(it.upper.g.floor().talkers()[1].ssrc, Ssrc(7));
}

#[test]
fn every_message_of_a_merged_call_has_the_temporary_group_bit() {
    every_patch(|mut it| {
        it.merge();
        it.lower.clear();
        let mute = it.lower.join("mute", |it| it.receive_only = true);
        it.lower.press(mute, 0);
        it.lower.press(it.a, 0);
        it.settle();
        let messages = [mute, it.a].map(|leg| it.lower.messages(leg)).concat();
        assert_eq!(messages.len(), 4);
        assert!(messages.iter().all(|message| message.indicates(Indicator::TEMPORARY_GROUP)));
    });
}

#[test]
fn an_overrider_behind_a_merge_goes_on_when_the_other_talker_stops() {
    let mut it = Patch::new(CallKind::Chat, Mode::Single, Mode::Dual);
    it.merge();
    it.upper.press(it.x, 0);
    it.lower.press(it.a, 250);
    it.settle();
    it.lower.clear();
    it.upper.release(it.x);
    it.settle();
    assert_eq!((it.lower.got(it.a), it.talkers()), (vec!["idle +G".into()], vec!["a"]));
}

#[test]
fn what_a_user_of_a_merged_call_renegotiates_counts_above() {
    let mut it = Patch::new(CallKind::Chat, Mode::Single, Mode::Single);
    it.merge();
    it.lower.press(it.a, 255);
    it.lower.press(it.b, 100);
    it.settle();
    let mut wanted = Profile::new("");
    (wanted.queueing, wanted.max_priority, wanted.privacy) = (true, Some(3), true);
    for leg in [it.a, it.b] {
        it.lower.tell(|g, now| g.renegotiate(now, leg, &wanted));
    }
    it.settle();
    it.upper.press(it.x, 250);
    it.settle();
    assert!(it.lower.got(it.a).contains(&"revoke 4".into()));
    it.lower.release(it.a);
    it.settle();
    it.upper.clear();
    it.upper.release(it.x);
    it.settle();
    assert_eq!(it.talkers(), ["b"]);
    assert_eq!(it.upper.got(it.x), ["taken ?"]);
}

#[test]
fn a_merged_system_call_keeps_its_bit() {
    let mut it = Patch::new(CallKind::Chat, Mode::Single, Mode::Single);
    it.lower = Call::new(|settings| settings.system = true);
    it.a = it.lower.join("a", able);
    it.merge();
    it.lower.press(it.a, 0);
    it.settle();
    let granted = it.lower.messages(it.a).pop().unwrap();
    assert_eq!(granted.body.kind(), Kind::Granted);
    assert!(granted.indicates(Indicator::SYSTEM) && !granted.indicates(Indicator::NORMAL));
}

#[test]
fn multi_talkers_keep_the_floor_in_a_group_that_is_forming() {
    let mut it = Patch::new(CallKind::Chat, Mode::MultiTalker, Mode::MultiTalker);
    (it.lower, [it.a, it.b]) = Call::of(|settings| settings.mode = Mode::MultiTalker);
    (it.upper, [it.x]) = Call::of(|it| (it.mode, it.temporary) = (Mode::MultiTalker, true));
    it.lower.press(it.a, 0);
    it.lower.press(it.b, 0);
    it.merge();
    it.upper.tell(General::finish_initialising);
    it.settle();
    assert_eq!(it.talkers(), ["a", "b"]);
}
