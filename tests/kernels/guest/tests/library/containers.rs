//! An init as PID 1 of a PID namespace, and the ways in which it can shut down.
//!
//! In a PID namespace, the kernel kills an init with SIGHUP if it asks for a reboot, and with
//! SIGINT if it asks for a halt or a power-off.

use alloc::format;
use alloc::string::String;
use core::time::Duration;

use rustix::process::{Pid, test_kill_process};
use rustix::thread::UnshareFlags;
use sysinit::signal::{self, Signals};
use sysinit::{Ending, Error, Result, Status, console, fs, process, step, system, time};

use crate::observe::{exists, kernel_log, output, wait_until};
use crate::roles::role;

const GRACE: Duration = Duration::from_millis(1500);

/// Makes this process act as an init, after a test has started it as a child. `name` selects how
/// the init behaves.
pub fn play_init(name: &str) -> ! {
    match name {
        "default" => {}
        "reboot" => sysinit::end_with(Ending::Reboot),
        "halt without a line" => {
            sysinit::end_with(Ending::Halt);
            sysinit::omit_exit_line();
        }
        _ => sysinit::end_with(Ending::Exit),
    }
    sysinit::run(step("work", || work(name)))
}

fn work(name: &str) -> Result<Status> {
    match name {
        "fail into the log" => {
            sysinit::log_failures();
            return Err(Error::new("do", "this"));
        }
        "end all" => end_all(&["polite", "stopped", "stubborn"], GRACE)?,
        "end all that are polite" => end_all(&["polite"], Duration::MAX)?,
        _ => {
            sysinit::defer(|| console::print(format!("{}", system::is_init_of_machine()).as_str()))?
        }
    }
    Ok(Status::exited(7))
}

fn end_all(behaviours: &[&str], grace: Duration) -> Result {
    for behaviour in behaviours {
        let child = role(&["daemon", behaviour]).spawn()?;
        let mark = format!("/ready-{behaviour}");
        wait_until(|| exists(&mark));
        fs::remove(mark.as_str())?;
        if *behaviour == "stopped" {
            child.signal(signal::STOP)?;
        }
    }
    process::terminate_all(grace)?;
    // A new PID namespace assigns PIDs in order, so the children have PIDs from 2 up.
    for pid in (2..).take(behaviours.len()) {
        assert_eq!(
            test_kill_process(Pid::from_raw(pid).unwrap()),
            Err(sysinit::Errno::SRCH)
        );
    }
    Ok(())
}

/// Runs this process as a daemon that needs 20 ms to handle SIGTERM. The daemon then exits, unless
/// `behaviour` is `stubborn`.
pub fn play_daemon(behaviour: &str) -> Result {
    let signals = Signals::block()?;
    fs::write(format!("/ready-{behaviour}").as_str(), "")?;
    while signals.wait()? != signal::TERM {}
    time::sleep(Duration::from_millis(20));
    console::print("TERM ")?;
    if behaviour == "stubborn" {
        time::sleep(Duration::MAX);
    }
    Ok(())
}

/// Runs this test binary again as PID 1 of a new PID namespace, acting as the helper program that
/// `words` select. Returns that process's exit status, stdout and stderr.
pub fn in_container(words: &[&str]) -> (Status, [String; 2]) {
    // SAFETY: `NEWPID` affects only future children, not the descriptor table.
    unsafe { rustix::thread::unshare_unsafe(UnshareFlags::NEWPID) }.unwrap();
    let mut status = Status::SUCCESS;
    let printed = output(|| status = role(words).run().unwrap());
    (status, printed)
}

sysinit::harness::tests! {
    fn by_default_an_init_prints_its_exit_line_and_powers_off() {
        let (status, [_, stderr]) = in_container(&["init", "default"]);
        assert_eq!(status.signal(), Some(signal::INT));
        assert_eq!(stderr, "\nVIRTRUN_EXIT_CODE: 7\n");
    }

    fn an_init_can_reboot() {
        let (status, [_, stderr]) = in_container(&["init", "reboot"]);
        assert_eq!(status.signal(), Some(signal::HUP));
        assert_eq!(stderr, "\nVIRTRUN_EXIT_CODE: 7\n");
    }

    fn an_init_can_halt_and_omit_its_exit_line() {
        let (status, [_, stderr]) = in_container(&["init", "halt without a line"]);
        assert_eq!(status.signal(), Some(signal::INT));
        assert_eq!(stderr, "");
    }

    fn a_containers_init_cleans_up_and_exits_in_silence() {
        let (status, printed) = in_container(&["init", "exit"]);
        assert_eq!(status, Status::exited(7));
        assert_eq!(printed, ["false", ""]);
    }

    fn a_failure_goes_to_the_kernels_log_too() {
        let message = "sysinit: step \"work\": cannot do this";
        let records = kernel_log(|| {
            let (status, [_, stderr]) = in_container(&["init", "fail into the log"]);
            assert_eq!(status, Status::exited(255));
            assert_eq!(stderr.trim_end(), message);
        });
        assert!(records.contains(&format!("11 {message}")), "{records:?}");
    }

    fn all_processes_get_term_then_time_then_kill() {
        let start = time::since_boot();
        let (status, printed) = in_container(&["init", "end all"]);
        assert_eq!(printed, ["TERM TERM TERM ", ""]);
        assert_eq!(status, Status::exited(7));
        assert!(time::since_boot() - start >= GRACE);
    }

    fn terminate_all_returns_once_all_processes_have_exited() {
        let (status, printed) = in_container(&["init", "end all that are polite"]);
        assert_eq!(printed, ["TERM ", ""]);
        assert_eq!(status, Status::exited(7));
    }
}
