//! Tests each function of `sysinit` by observing its effect inside a guest.
//!
//! `tests/it/harness/library.rs` boots a guest with this test binary as PID 1, and with the
//! modules, CPUs and consoles that the tests need.
#![no_std]
#![no_main]

extern crate alloc;

mod binds;
mod children;
mod clocks;
mod consoles;
mod containers;
mod disks;
mod early_signals;
mod environment;
mod files;
mod hardening;
mod kernel;
mod module_index;
mod modules;
mod mounts;
mod network;
mod observe;
mod open_files;
mod own_process;
mod processes;
mod roles;
mod roots;
mod services;
mod steps;
mod streams;
mod supervising;
mod verity;
mod vsock;

use sysinit::harness::{self, Boot, Suite};
use sysinit::{cmdline, process};

harness::heap!(4 << 20);
harness::main!({
    roles::play();
    Suite::new("sysinit")
        .before(refuse_outside_a_guest)
        .timeout(core::time::Duration::from_secs(300))
});

/// Panics unless this process is the init of a disposable guest, which a kernel parameter marks.
/// The tests modify the machine, and checking for PID 1 is not enough, since the init of a
/// container on a real host is PID 1 too.
fn refuse_outside_a_guest(_: Boot) {
    let is_marked =
        cmdline::read(&mut [0; 4096]).is_ok_and(|line| line.get("sysinit.disposable").is_some());
    assert!(
        process::is_pid_one() && is_marked,
        "these tests run only as the init of a disposable guest"
    );
}
