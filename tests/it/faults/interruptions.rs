//! QEMU is killed or stopped, or the launcher is killed, at each stage of a run.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Stdio};

use rustix::process::Signal;
use xtask::workspace::entries;

use crate::rig::small_kernel;
use crate::rig::{Ran, Rig, Run, signal, wait_until};

/// The probe's commands. `line` blocks until the test writes to stdin, so the job cannot finish
/// before the fault is injected.
const JOB: &str = "print ready + line + fill out/file 33554432 + exit 3";

/// The fault that a test injects into a run.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    KillQemu,
    StopQemu,
    KillLauncher,
}

/// The point of a run at which a fault is injected.
#[derive(Clone, Copy, Debug, PartialEq)]
enum InjectionPoint {
    /// After the launcher has logged the stage with this name.
    After(&'static str),
    /// As soon as the cache entry that is being written contains this file.
    Saving(&'static str),
    /// While the program runs.
    Running,
    /// While the launcher has the output's temporary file open.
    Collecting,
}

use InjectionPoint::{After, Collecting, Running, Saving};

fn cached(rig: &Rig) -> Vec<PathBuf> {
    entries(&rig.path("cache"))
        .iter()
        .flat_map(|root| entries(root))
        .collect()
}

impl InjectionPoint {
    /// Returns whether the run of the launcher with this PID has reached the injection point.
    fn is_reached(self, rig: &Rig, launcher: u32) -> bool {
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
fn next_qemu(rig: &Rig, launcher: &mut Child) -> Option<i32> {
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
    rig: &Rig,
    flags: &str,
    point: InjectionPoint,
    fault: Fault,
    deadline: u32,
) -> Option<Ran> {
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
        Fault::KillLauncher => signal(child.id() as i32, Signal::KILL.as_raw()),
        Fault::KillQemu => signal(next_qemu(rig, &mut child)?, Signal::KILL.as_raw()),
        Fault::StopQemu => signal(next_qemu(rig, &mut child)?, Signal::STOP.as_raw()),
    }
    let _ = stdin.write_all(b"\n");
    let status = Ran::from(child).status;
    Some(Ran {
        status,
        stdout: rig.read("stdout").into(),
        stderr: rig.read("stderr").into(),
    })
}

/// Injects `fault` at `point`. Asserts that the run either recovers fully or fails with the cause,
/// and that it leaves no process, temporary file or partial output.
fn assert_fault_is_handled(rig: &Rig, flags: &str, point: InjectionPoint, fault: Fault) {
    println!("{fault:?} at {point:?} {flags}");
    // On a busy host, a short deadline can expire before the injection point, so retry with longer
    // ones.
    let deadlines = if fault == Fault::StopQemu {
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
            Fault::KillQemu => ran.says(255, &["QEMU was killed by signal 9"]),
            Fault::StopQemu => ran.says(255, &["has not responded"]),
            Fault::KillLauncher => ran.says(128 + 9, &[]),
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

fn assert_next_run_is_warm(rig: &Rig) {
    assert_eq!(
        small_kernel::probe(rig, "-debug", "print next")
            .run()
            .says(0, &["stage restore"])
            .out(),
        "next"
    );
}

fn inject_at_each_stage(fault: Fault) {
    let rig = Rig::new();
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
    inject_at_each_stage(Fault::KillQemu);
}

#[test]
fn a_stopped_qemu_is_a_named_failure_or_a_recovery_at_each_stage() {
    inject_at_each_stage(Fault::StopQemu);
}

#[test]
fn a_killed_launcher_leaves_nothing_at_each_stage() {
    inject_at_each_stage(Fault::KillLauncher);
}

#[test]
fn a_run_that_is_killed_while_it_fills_the_cache_does_not_corrupt_it() {
    let rig = Rig::new();
    for file in ["boot", "index", "ram", "state"] {
        assert_fault_is_handled(&rig, "", Saving(file), Fault::KillLauncher);
    }
    assert_next_run_is_warm(&rig);
}
