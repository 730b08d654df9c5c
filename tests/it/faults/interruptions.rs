//! Tests that kill or stop QEMU, or kill the launcher, at each stage of a run.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Stdio};

use rustix::process::Signal;
use xtask::workspace::entries;

use crate::rig::small_kernel;
use crate::rig::{CommandOutput, CommandRunExt, TestRig, signal, wait_until};

/// The commands for `probe`, the test program that runs in the guest. `line` blocks until the test
/// writes to stdin, so the program cannot finish before the fault is injected.
const JOB: &str = "print ready + line + fill out/file 33554432 + exit 3";

/// What a test does to disrupt a run: which process it kills or stops.
#[derive(Clone, Copy, Debug, PartialEq)]
enum InjectedFault {
    KillQemu,
    StopQemu,
    KillLauncher,
}

/// The point of a run at which a fault is injected.
#[derive(Clone, Copy, Debug, PartialEq)]
enum InjectionPoint {
    /// After the launcher's debug log has mentioned a certain stage of the run. The string is the
    /// stage's name.
    After(&'static str),
    /// While the launcher writes a cache entry, as soon as the entry contains a file of this name.
    Saving(&'static str),
    /// While the program runs in the guest.
    Running,
    /// While the launcher copies an output file from the guest, and has the temporary file for it
    /// open.
    Collecting,
}

use InjectionPoint::{After, Collecting, Running, Saving};

fn cached(rig: &TestRig) -> Vec<PathBuf> {
    entries(&rig.path("cache"))
        .iter()
        .flat_map(|root| entries(root))
        .collect()
}

impl InjectionPoint {
    /// Returns whether the run has reached this injection point. `launcher` is the launcher's PID.
    fn is_reached(self, rig: &TestRig, launcher: u32) -> bool {
        match self {
            After(stage) => rig.read("stderr").contains(&format!("stage {stage}:")),
            Saving(file) => cached(rig).iter().any(|entry| entry.join(file).exists()),
            Running => rig.read("stdout").contains("ready"),
            Collecting => {
                let mut open = entries(format!("/proc/{launcher}/fd").as_ref())
                    .into_iter()
                    .flat_map(std::fs::read_link);
                let directory = rig.path("out").canonicalize().unwrap();
                open.any(|file| file.starts_with(&directory) && file != directory)
            }
        }
    }
}

fn has_ended(launcher: &mut Child) -> bool {
    launcher.try_wait().unwrap().is_some()
}

/// Waits for the launcher's QEMU and returns its PID, or `None` if the launcher exits first.
fn next_qemu(rig: &TestRig, launcher: &mut Child) -> Option<i32> {
    let mut qemu = None;
    wait_until("QEMU to start", || {
        qemu = rig.find_qemu();
        qemu.is_some() || has_ended(launcher)
    });
    qemu
}

/// Starts a run, injects `fault` at `point`, and returns the result. Returns `None` if the run
/// ended before the fault could be injected.
fn run_with_fault(
    rig: &TestRig,
    flags: &str,
    point: InjectionPoint,
    fault: InjectedFault,
    deadline: u32,
) -> Option<CommandOutput> {
    rig.write("out/file", "old");
    let file = |name: &str| std::fs::File::create(rig.path(name)).unwrap();
    let mut launcher = small_kernel::probe(rig, &format!("-debug -output out {flags}"), JOB);
    launcher.env("LAUNCHER_DEADLINE", deadline.to_string());
    let mut child = launcher
        .stdin(Stdio::piped())
        .stdout(file("stdout"))
        .stderr(file("stderr"))
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    if point == Collecting {
        let _ = stdin.write_all(b"\n");
    }
    wait_until(&format!("{point:?}"), || {
        point.is_reached(rig, child.id()) || has_ended(&mut child)
    });
    if has_ended(&mut child) {
        return None;
    }
    match fault {
        InjectedFault::KillLauncher => signal(child.id() as i32, Signal::KILL.as_raw()),
        InjectedFault::KillQemu => signal(next_qemu(rig, &mut child)?, Signal::KILL.as_raw()),
        InjectedFault::StopQemu => signal(next_qemu(rig, &mut child)?, Signal::STOP.as_raw()),
    }
    let _ = stdin.write_all(b"\n");
    let status = CommandOutput::from(child).status;
    Some(CommandOutput {
        status,
        stdout: rig.read("stdout").into(),
        stderr: rig.read("stderr").into(),
    })
}

/// Injects `fault` at `point`. Asserts that the run either recovers fully or fails with the cause,
/// and that it leaves no process, temporary file or partial output.
fn assert_fault_is_handled(
    rig: &TestRig,
    flags: &str,
    point: InjectionPoint,
    fault: InjectedFault,
) {
    println!("{fault:?} at {point:?} {flags}");
    // The launcher notices a stopped QEMU only when its deadline for an unresponsive guest expires.
    // Try a short deadline first, to keep the test fast. On a busy host that deadline can expire
    // before the fault is injected, so retry with longer ones. The values are seconds.
    let deadlines = if fault == InjectedFault::StopQemu {
        [1, 4, 16, 60]
    } else {
        [60; 4]
    };
    let ran = deadlines
        .into_iter()
        .find_map(|deadline| run_with_fault(rig, flags, point, fault, deadline));
    let ran = ran.unwrap_or_else(|| {
        panic!(
            "the injection point was never reached: {}",
            rig.read("stderr")
        )
    });
    let size = rig.path("out/file").metadata().unwrap().len();
    if ran.status == 3 {
        let has_recovered = ran.out() == "ready\n" && size == 32 << 20;
        assert!(has_recovered && point != Running, "{ran:?}");
    } else {
        match fault {
            InjectedFault::KillQemu => ran.says(255, &["QEMU was killed by signal 9"]),
            InjectedFault::StopQemu => ran.says(255, &["has not responded"]),
            InjectedFault::KillLauncher => ran.says(128 + 9, &[]),
        };
    }
    assert!(
        "ready\n".starts_with(&ran.out()),
        "the job ran twice: {ran:?}"
    );
    assert!(size == 32 << 20 || rig.read("out/file") == "old");
    assert_eq!(entries(&rig.path("out")), [rig.path("out/file")]);
    let is_scratch = |path: &PathBuf| path.to_string_lossy().contains("launcher-scratch-");
    wait_until("all processes and temporary files to be gone", || {
        rig.processes().is_empty() && !cached(rig).iter().any(is_scratch)
    });
}

fn assert_next_run_is_warm(rig: &TestRig) {
    assert_eq!(
        small_kernel::probe(rig, "-debug", "print next")
            .run()
            .says(0, &["stage restore"])
            .out(),
        "next"
    );
}

fn inject_at_each_stage(fault: InjectedFault) {
    let rig = TestRig::new();
    assert_fault_is_handled(&rig, "", Saving("ram"), fault);
    assert_fault_is_handled(&rig, "-cold", After("initramfs"), fault);
    assert_next_run_is_warm(&rig);
    for point in [Running, Collecting, After("cache"), After("restore")] {
        assert_fault_is_handled(&rig, "", point, fault);
        assert_next_run_is_warm(&rig);
    }
}

#[test]
fn a_killed_qemu_is_a_named_failure_or_a_recovery_at_each_stage() {
    inject_at_each_stage(InjectedFault::KillQemu);
}

#[test]
fn a_stopped_qemu_is_a_named_failure_or_a_recovery_at_each_stage() {
    inject_at_each_stage(InjectedFault::StopQemu);
}

#[test]
fn a_killed_launcher_leaves_nothing_at_each_stage() {
    inject_at_each_stage(InjectedFault::KillLauncher);
}

#[test]
fn a_run_that_is_killed_while_it_fills_the_cache_does_not_corrupt_it() {
    let rig = TestRig::new();
    for file in ["boot", "index", "ram", "state"] {
        assert_fault_is_handled(&rig, "", Saving(file), InjectedFault::KillLauncher);
    }
    assert_next_run_is_warm(&rig);
}
