//! Tests of which resources a standby guest holds, and of when it exits. A standby guest is one
//! that `-standby` starts in advance for the next run, and that a background daemon looks after.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use xtask::{standby, workspace};

use super::{StandbyRig, proc};
use crate::rig::{CommandRunExt, await_text, wait_until};

#[test]
fn a_standby_guest_holds_no_resource_of_its_caller_and_uses_no_cpu() {
    let fixture = StandbyRig::new();
    // The background daemon that `-standby` leaves behind must close its inherited descriptors. If
    // it kept descriptor 1 or 7 open, the command substitution would block. Descriptor 9 is checked
    // below.
    let script = r#"x=$("$@" 7>&1 9>held); echo "$x" | cat"#;
    let mut shell = fixture.probe("-standby 10m", "print hi").in_shell(script);
    assert_eq!(shell.run().ok(), "hi\n");
    fixture.await_ready(1);
    let daemon = fixture.process("launcher-keeper");
    let pids = [daemon, fixture.process("qemu")];
    let field = |pid: i32, number: usize| -> u64 {
        let stat = proc(pid, "stat");
        let (_, rest) = stat.rsplit_once(") ").unwrap();
        rest.split(' ').nth(number - 3).unwrap().parse().unwrap()
    };
    for pid in pids {
        let directory = Path::new("/proc").join(pid.to_string());
        assert_eq!(directory.join("cwd").read_link().unwrap(), Path::new("/"));
        let (session, terminal) = (field(pid, 6), field(pid, 7));
        assert_eq!((session, terminal), (daemon as u64, 0));
        for fd in workspace::entries(&directory.join("fd")) {
            assert!(!fd.read_link().unwrap().ends_with("held"));
        }
    }
    let ticks = || -> u64 { pids.map(|pid| field(pid, 14) + field(pid, 15)).iter().sum() };
    let switches = || {
        proc(daemon, "status")
            .split_once("voluntary")
            .unwrap()
            .1
            .to_owned()
    };
    std::thread::sleep(Duration::from_millis(500));
    let (ticks_before, switches_before) = (ticks(), switches());
    std::thread::sleep(Duration::from_secs(3));
    // An idle process must use no CPU time. Its count of CPU ticks can still rise by one, if a tick
    // was almost used up at the first reading.
    assert!(ticks() <= ticks_before + 1);
    assert_eq!(switches(), switches_before);

    let pool = fixture.ready()[0].parent().unwrap().to_owned();
    assert_eq!(
        fs::metadata(pool).unwrap().permissions().mode() & 0o777,
        0o700
    );
}

#[test]
fn a_standby_guest_expires_and_leaves_no_file() {
    let fixture = StandbyRig::with_own_cache();
    fixture.probe("-standby 3s", "").run().ok();
    fixture.process("launcher-keeper");
    wait_until("all processes to exit", || {
        fixture.rig.processes().is_empty()
    });
    assert!(standby::pool_entries(&fixture.cache).is_empty());
}

#[test]
fn the_number_of_standby_guests_is_bounded_and_clean_ends_them() {
    let fixture = StandbyRig::with_own_cache();
    let daemons = || {
        let all = fixture.rig.processes().into_iter();
        all.filter(|(pid, _)| proc(*pid, "comm") == "launcher-keeper\n")
            .count()
    };
    for number in 0..10 {
        fixture.rig.write(&format!("{number}/file"), "");
        let flags = format!("-standby 10m -share {number}:/s");
        fixture.probe(&flags, "").run().ok();
    }
    wait_until("the oldest standby guests to be evicted", || daemons() == 8);
    fixture.await_ready(8);
    fixture.probe("-share 9:/s", "").run().ok();
    assert!(fixture.used_standby());
    fixture.launcher("-clean").run().ok();
    assert_eq!(fixture.rig.find_qemu(), None);
    wait_until("the standby daemons to exit", || daemons() == 0);
}

#[test]
fn a_claimed_standby_guest_dies_with_its_launcher() {
    let fixture = StandbyRig::new();
    fixture.start_standby("");
    let stage = fixture.ready()[0].with_extension("stage");
    let qemu = fixture.process("qemu");
    let mut launcher = fixture.probe("-standby 10m", "print up + sleep 600000");
    let mut child = launcher.spawn().unwrap();
    await_text(&mut child, "up");
    assert_eq!(fixture.process("qemu"), qemu);
    assert!(fixture.ready().is_empty());
    child.kill().unwrap();
    child.wait().unwrap();
    wait_until("all processes to exit", || {
        fixture.rig.processes().is_empty()
    });
    assert!(!stage.exists());
}

#[test]
fn a_panic_in_a_claimed_standby_guest_is_reported() {
    let fixture = StandbyRig::new();
    fixture.start_standby("");
    fixture
        .probe("", "panic")
        .run()
        .says(255, &["Kernel panic"]);
    assert!(fixture.used_standby());
}
