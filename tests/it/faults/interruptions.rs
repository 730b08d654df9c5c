//! QEMU is killed or stopped, or the launcher is killed, at each stage of a run.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Stdio};

use rustix::process::Signal;
use xtask::workspace::entries;

use crate::rig::small_kernel;
use crate::rig::{Ran, Rig, Run, signal, wait_until};

/// It cannot end before the test lets it, so no fault comes too late.
const JOB: &str = "print ready + line + fill out/file 33554432 + exit 3";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Blow {
    KillQemu,
    StopQemu,
    KillLauncher,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Moment {
    /// After the stage of this name.
    After(&'static str),
    /// Once the snapshot that is being made has this file.
    Saving(&'static str),
    Running,
    /// While the launcher holds the draft of the output open.
    Collecting,
}

use Moment::{After, Collecting, Running, Saving};

fn cached(rig: &Rig) -> Vec<PathBuf> {
    entries(&rig.path("cache"))
        .iter()
        .flat_map(|root| entries(root))
        .collect()
}

impl Moment {
    fn has_come(self, rig: &Rig, launcher: u32) -> bool {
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

/// The id of the launcher's QEMU, or `None` if it ends before it has one.
fn next_qemu(rig: &Rig, launcher: &mut Child) -> Option<i32> {
    let mut qemu = None;
    wait_until("QEMU to start", || {
        qemu = rig.find_qemu();
        qemu.is_some() || has_ended(launcher)
    });
    qemu
}

/// The run that got the blow, or `None` if it ended before that.
fn strike(rig: &Rig, flags: &str, moment: Moment, blow: Blow, deadline: u32) -> Option<Ran> {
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
    if moment == Collecting {
        let _ = stdin.write_all(b"\n");
    }
    wait_until(&format!("{moment:?}"), || {
        moment.has_come(rig, child.id()) || has_ended(&mut child)
    });
    if has_ended(&mut child) {
        return None;
    }
    match blow {
        Blow::KillLauncher => signal(child.id() as i32, Signal::KILL.as_raw()),
        Blow::KillQemu => signal(next_qemu(rig, &mut child)?, Signal::KILL.as_raw()),
        Blow::StopQemu => signal(next_qemu(rig, &mut child)?, Signal::STOP.as_raw()),
    }
    let _ = stdin.write_all(b"\n");
    let status = Ran::from(child).status;
    Some(Ran {
        status,
        stdout: rig.read("stdout").into(),
        stderr: rig.read("stderr").into(),
    })
}

/// The result is a named failure or a full recovery, and nothing is left behind or half-written.
fn survive(rig: &Rig, flags: &str, moment: Moment, blow: Blow) {
    println!("{blow:?} at {moment:?} {flags}");
    // On a busy host a short deadline can pass before the moment comes.
    let deadlines = if blow == Blow::StopQemu {
        [1, 4, 16, 60]
    } else {
        [60; 4]
    };
    let ran = deadlines
        .into_iter()
        .find_map(|deadline| strike(rig, flags, moment, blow, deadline));
    let ran = ran.unwrap_or_else(|| panic!("the moment never came: {}", rig.read("stderr")));
    let size = rig.path("out/file").metadata().unwrap().len();
    if ran.status == 3 {
        let has_recovered = ran.out() == "ready\n" && size == 32 << 20;
        assert!(has_recovered && moment != Running, "{ran:?}");
    } else {
        match blow {
            Blow::KillQemu => ran.says(255, &["QEMU was killed by signal 9"]),
            Blow::StopQemu => ran.says(255, &["has not responded"]),
            Blow::KillLauncher => ran.says(128 + 9, &[]),
        };
    }
    assert!(
        "ready\n".starts_with(&ran.out()),
        "the job ran twice: {ran:?}"
    );
    assert!(size == 32 << 20 || rig.read("out/file") == "old");
    assert_eq!(entries(&rig.path("out")), [rig.path("out/file")]);
    let is_scratch = |path: &PathBuf| path.to_string_lossy().contains("launcher-scratch-");
    wait_until("all to be gone", || {
        rig.processes().is_empty() && !cached(rig).iter().any(is_scratch)
    });
}

fn runs_warm(rig: &Rig) {
    assert_eq!(
        small_kernel::probe(rig, "-debug", "print next")
            .run()
            .says(0, &["stage restore"])
            .out(),
        "next"
    );
}

fn at_each_stage(blow: Blow) {
    let rig = Rig::new();
    survive(&rig, "", Saving("ram"), blow);
    survive(&rig, "-cold", After("initramfs"), blow);
    runs_warm(&rig);
    for moment in [Running, Collecting, After("cache"), After("restore")] {
        survive(&rig, "", moment, blow);
        runs_warm(&rig);
    }
}

#[test]
fn a_killed_qemu_is_a_named_failure_or_a_recovery_at_each_stage() {
    at_each_stage(Blow::KillQemu);
}

#[test]
fn a_stopped_qemu_is_a_named_failure_or_a_recovery_at_each_stage() {
    at_each_stage(Blow::StopQemu);
}

#[test]
fn a_killed_launcher_leaves_nothing_at_each_stage() {
    at_each_stage(Blow::KillLauncher);
}

#[test]
fn a_run_that_is_killed_while_it_fills_the_cache_does_not_corrupt_it() {
    let rig = Rig::new();
    for file in ["boot", "index", "ram", "state"] {
        survive(&rig, "", Saving(file), Blow::KillLauncher);
    }
    runs_warm(&rig);
}
