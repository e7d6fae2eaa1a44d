//! The rules. In each, `ann` is at the front that is tested.

use crate::*;

fn prearranged() -> Value {
    json!({ "settings": { "kind": "prearranged" } })
}

/// A participant that no rule about people concerns.
fn bystander(site: &Site) -> Peer {
    Peer::join(&site.api, GROUP, "bystander", json!({}))
}

/// After the `change`, `ann` is told that she is out of the call, and it goes on without her.
#[track_caller]
fn is_cut_off(front: Front, change: impl FnOnce(&Site, &dyn Device)) {
    let site = Site::plain();
    let (mut ann, _other) = (site.entered(front, "ann"), bystander(&site));
    change(&site, &*ann);
    ann.expect_cut_off();
    eventually("only the bystander is left", || participants(&site.api) == ["bystander"]);
}

#[track_caller]
fn is_refused(site: &Site, front: Front, why: Why) {
    assert_eq!(front(site, "ann").enter(), Err(why));
    assert_eq!(site.api.status("GET", GROUP, ""), 404);
}

pub(crate) fn one_who_may_joins_talks_and_declares_an_emergency(front: Front) {
    let site = Site::new(json!({}), json!({ "may_emergency": true }));
    let (mut ann, other) = (site.entered(front, "ann"), bystander(&site));
    assert_eq!(ann.press(), Ok(()));
    other.expect("taken sip:ann@");
    assert!(ann.declare_emergency());
    assert_eq!(site.urgency(), "emergency");
}

pub(crate) fn a_call_rings_members_at_every_front(front: Front) {
    for colleague in COLLEAGUES {
        let site = Site::new(prearranged(), json!({}));
        let (mut bob, mut ann) = (site.standing_by(colleague, "bob"), front(&site, "ann"));
        ann.dial();
        bob.answer();
        assert_eq!(ann.outcome(), Ok(()));
        eventually("both are in the call", || participants(&site.api).len() == 2);
    }
}

pub(crate) fn a_disabled_group_is_refused(front: Front) {
    is_refused(&Site::new(json!({ "disabled": true }), json!({})), front, Why::Disabled);
}

pub(crate) fn disabling_a_group_cuts_off(front: Front) {
    is_cut_off(front, |site, _| site.set_group(json!({ "disabled": true }), json!({})));
}

pub(crate) fn deleting_a_group_ends_its_call(front: Front) {
    let site = Site::plain();
    let (mut ann, _other) = (site.entered(front, "ann"), bystander(&site));
    site.api.v1("DELETE", &format!("groups/{GROUP}"), "");
    ann.expect_cut_off();
    eventually("the call has ended", || site.api.status("GET", GROUP, "") == 404);
}

pub(crate) fn a_full_call_is_refused_but_not_a_call_for_help(front: Front) {
    let site = Site::new(json!({ "max_participants": 1 }), json!({ "may_emergency": true }));
    let (_bob, mut ann) = (site.entered(COLLEAGUES[0], "bob"), front(&site, "ann"));
    assert_eq!(ann.enter(), Err(Why::Full));
    assert_eq!(participants(&site.api), [id("bob")]);
    assert!(ann.declare_emergency());
    eventually("the emergency", || site.urgency() == "emergency");
    assert_eq!(participants(&site.api).len(), 2);
}

pub(crate) fn a_call_ends_at_its_maximum_duration(front: Front) {
    // Without that it would last for longer than a test waits.
    let mut group = prearranged();
    group["max_duration_ms"] = 3000.into();
    let site = Site::new(group, json!({}));
    let (mut bob, mut ann) = (site.standing_by(COLLEAGUES[0], "bob"), front(&site, "ann"));
    ann.dial();
    bob.answer();
    assert_eq!(ann.outcome(), Ok(()));
    ann.expect_end_of_call();
    eventually("the call has ended", || site.api.status("GET", GROUP, "") == 404);
}

pub(crate) fn a_new_password_or_a_revoked_token_cuts_off(front: Front) {
    is_cut_off(front, |site, ann| ann.lose_credential(site));
}

pub(crate) fn a_deleted_group_is_refused(front: Front) {
    let site = Site::plain();
    site.api.v1("DELETE", &format!("groups/{GROUP}"), "");
    is_refused(&site, front, Why::NoSuchGroup);
}

pub(crate) fn a_non_member_is_refused(front: Front) {
    is_refused(&Site::new(json!({}), Value::Null), front, Why::NotAMember);
}

pub(crate) fn joining_needs_the_right(front: Front) {
    is_refused(&Site::new(json!({}), json!({ "may_join": false })), front, Why::MayNotJoin);
}

