//! Waiting for signals, adopting orphans, and restarting a child.

use alloc::format;
use alloc::vec::Vec;
use core::cell::RefCell;
use core::time::Duration;

use rustix::process::{Signal, getpid, kill_process};
use sysinit::process::{self, Supervisor};
use sysinit::signal::{self, Signals};
use sysinit::{Status, time};

use crate::observe::{errno, stdout_of, text};
use crate::roles::role;

const SOON: Duration = Duration::from_millis(20);
/// A delay that is longer than the test harness's timeout, so a test fails if the code under test
/// ever waits for this delay.
const NEVER: Duration = Duration::MAX;

fn raise(signal: Signal) {
    kill_process(getpid(), signal).unwrap();
}

sysinit::harness::tests! {
    fn signals_are_kept_until_they_are_asked_for() {
        let signals = Signals::block().unwrap();
        raise(Signal::TERM);
        assert_eq!(signals.wait(), Ok(signal::TERM));
        raise(Signal::WINCH);
        assert_eq!(
            signals.wait_until(Some(Duration::ZERO)),
            Ok(Some(signal::WINCH))
        );
        let deadline = time::since_boot() + SOON;
        assert_eq!(signals.wait_until(Some(deadline)), Ok(None));
        assert!(time::since_boot() >= deadline);

        let none_blocked = "SigBlk:\t0000000000000000";
        let child = role(&["sleep"]).spawn().unwrap();
        assert!(text(&format!("/proc/{}/status", child.id())).contains(none_blocked));
        drop(signals);
        assert!(text("/proc/self/status").contains(none_blocked));
    }

    fn a_subreaper_adopts_orphans() {
        process::become_subreaper().unwrap();
        let orphan = stdout_of(role(&["leave an orphan"]));
        let parent = format!("PPid:\t{}\n", getpid());
        assert!(text(&format!("/proc/{orphan}/status")).contains(&parent));
    }

    fn a_child_is_restarted_after_the_delay_until_it_succeeds_or_no_restart_is_left() {
        let signals = Signals::block().unwrap();
        let restart_codes = RefCell::new(Vec::new());
        let record = |status: Status| restart_codes.borrow_mut().push(status.code());
        let supervisor = Supervisor::new(&signals).delay(SOON).on_restart(&record);
        let start = time::since_boot();
        let countdown = |name| role(&["count down from 3", name]);
        assert_eq!(
            supervisor.restarts(9).run(&countdown("/a.runs")),
            Ok(Status::SUCCESS)
        );
        assert!(time::since_boot() - start >= 3 * SOON);
        assert_eq!(restart_codes.take(), [3, 2, 1]);
        assert_eq!(
            supervisor.restarts(1).run(&countdown("/b.runs")),
            Ok(Status::exited(2))
        );
        assert_eq!(supervisor.run(&countdown("/c.runs")), Ok(Status::exited(3)));
        assert_eq!(restart_codes.take(), [3]);
    }

    fn a_request_to_stop_ends_the_restarts() {
        let signals = Signals::block().unwrap();
        let supervisor = Supervisor::new(&signals).restarts(9).delay(NEVER);
        raise(Signal::TERM);
        let status = supervisor.run(&role(&["sleep"])).unwrap();
        assert_eq!(status.signal(), Some(signal::TERM));
        let during_the_delay = supervisor.on_restart(&|_| raise(Signal::INT));
        assert_eq!(
            during_the_delay.run(&role(&["exit", "4"])),
            Ok(Status::exited(4))
        );
    }

    fn a_child_that_outlasts_term_is_killed_after_the_grace() {
        let signals = Signals::block().unwrap();
        let supervisor = Supervisor::new(&signals)
            .restarts(9)
            .delay(NEVER)
            .grace(SOON);
        let status = supervisor.run(&role(&["ask for TERM and stay"])).unwrap();
        assert_eq!(status.signal(), Some(signal::KILL));
    }

    fn only_pid_one_may_end_all_processes() {
        assert_eq!(errno(process::terminate_all(SOON)), sysinit::Errno::PERM);
    }
}
