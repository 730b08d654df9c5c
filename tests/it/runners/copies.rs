//! On a kernel without 9p, directories are copied into the guest instead of mounted.

use std::os::unix::fs::{MetadataExt, symlink};

use super::project::{CLOUD, files_below, start_of};
use crate::rig::{CommandRunExt, TestRig};

/// Runs the test program `probe` with `commands`, on Debian's cloud kernel, which has no 9p.
fn on_cloud(rig: &TestRig, flags: &str, commands: &str) -> crate::rig::CommandOutput {
    rig.probe(&format!("-kernel {CLOUD} {flags}"), commands)
        .run()
}

#[test]
fn the_working_directory_is_copied_without_its_build_products_and_starts_warm() {
    let rig = TestRig::new();
    for name in ["a,b/file", ".git/HEAD", "target/CACHEDIR.TAG"] {
        rig.write(name, "host");
    }
    symlink("a,b/file", rig.path("link")).unwrap();
    let ran = on_cloud(
        &rig,
        "-workdir . -report report",
        "list . + read link + write link guest",
    );
    assert_eq!(ran.ok(), "a,b\nlink\nhost");
    assert_eq!(rig.read("a,b/file"), "host");
    assert_eq!(start_of(&rig.path("report")), "warm");
}

#[test]
fn only_what_changed_in_the_copy_comes_back() {
    let rig = TestRig::new();
    let inode = || rig.path("same").metadata().unwrap().ino();
    for name in ["same", "changed", "deleted"] {
        rig.write(name, "host");
    }
    let before = inode();
    on_cloud(
        &rig,
        "-workdir . -output .",
        "write changed four + write new x + remove deleted",
    )
    .ok();
    assert_eq!(
        files_below(&rig.dir()),
        ["changed", "deleted", "new", "same"]
    );
    assert_eq!(rig.read("changed"), "four");
    assert_eq!(inode(), before);
}

#[test]
fn a_copied_share_is_read_only() {
    let rig = TestRig::new();
    rig.write("data/file", "host");
    let ran = on_cloud(
        &rig,
        "-share data:/in",
        "read /in/file + write /in/file guest",
    );
    assert_eq!(ran.ends(99, &["Read-only file system"]).out(), "host");
}

#[test]
fn a_directory_past_the_limit_is_refused_with_the_limit() {
    let rig = TestRig::new();
    std::fs::File::create(rig.path("large"))
        .unwrap()
        .set_len((256 << 20) + 1)
        .unwrap();
    on_cloud(&rig, "-workdir .", "print ran").says(255, &["256 MiB", "9p"]);
}

#[test]
fn host_root_and_writable_shares_are_refused_without_9p() {
    for flags in ["-hostRoot", "-share .:rw"] {
        on_cloud(&TestRig::new(), flags, "print ran").says(255, &["share", "9P"]);
    }
}
