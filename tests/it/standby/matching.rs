//! Tests of which runs may use a standby guest, which an earlier run with `-standby` has started in
//! advance.

use std::process::Child;

use super::{SIGKILL, StandbyRig};
use crate::rig::{Arch, CommandOutput, CommandRunExt, free_port, signal, wait_until};

const SIGCONT: i32 = 18;
const SIGSTOP: i32 = 19;

#[test]
fn a_standby_guest_never_exposes_another_runs_directories() {
    let fixture = StandbyRig::new();
    let rig = &fixture.rig;
    let read = |flags: &str| fixture.probe(flags, "read /s/file").run().ok();
    rig.write("a/file", "a");
    rig.write("b/file", "b");
    fixture.start_standby("-share a:/s");
    for (flags, content) in [("-share b:/s", "b"), ("-share a:/s:rw", "a")] {
        assert_eq!(read(flags), content);
        assert!(!fixture.used_standby(), "{flags}");
    }
    rig.shell("mv a old; mkdir a; printf new > a/file");
    assert_eq!(read("-share a:/s"), "new");
    assert!(!fixture.used_standby());

    rig.shell("rm -r a; mv old a; printf changed > a/file");
    assert_eq!(read("-share a:/s"), "changed");
    assert!(fixture.used_standby());
}

#[test]
fn a_run_with_another_machine_or_qemu_does_not_claim_a_standby_guest() {
    let fixture = StandbyRig::new();
    let script = "#!/bin/sh\nexec qemu-system-x86_64 \"$@\"\n";
    fixture.start_standby("");
    fixture.rig.script("qemu", script);
    for flags in ["-qemuBin ./qemu", "-smp 2"] {
        fixture.probe(flags, "").run().ok();
        assert!(!fixture.used_standby(), "{flags}");
    }
    fixture.probe_on(Arch::Arm64, "", "").run().ok();
    assert!(!fixture.used_standby());
    fixture.probe("", "").run().ok();
    assert!(fixture.used_standby());
}

#[test]
fn no_standby_guest_holds_a_published_port() {
    let fixture = StandbyRig::new();
    let flags = format!("-verbose -standby 10m -publish {}:80", free_port());
    let ran = fixture.probe(&flags, "").run();
    ran.ends(
        0,
        &["no standby guest is started, because it would keep the published ports open"],
    );
    wait_until("all processes to exit", || {
        fixture.rig.processes().is_empty()
    });
}

#[test]
fn only_one_of_several_concurrent_runs_claims_a_standby_guest() {
    let fixture = StandbyRig::new();
    fixture.start_standby("");
    let start = |number| {
        let mut launcher = fixture.probe(&format!("-report {number}"), "print once");
        launcher.spawn().unwrap()
    };
    let children: Vec<Child> = (0..4).map(start).collect();
    for child in children {
        assert_eq!(CommandOutput::from(child).ok(), "once");
    }
    let has_claimed = |number: &i32| fixture.rig.json(&number.to_string())["standby"] == true;
    assert_eq!((0..4).filter(has_claimed).count(), 1);
}

#[test]
fn a_dead_or_stopped_standby_guest_falls_back_to_one_warm_run() {
    let fixture = StandbyRig::new();
    for name in ["launcher-keeper", "qemu"] {
        for number in [SIGKILL, SIGSTOP] {
            fixture.start_standby("");
            let pid = fixture.process(name);
            signal(pid, number);
            assert_eq!(fixture.probe("", "print once").run().ok(), "once");
            assert!(!fixture.used_standby(), "{name} {number}");
            if number == SIGSTOP && name != "qemu" {
                signal(pid, SIGCONT);
            }
            wait_until("all processes to exit", || {
                fixture.rig.processes().is_empty()
            });
            assert!(fixture.ready().is_empty());
        }
    }
}

#[test]
fn a_run_with_another_user_or_other_limits_does_not_claim_a_standby_guest() {
    let fixture = StandbyRig::new();
    fixture.start_standby("-user 1234");
    fixture.probe("-user 4321", "write new x").run().ok();
    assert!(!fixture.used_standby());
    let same = || fixture.probe("-user 1234", "write new x");
    same().in_shell(r#"ulimit -f 999999; exec "$@""#).run().ok();
    assert!(!fixture.used_standby());
    same().run().ok();
    assert!(fixture.used_standby());
}

#[test]
fn a_failure_to_prepare_a_standby_guest_is_logged_by_the_next_run() {
    let fixture = StandbyRig::with_own_cache();
    let script = r#"#!/bin/sh
        case "$*" in *.stage*) echo as told >&2; exit 1;; esac
        exec qemu-system-x86_64 "$@""#;
    fixture.rig.script("qemu", script);
    fixture.probe("-qemuBin ./qemu -standby 10m", "").run().ok();
    wait_until("all processes to exit", || {
        fixture.rig.processes().is_empty()
    });
    let ran = fixture.probe("-qemuBin ./qemu -verbose", "").run();
    ran.ends(0, &["could not be prepared", "as told"]);
    assert!(!fixture.used_standby());
}
