//! Tests of how `Guest::forward_signals` affects the signal handlers of the process that calls it.

use std::io::{BufRead, BufReader};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::low_level::raise;
use sysinit_launcher::{Guest, Running, Stdio};
use xtask::workspace;

use crate::rig::{Arch, CommandRunExt, probe};

/// An environment variable that marks a child copy of this test binary. Only that child changes its
/// signal handlers, so that the other tests are not affected.
const IS_CALLER: &str = "SYSINIT_TEST_SIGNAL_CALLER";

/// Starts a guest whose program exits with status 7 on `SIGTERM`, and waits until the program has
/// installed its signal handler.
fn spawn_forwarding() -> Running {
    let mut guest = Guest::new(probe(Arch::Amd64));
    guest.kernel("debian:trixie").kvm(false);
    guest.cache(workspace::cache());
    guest.qemu(workspace::which("qemu-system-x86_64").unwrap());
    guest.args(["trap", "15", "+", "ids", "+", "sleep", "600000"]);
    guest.forward_signals(true).stdout(Stdio::piped());
    let mut running = guest.spawn().unwrap();
    let mut stdout = BufReader::new(running.stdout.as_mut().unwrap());
    stdout.read_line(&mut String::new()).unwrap();
    running
}

/// Returns two bit masks: the signals that this process ignores, and those that it catches. Signals
/// above 31 are left out, because glibc may claim them for its threads at any time.
fn dispositions() -> [u64; 2] {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    ["SigIgn:\t", "SigCgt:\t"].map(|label| {
        let mask = status.lines().find_map(|line| line.strip_prefix(label));
        u64::from_str_radix(mask.unwrap(), 16).unwrap() & 0x7fff_ffff
    })
}

/// Installs a handler for `signal`. Returns a closure that raises the signal and asserts that this
/// handler was called.
fn handle(signal: i32) -> impl Fn() {
    let was_called = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register(signal, was_called.clone()).unwrap();
    move || {
        raise(signal).unwrap();
        assert!(was_called.swap(false, Ordering::SeqCst), "signal {signal}");
    }
}

#[test]
fn the_callers_signal_handlers_work_during_and_after_runs_that_forward_signals() {
    if std::env::var_os(IS_CALLER).is_none() {
        let name = std::thread::current().name().unwrap().to_owned();
        let mut caller = Command::new(std::env::current_exe().unwrap());
        let ran = caller.args(["--exact", &name]).env(IS_CALLER, "1").run();
        assert!(ran.ends(0, &[]).out().contains("1 passed"), "{ran:?}");
        return;
    }
    let raise_sigterm = handle(SIGTERM);
    let before = dispositions();

    // Start two overlapping runs, and end the first one. The signal must still be forwarded to the
    // second.
    let (first, second) = (spawn_forwarding(), spawn_forwarding());
    drop(first);
    raise_sigterm();
    assert_eq!(second.wait().unwrap().status(), 7);
    raise_sigterm();
    assert_eq!(dispositions(), before);

    // A signal handler that the caller installs between two runs, or during a run, must keep
    // working too.
    let raise_sigint = handle(SIGINT);
    let later = spawn_forwarding();
    let raise_sighup = handle(SIGHUP);
    raise_sigterm();
    assert_eq!(later.wait().unwrap().status(), 7);
    raise_sigint();
    raise_sighup();
}