pub(crate) fn starting_a_call_needs_the_right(front: Front) {
    is_refused(
        &Site::new(prearranged(), json!({ "may_initiate": false })),
        front,
        Why::MayNotStart,
    );
}

pub(crate) fn one_who_may_only_listen_is_denied_the_floor(front: Front) {
    let site = Site::new(json!({}), json!({ "receive_only": true }));
    let (mut ann, _other) = (site.entered(front, "ann"), bystander(&site));
    assert_eq!(ann.press(), Err(5));
}

pub(crate) fn an_emergency_and_an_alert_need_their_rights(front: Front) {
    let site = Site::plain();
    let mut ann = site.entered(front, "ann");
    assert!(!ann.declare_emergency());
    assert!(!ann.set_alert(true));
    assert_eq!((site.urgency(), site.alerts()), ("normal".into(), 0));
}

pub(crate) fn a_removed_user_is_cut_off(front: Front) {
    is_cut_off(front, |site, _| drop(site.api.v1("DELETE", &format!("users/{}", id("ann")), "")));
}

pub(crate) fn the_next_holder_of_an_id_is_no_member(front: Front) {
    let (site, ann) = (Site::plain(), format!("users/{}", id("ann")));
    site.api.v1("DELETE", &ann, "");
    site.api.v1("PUT", &ann, json!({ "name": "Ann Other", "password": password("ann") }));
    is_refused(&site, front, Why::NotAMember);
}

pub(crate) fn signing_out_everywhere_cuts_off_until_the_next_login(front: Front) {
    let site = Site::plain();
    let (mut ann, _bob) = (site.entered(front, "ann"), site.entered(front, "bob"));
    site.api.v1("DELETE", &format!("users/{}/devices", id("ann")), "");
    ann.expect_cut_off();
    eventually("only bob is left", || participants(&site.api) == [id("bob")]);
    assert_eq!(site.devices("ann"), [""; 0]);
    assert_eq!(site.entered(front, "ann").press(), Ok(()));
}

pub(crate) fn signing_one_device_out_leaves_the_others(front: Front) {
    let site = Site::plain();
    let (mut lost, _other) = (site.entered(front, "ann"), bystander(&site));
    let [device] = site.devices("ann").try_into().unwrap();
    let mut kept = site.entered(front, "ann");
    site.api.v1("DELETE", &format!("users/{}/devices/{device}", id("ann")), "");
    lost.expect_cut_off();
    eventually("one of hers is left", || participants(&site.api).len() == 2);
    assert!(matches!(&site.devices("ann")[..], [only] if *only != device));
    assert_eq!(kept.press(), Ok(()));
}

pub(crate) fn a_member_who_is_taken_out_is_cut_off(front: Front) {
    is_cut_off(front, |site, _| site.set_group(json!({}), Value::Null));
}

pub(crate) fn losing_the_right_to_join_cuts_off(front: Front) {
    is_cut_off(front, |site, _| site.set_group(json!({}), json!({ "may_join": false })));
}

pub(crate) fn an_alert_and_its_end_are_told_from_every_front(front: Front) {
    for colleague in COLLEAGUES {
        let site = Site::new(prearranged(), json!({}));
        let (mut ann, mut bob) =
            (site.standing_by(front, "ann"), site.standing_by(colleague, "bob"));
        for stands in [true, false] {
            assert!(bob.set_alert(stands));
            ann.expect_alert("bob", stands);
            assert_eq!(site.alerts(), usize::from(stands));
        }
    }
}

pub(crate) fn one_who_comes_later_is_told_of_an_alert(front: Front) {
    for colleague in COLLEAGUES {
        let site = Site::new(prearranged(), json!({}));
        assert!(site.standing_by(colleague, "bob").set_alert(true));
        site.standing_by(front, "ann").expect_alert("bob", true);
    }
}

pub(crate) fn a_cancellation_in_the_console_ends_the_emergency_and_is_told_to_all(front: Front) {
    for colleague in COLLEAGUES {
        let site = Site::new(json!({}), json!({ "may_alert": true, "may_emergency": true }));
        let (mut ann, mut bob) = (site.entered(front, "ann"), site.standing_by(colleague, "bob"));
        assert!(ann.declare_emergency() && ann.set_alert(true));
        bob.expect_alert("ann", true);
        assert_eq!(site.urgency(), "emergency");
        site.api.v1("DELETE", &format!("alerts/{GROUP}/{}", id("ann")), "");
        ann.expect_alert("ann", false);
        bob.expect_alert("ann", false);
        assert_eq!(site.urgency(), "normal");
    }
}
