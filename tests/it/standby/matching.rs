//! Which runs take a waiting guest.

use std::process::Child;

use super::{SIGKILL, Waiting};
use crate::rig::{Arch, Ran, Run, free_port, signal, wait_until};

const SIGCONT: i32 = 18;
const SIGSTOP: i32 = 19;

#[test]
fn it_never_shows_another_runs_directories() {
    let waiting = Waiting::new();
    let rig = &waiting.rig;
    let read = |flags: &str| waiting.probe(flags, "read /s/file").run().ok();
    rig.write("a/file", "a");
    rig.write("b/file", "b");
    waiting.leave("-share a:/s");
    for (flags, content) in [("-share b:/s", "b"), ("-share a:/s:rw", "a")] {
        assert_eq!(read(flags), content);
        assert!(!waiting.was_taken(), "{flags}");
    }
    rig.shell("mv a old; mkdir a; printf new > a/file");
    assert_eq!(read("-share a:/s"), "new");
    assert!(!waiting.was_taken());

    rig.shell("rm -r a; mv old a; printf changed > a/file");
    assert_eq!(read("-share a:/s"), "changed");
    assert!(waiting.was_taken());
}

#[test]
fn another_machine_or_qemu_does_not_take_it() {
    let waiting = Waiting::new();
    let script = "#!/bin/sh\nexec qemu-system-x86_64 \"$@\"\n";
    waiting.leave("");
    waiting.rig.script("qemu", script);
    for flags in ["-qemuBin ./qemu", "-smp 2"] {
        waiting.probe(flags, "").run().ok();
        assert!(!waiting.was_taken(), "{flags}");
    }
    waiting.probe_on(Arch::Arm64, "", "").run().ok();
    assert!(!waiting.was_taken());
    waiting.probe("", "").run().ok();
    assert!(waiting.was_taken());
}

#[test]
fn none_holds_a_published_port() {
    let waiting = Waiting::new();
    let flags = format!("-verbose -standby 10m -publish {}:80", free_port());
    let ran = waiting.probe(&flags, "").run();
    ran.ends(
        0,
        &["no guest will wait, because it would hold the published ports"],
    );
    wait_until("all to end", || waiting.rig.processes().is_empty());
}

#[test]
fn of_several_runs_at_once_one_takes_it() {
    let waiting = Waiting::new();
    waiting.leave("");
    let start = |number| {
        let mut launcher = waiting.probe(&format!("-report {number}"), "print once");
        launcher.spawn().unwrap()
    };
    let children: Vec<Child> = (0..4).map(start).collect();
    for child in children {
        assert_eq!(Ran::from(child).ok(), "once");
    }
    let has_taken = |number: &i32| waiting.rig.json(&number.to_string())["standby"] == true;
    assert_eq!((0..4).filter(has_taken).count(), 1);
}

#[test]
fn after_a_dead_or_stopped_one_the_job_runs_warm_and_once() {
    let waiting = Waiting::new();
    for name in ["launcher-keeper", "qemu"] {
        for number in [SIGKILL, SIGSTOP] {
            waiting.leave("");
            let pid = waiting.process(name);
            signal(pid, number);
            assert_eq!(waiting.probe("", "print once").run().ok(), "once");
            assert!(!waiting.was_taken(), "{name} {number}");
            if number == SIGSTOP && name != "qemu" {
                signal(pid, SIGCONT);
            }
            wait_until("all to end", || waiting.rig.processes().is_empty());
            assert!(waiting.ready().is_empty());
        }
    }
}

#[test]
fn another_user_or_other_limits_do_not_take_it() {
    let waiting = Waiting::new();
    waiting.leave("-user 1234");
    waiting.probe("-user 4321", "write new x").run().ok();
    assert!(!waiting.was_taken());
    let same = || waiting.probe("-user 1234", "write new x");
    same().in_shell(r#"ulimit -f 999999; exec "$@""#).run().ok();
    assert!(!waiting.was_taken());
    same().run().ok();
    assert!(waiting.was_taken());
}

#[test]
fn one_that_cannot_be_prepared_is_told_of() {
    let waiting = Waiting::with_own_cache();
    let script = r#"#!/bin/sh
        case "$*" in *.stage*) echo as told >&2; exit 1;; esac
        exec qemu-system-x86_64 "$@""#;
    waiting.rig.script("qemu", script);
    waiting.probe("-qemuBin ./qemu -standby 10m", "").run().ok();
    wait_until("all to end", || waiting.rig.processes().is_empty());
    let ran = waiting.probe("-qemuBin ./qemu -verbose", "").run();
    ran.ends(0, &["could not be prepared", "as told"]);
    assert!(!waiting.was_taken());
}
