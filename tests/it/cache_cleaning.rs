//! Tests that no run is broken by the eviction of cache entries, or by the flag `-clean`. Eviction
//! and `-clean` must work under any umask, even if the cache was created under a different umask.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use xtask::{standby, workspace};

use crate::rig::{Arch, CommandRunExt, TestRig, probe, small_kernel, wait_until};

/// The name of the launcher's cache directory for UID 4321, the unprivileged user as whom
/// [`with_umask`] runs commands.
const ORDINARY_USERS_CACHE: &str = "launcher-v1-4321";
const KEY: &str = "0123456789abcdef0123456789abcdef";

/// Wraps `command` so that it runs with this `umask`, as an unprivileged user who owns the test's
/// files.
fn with_umask(umask: &str, command: &Command) -> Command {
    command.in_shell(&format!(
        r#"umask {umask} && exec unshare --map-user=4321 --map-group=4321 "$@""#
    ))
}

fn launcher(rig: &TestRig, flags: &str) -> Command {
    let mut launcher = rig.launcher(flags);
    launcher.env("LAUNCHER_CACHE", rig.path("cache"));
    launcher
}

/// Returns the paths in the cache's parent directory, which `-clean` should leave empty.
fn cache_directories(rig: &TestRig) -> Vec<PathBuf> {
    workspace::entries(&rig.path("cache"))
}

#[test]
fn eviction_keeps_the_empty_directory_that_the_run_exports() {
    let rig = TestRig::new();
    small_kernel::probe(&rig, "-nokvm -report report", "")
        .env("LAUNCHER_CACHE_SIZE", "1")
        .run()
        .ok();
    assert_eq!(rig.json("report")["start"], "warm");
}

#[test]
fn constant_cleaning_fails_no_run() {
    let rig = TestRig::new();
    std::thread::scope(|scope| {
        let run = scope.spawn(|| small_kernel::probe(&rig, "-nokvm -report report", "").run());
        while !run.is_finished() {
            launcher(&rig, "-clean").run().ok();
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
        run.join().unwrap().ok();
    });
    assert_eq!(rig.json("report")["start"], "warm");
}

#[test]
fn a_run_under_the_strictest_umask_starts_warm_and_leaves_a_cache_that_can_be_cleaned() {
    let rig = TestRig::new();
    rig.copy(&probe(Arch::Amd64), "root/bin/probe");
    rig.shell("ln -s bin root/sbin; tar -C root -cf root.tar .");
    let mut run = launcher(
        &rig,
        "-nokvm -debug -standby 10m -root root.tar /sbin/probe print once",
    );
    run.env("QEMU_KERNEL", small_kernel::image());
    let ran = with_umask("0777", &run).run();
    let cleaned = with_umask("0777", &launcher(&rig, "-clean")).run();
    assert_eq!(ran.ends(0, &["stage snapshot"]).out(), "once");
    assert!(!ran.err().contains("booting cold"), "{}", ran.err());
    cleaned.ok();
    assert_eq!(cache_directories(&rig), [] as [PathBuf; 0]);
}

#[test]
fn a_standby_guest_becomes_ready_under_the_strictest_umask() {
    let rig = TestRig::new();
    let run = small_kernel::probe(&rig, "-nokvm -standby 1m", "");
    with_umask("0777", &run).run().ok();
    // `standby::ready_guests` looks in the cache directory that is named after the current UID, but
    // the launcher ran as UID 4321. Create a link under the current UID's name, so that the
    // function finds the cache of UID 4321.
    let own_name = format!("launcher-v1-{}", rustix::process::geteuid().as_raw());
    rig.shell(&format!(
        "mkdir view; ln -s ../cache/{ORDINARY_USERS_CACHE} view/{own_name}"
    ));
    wait_until("the standby guest", || {
        !standby::ready_guests(&rig.path("view")).is_empty()
    });
    with_umask("0777", &launcher(&rig, "-clean")).run().ok();
    assert_eq!(cache_directories(&rig), [] as [PathBuf; 0]);
}

#[test]
fn every_umask_leaves_entries_that_the_next_run_finds() {
    let rig = TestRig::new();
    let directory = small_kernel::bare_image().with_file_name("");
    rig.shell(&format!("tar -C {} -cf kernel.tar .", directory.display()));
    let check = launcher(&rig, "-nokvm -check -kernel kernel.tar");
    let entries = || rig.shell("ls -di cache/*/{tree,kernel,modules}-*/");
    for umask in ["0777", "0477", "0277", "0177", "0077"] {
        with_umask(umask, &check).run().ok();
        let first = entries();
        with_umask("0022", &check).run().ok();
        assert_eq!(entries(), first, "{umask}");
        with_umask(umask, &launcher(&rig, "-clean")).run().ok();
        assert_eq!(cache_directories(&rig), [] as [PathBuf; 0], "{umask}");
    }
}

#[test]
fn eviction_and_cleaning_remove_what_an_odd_umask_has_made_inaccessible() {
    let rig = TestRig::new();
    let root = rig.path("cache").join(ORDINARY_USERS_CACHE);
    let clean = || with_umask("0022", &launcher(&rig, "-clean")).run().ok();
    rig.shell(&format!("mkdir -p -m 0 {}", root.display()));
    clean();
    assert!(!root.exists());

    let leave_inaccessible_files = || {
        rig.shell(&format!(
            "cd {}; names='launcher-scratch-0 tree-{KEY}'
            for name in $names; do mkdir -p $name/a/b; touch $name/a/b/c; done
            mkdir -p memos; touch memos/{KEY} tree-{KEY}.lock
            chmod 500 */a/b; chmod 600 */a; touch -d '2 hours ago' $names tree-{KEY}.lock
            chmod 0 $names tree-{KEY}.lock memos",
            root.display()
        ))
    };
    let mut check = launcher(&rig, "-nokvm -check -kernel");
    check
        .arg(small_kernel::bare_image())
        .env("LAUNCHER_CACHE_SIZE", "1");
    fs::create_dir(&root).unwrap();
    leave_inaccessible_files();
    with_umask("0022", &check).run().ok();
    for name in ["launcher-scratch-0".into(), format!("tree-{KEY}")] {
        assert!(!root.join(&name).exists(), "{name}");
    }
    leave_inaccessible_files();
    clean();
    assert!(!root.exists());
}
