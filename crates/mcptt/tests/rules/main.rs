//! Each rule about people, through each front. A new front is one more column of the table here.

#[path = "../sip/agent.rs"]
#[expect(dead_code, reason = "the SIP tests use the rest")]
mod agent;
mod front;
#[path = "../sip/handset.rs"]
#[expect(dead_code, reason = "the SIP tests use the rest")]
mod handset;
mod rules;
mod sip;
mod site;
mod socket;
mod web;

pub(crate) use mcptt_testkit::*;
pub(crate) use serde_json::{Value, json};

pub(crate) use self::agent::*;
pub(crate) use self::front::*;
use self::sip::sip;
pub(crate) use self::site::*;
use self::web::{browser, console, dispatcher, page};

/// Makes a test `rule::front` for each rule and each of the fronts in its row.
macro_rules! table {
    ($($fronts:tt => { $($rule:ident,)* })*) => { $($(table!($rule $fronts);)*)* };
    ($rule:ident [$($front:ident),*]) => {
        mod $rule {
            $(#[test]
            fn $front() {
                crate::rules::$rule(crate::$front);
            })*
        }
    };
}

/// The fronts of users, for rules in which a colleague may be at any of them.
const COLLEAGUES: [Front; 2] = [sip, browser];

table! {
    [sip, browser, page, console, dispatcher] => {
        one_who_may_joins_talks_and_declares_an_emergency,
        a_call_rings_members_at_every_front,
        a_disabled_group_is_refused,
        disabling_a_group_cuts_off,
        deleting_a_group_ends_its_call,
        a_full_call_is_refused_but_not_a_call_for_help,
        a_call_ends_at_its_maximum_duration,
        a_new_password_or_a_revoked_token_cuts_off,
    }
    // A token is no user.
    [sip, browser, page, console] => {
        a_removed_user_is_cut_off,
        signing_out_everywhere_cuts_off_until_the_next_login,
        signing_one_device_out_leaves_the_others,
    }
    // A dispatcher is no member, and has no alerts.
    [sip, browser, page] => {
        a_deleted_group_is_refused,
        a_non_member_is_refused,
        joining_needs_the_right,
        starting_a_call_needs_the_right,
        one_who_may_only_listen_is_denied_the_floor,
        an_emergency_and_an_alert_need_their_rights,
        the_next_holder_of_an_id_is_no_member,
        a_member_who_is_taken_out_is_cut_off,
        losing_the_right_to_join_cuts_off,
        an_alert_and_its_end_are_told_from_every_front,
        one_who_comes_later_is_told_of_an_alert,
        a_cancellation_in_the_console_ends_the_emergency_and_is_told_to_all,
    }
}
