//! What a waiting guest holds, and when it ends.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use xtask::{standby, workspace};

use super::{Waiting, proc};
use crate::rig::{Run, await_text, wait_until};

#[test]
fn it_holds_nothing_of_its_caller_and_uses_no_processor() {
    let waiting = Waiting::new();
    // Each of these would wait for a keeper that held a descriptor.
    let script = r#"x=$("$@" 7>&1 9>held); echo "$x" | cat"#;
    let mut shell = waiting.probe("-standby 10m", "print hi").in_shell(script);
    assert_eq!(shell.run().ok(), "hi\n");
    waiting.await_ready(1);
    let keeper = waiting.process("launcher-keeper");
    let pids = [keeper, waiting.process("qemu")];
    let field = |pid: i32, number: usize| -> u64 {
        let stat = proc(pid, "stat");
        let (_, rest) = stat.rsplit_once(") ").unwrap();
        rest.split(' ').nth(number - 3).unwrap().parse().unwrap()
    };
    for pid in pids {
        let directory = Path::new("/proc").join(pid.to_string());
        assert_eq!(directory.join("cwd").read_link().unwrap(), Path::new("/"));
        let (session, terminal) = (field(pid, 6), field(pid, 7));
        assert_eq!((session, terminal), (keeper as u64, 0));
        for fd in workspace::entries(&directory.join("fd")) {
            assert!(!fd.read_link().unwrap().ends_with("held"));
        }
    }
    let ticks = || -> u64 { pids.map(|pid| field(pid, 14) + field(pid, 15)).iter().sum() };
    let switches = || {
        proc(keeper, "status")
            .split_once("voluntary")
            .unwrap()
            .1
            .to_owned()
    };
    std::thread::sleep(Duration::from_millis(500));
    let (ticks_before, switches_before) = (ticks(), switches());
    std::thread::sleep(Duration::from_secs(3));
    // One tick may have been nearly full.
    assert!(ticks() <= ticks_before + 1);
    assert_eq!(switches(), switches_before);

    let room = waiting.ready()[0].parent().unwrap().to_owned();
    assert_eq!(
        fs::metadata(room).unwrap().permissions().mode() & 0o777,
        0o700
    );
}

#[test]
fn it_ends_by_itself_and_leaves_no_file() {
    let waiting = Waiting::with_own_cache();
    waiting.probe("-standby 3s", "").run().ok();
    waiting.process("launcher-keeper");
    wait_until("all to end", || waiting.rig.processes().is_empty());
    assert!(standby::room(&waiting.cache).is_empty());
}

#[test]
fn their_number_is_bounded_and_clean_ends_them() {
    let waiting = Waiting::with_own_cache();
    let keepers = || {
        let all = waiting.rig.processes().into_iter();
        all.filter(|(pid, _)| proc(*pid, "comm") == "launcher-keeper\n")
            .count()
    };
    for number in 0..10 {
        waiting.rig.write(&format!("{number}/file"), "");
        let flags = format!("-standby 10m -share {number}:/s");
        waiting.probe(&flags, "").run().ok();
    }
    wait_until("the oldest to make way", || keepers() == 8);
    waiting.await_ready(8);
    waiting.probe("-share 9:/s", "").run().ok();
    assert!(waiting.was_taken());
    waiting.launcher("-clean").run().ok();
    assert_eq!(waiting.rig.find_qemu(), None);
    wait_until("the keepers to end", || keepers() == 0);
}

#[test]
fn once_taken_it_dies_with_its_launcher() {
    let waiting = Waiting::new();
    waiting.leave("");
    let stage = waiting.ready()[0].with_extension("stage");
    let qemu = waiting.process("qemu");
    let mut launcher = waiting.probe("-standby 10m", "print up + sleep 600000");
    let mut child = launcher.spawn().unwrap();
    await_text(&mut child, "up");
    assert_eq!(waiting.process("qemu"), qemu);
    assert!(waiting.ready().is_empty());
    child.kill().unwrap();
    child.wait().unwrap();
    wait_until("all to end", || waiting.rig.processes().is_empty());
    assert!(!stage.exists());
}

#[test]
fn a_taken_guest_that_panics_is_explained() {
    let waiting = Waiting::new();
    waiting.leave("");
    waiting
        .probe("", "panic")
        .run()
        .says(255, &["Kernel panic"]);
    assert!(waiting.was_taken());
}
