//! What the rules ask of a front.

use crate::*;

/// Logs a device in, under this name.
pub(crate) type Front = fn(&Site, &str) -> Box<dyn Device>;

/// Why a device is not let into the call, whatever its front's words for that.
#[derive(Debug, PartialEq)]
pub(crate) enum Why {
    NoSuchGroup,
    Disabled,
    NotAMember,
    MayNotJoin,
    MayNotStart,
    Full,
}

/// All that it does concerns [`GROUP`]. What it expects, it waits for.
pub(crate) trait Device {
    /// From now on it can be rung, and told of alerts.
    fn stand_by(&mut self);
    /// Asks to join the call or to start it, and does not wait.
    fn dial(&mut self);
    /// What has become of that.
    fn outcome(&mut self) -> Result<(), Why>;
    /// Takes the call that it is rung for.
    fn answer(&mut self);
    /// Asks for the floor, and gets it or the cause of the Floor Deny.
    fn press(&mut self) -> Result<(), u64>;
    /// Says whether it was allowed to. It need not be in the call.
    fn declare_emergency(&mut self) -> bool;
    /// Raises or cancels its own alert, and says whether it was allowed to.
    fn set_alert(&mut self, is_on: bool) -> bool;
    /// Has an administrator withdraw what it has logged in with.
    fn lose_credential(&self, site: &Site);

    fn expect_cut_off(&mut self);
    fn expect_end_of_call(&mut self);
    /// That the alert of `user`, who may be its own, `stands` or has been cancelled.
    fn expect_alert(&mut self, user: &str, stands: bool);

    fn enter(&mut self) -> Result<(), Why> {
        self.dial();
        self.outcome()
    }
}

impl Why {
    /// The one whose words, in a front's `table`, start what it has `said`.
    #[track_caller]
    pub(crate) fn find<const N: usize>(said: &str, table: [(&str, Self); N]) -> Self {
        let found = table.into_iter().find(|(words, _)| said.starts_with(words));
        found.unwrap_or_else(|| panic!("an unknown refusal: {said}")).1
    }
}
