//! Tests of the steps (named actions) that an init runs in order: conditional steps, steps whose
//! failure is only a warning, clean-ups that own values, and the handler for a failed step.

use alloc::format;
use alloc::string::String;
use core::cell::Cell;

use sysinit::console::print;
use sysinit::{Ending, Error, Result, Status, defer, defer_with, step, warn_on_failure, when};

use crate::containers::in_container;

fn fail() -> Result {
    Err(Error::new("do", "this"))
}

fn print_status(label: &str, status: Status) -> Result {
    print(format!("{label}={} ", status.code()).as_str())
}

/// Makes this process act as an init that runs a series of named actions, which `sysinit` calls
/// steps. `how` selects the way in which the last step ends.
pub fn play_steps(how: &str) -> ! {
    sysinit::end_with(Ending::Exit);
    sysinit::on_failure(|status| print_status("handler", status));
    let is_set = Cell::new(false);
    let set = || {
        is_set.set(true);
        Ok(())
    };
    sysinit::run((
        step("clean-ups", || register_clean_ups(how)),
        when(|| is_set.get(), step("early", || print("early "))),
        step("set", set),
        when(|| is_set.get(), step("late", || print("late "))),
        warn_on_failure((step("error", fail), step("rest", || print("rest ")))),
        warn_on_failure(step("status", || Ok(Status::exited(3)))),
        (how == "error").then_some(step("last", fail)),
    ))
}

fn register_clean_ups(how: &str) -> Result {
    let owned = String::from("first");
    defer_with(move |status| print_status(&owned, status))?;
    if how == "clean-up" {
        defer(fail)?;
    }
    defer(|| print("plain "))?;
    defer_with(|status| print_status("second", status))
}

sysinit::harness::tests! {
    fn a_condition_sees_earlier_steps_and_a_warning_lets_the_init_continue() {
        let (status, [stdout, stderr]) = in_container(&["steps", "success"]);
        assert_eq!(status, Status::SUCCESS);
        assert_eq!(stdout, "late second=0 plain first=0 ");
        assert_eq!(
            stderr,
            "sysinit: warning: step \"error\": cannot do this\n\
             sysinit: warning: step \"status\": ended with status 3\n"
        );
    }

    fn the_failure_handler_runs_before_the_clean_ups() {
        let (status, [stdout, _]) = in_container(&["steps", "error"]);
        assert_eq!(status, Status::exited(255));
        assert_eq!(stdout, "late handler=255 second=255 plain first=255 ");
    }

    fn a_clean_up_sees_the_failure_of_an_earlier_one() {
        let (status, [stdout, _]) = in_container(&["steps", "clean-up"]);
        assert_eq!(status, Status::exited(255));
        assert_eq!(stdout, "late second=0 plain first=255 ");
    }
}
