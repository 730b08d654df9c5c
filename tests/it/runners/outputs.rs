//! `-output`, which copies files from the guest back to the host.

use std::os::unix::fs::{MetadataExt, symlink};

use super::project::files_below;
use crate::rig::{Arch, CommandRunExt, TestRig, await_text, probe, signal};

#[test]
fn files_and_directories_come_back_after_a_failure() {
    let rig = TestRig::new();
    let mut launcher = rig.launcher("-nokvm -output out -output never -output");
    launcher
        .arg("new/a b,c")
        .arg(probe(Arch::Amd64))
        .args(["write", "new/a b,c", "text", "+"]);
    let commands = "mkdir out + mkdir out/empty + mkdir out/sub \
        + fill out/sub/large 3000000 + write other x + segv";
    launcher.args(commands.split(' ')).run().ends(139, &[]);
    assert_eq!(files_below(&rig.dir()), ["new/a b,c", "out/sub/large"]);
    assert!(rig.read("new/a b,c") == "text" && rig.path("out/empty").is_dir());
    let native = std::process::Command::new(probe(Arch::Amd64))
        .args(["noise", "1", "3000000", "1", "65536"])
        .run();
    assert!(std::fs::read(rig.path("out/sub/large")).unwrap() == native.stdout);
}

#[test]
fn files_come_back_after_a_timeout() {
    let rig = TestRig::new();
    rig.probe("-output log -timeout 5s", "write log early + sleep 600000")
        .run()
        .says(124, &[]);
    assert_eq!(rig.read("log"), "early");
}

#[test]
fn a_directory_is_merged_and_each_changed_file_is_replaced_whole() {
    let rig = TestRig::new();
    for name in ["same", "changed", "deleted", "old/moved"] {
        rig.write(name, "host");
    }
    std::fs::hard_link(rig.path("changed"), rig.path("former")).unwrap();
    let inode = || rig.path("same").metadata().unwrap().ino();
    let before = inode();
    let commands = "read same + write changed four + remove deleted + rename old new \
        + write made x + chmod made 06755";
    rig.probe("-workdir . -output .", commands).run().ok();
    assert_eq!(
        files_below(&rig.dir()),
        [
            "changed",
            "deleted",
            "former",
            "made",
            "new/moved",
            "old/moved",
            "same"
        ]
    );
    // The launcher must replace `changed` with a new file. Overwriting it in place would also have
    // changed `former`, which is a hard link to the same inode.
    assert_eq!(rig.read("changed"), "four");
    assert_eq!(rig.read("former"), "host");
    assert_eq!(inode(), before);
    assert_eq!(rig.path("made").metadata().unwrap().mode(), 0o100755);
}

#[test]
fn a_file_that_the_host_changes_during_the_run_is_not_reverted() {
    let rig = TestRig::new();
    rig.write("file", "before");
    let mut launcher = rig.probe("-workdir . -output .", "read file + cat + write new x");
    let mut child = launcher
        .stdin(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    await_text(&mut child, "before");
    rig.write("file", "edited meanwhile");
    crate::rig::CommandOutput::from(child).ok();
    assert_eq!(rig.read("file"), "edited meanwhile");
    assert_eq!(rig.read("new"), "x");
}

#[test]
fn a_run_that_is_killed_leaves_the_hosts_file_as_it_was() {
    let rig = TestRig::new();
    rig.write("file", "host");
    let mut child = rig
        .probe(
            "-output file",
            "write file guest + print written + sleep 600000",
        )
        .spawn()
        .unwrap();
    await_text(&mut child, "written");
    signal(rig.qemu(), 9);
    crate::rig::CommandOutput::from(child).says(255, &[]);
    assert_eq!(files_below(&rig.dir()), ["file"]);
    assert_eq!(rig.read("file"), "host");
}

#[test]
fn escaping_symlinks_and_devices_are_not_copied_back() {
    let rig = TestRig::new();
    let commands = "mkdir out + write out/file x + symlink file out/inside \
        + symlink ../beside out/up + symlink /etc out/absolute + mknod out/device";
    rig.probe("-output out", commands)
        .run()
        .says(0, &["out/up", "out/absolute", "leads out"]);
    assert_eq!(files_below(&rig.dir()), ["out/file", "out/inside"]);
    assert_eq!(rig.read("out/inside"), "x");
}

#[test]
fn nothing_is_written_through_a_link_on_the_host() {
    let rig = TestRig::new();
    rig.write("beside/file", "host");
    rig.write("out/other", "");
    symlink("../beside", rig.path("out/directory")).unwrap();
    symlink("../beside/file", rig.path("out/file")).unwrap();
    let commands = "mkdir out/directory + write out/directory/file guest + write out/file guest";
    rig.probe("-output out", commands)
        .run()
        .says(255, &["out/directory"]);
    assert_eq!(rig.read("beside/file"), "host");
    assert_eq!(rig.read("out/file"), "guest");
}

#[test]
fn an_output_that_cannot_come_back_is_refused_before_the_boot() {
    let rig = TestRig::new();
    rig.write("file", "");
    std::process::Command::new("mkfifo")
        .arg(rig.path("pipe"))
        .run()
        .ok();
    let refusals = [
        ("-share . -output new", "read-only share"),
        ("-output file/below", "Not a directory"),
        ("-output pipe", "neither a file nor a directory"),
        ("-standalone -output .", "only files"),
    ];
    for (flags, cause) in refusals {
        assert_eq!(
            rig.probe(flags, "print ran")
                .run()
                .says(255, &[cause])
                .out(),
            ""
        );
    }
}
