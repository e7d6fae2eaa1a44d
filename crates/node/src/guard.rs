//! Catching an actor's panic, so that its supervisor can restart it.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

thread_local! {
    static GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work`, and says whether it did not panic.
pub(crate) fn survives(work: impl FnOnce()) -> bool {
    let outer = GUARDED.replace(true);
    let survived = catch_unwind(AssertUnwindSafe(work)).is_ok();
    GUARDED.set(outer);
    survived
}

/// For a panic hook: whether this thread is in an actor, which a panic would only restart.
pub fn is_supervised() -> bool {
    GUARDED.get()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_is_supervised_only_inside_the_guard() {
        assert!(survives(|| assert!(is_supervised())));
        assert!(!survives(|| panic!("on purpose")));
        assert!(!is_supervised());
    }
}
