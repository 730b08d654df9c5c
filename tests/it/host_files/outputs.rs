//! Tests that `-output` copies to the host exactly the files that the program created or changed in
//! the guest.

use std::io::Write;
use std::process::Stdio;

use super::snapshot::{differences, snapshot};
use crate::rig::{Arch, CommandOutput, CommandRunExt, TestRig, await_text, busybox, probe};

/// The flags for the two ways in which the guest gets its working directory: as an overlayfs mount
/// with the default kernel, and as a copy with Debian's cloud kernel.
const OVERLAY_AND_COPY: [&str; 2] = ["", "-kernel debian:bookworm/cloud"];

fn shell(rig: &TestRig, flags: &str, script: &str) -> std::process::Command {
    let mut launcher = rig.launcher(&format!("-nokvm {flags}"));
    launcher
        .arg(busybox(Arch::Amd64))
        .args(["sh", "-ec", script]);
    launcher
}

#[test]
fn an_edit_on_the_host_survives_unless_the_program_wrote_the_same_file() {
    for kernel in OVERLAY_AND_COPY {
        let rig = TestRig::new();
        let names = ["read", "opened", "linked", "written"];
        for name in names {
            rig.write(&format!("top/sub/{name}"), "old");
        }
        let script = "cat read <> opened > /dev/null; ln linked new; echo guest > written
            echo ready; cat";
        let flags = format!("{kernel} -workdir top/sub -output top");
        let mut child = shell(&rig, &flags, script)
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        await_text(&mut child, "ready");
        for name in names {
            rig.write(&format!("top/sub/{name}"), "edited");
        }
        CommandOutput::from(child).says(0, &[]);
        assert_eq!(
            rig.shell("cd top/sub; cat read opened linked new written"),
            "editededitededitedoldguest"
        );
    }
}

#[test]
fn a_changed_file_with_its_old_size_and_time_comes_back() {
    for kernel in OVERLAY_AND_COPY {
        let rig = TestRig::new();
        // Make two files with the same size and time that differ only in their last line. They are
        // too large for one protocol message, so comparing only the first message would miss the
        // difference.
        rig.shell("for x in a b; do { seq 50000; echo $x; } > $x; done; touch -d 2020-01-01 a b");
        let flags = format!("{kernel} -workdir . -output b");
        rig.probe(&flags, "rename a b").run().ok();
        rig.shell("cmp a b");
    }
}

#[test]
fn an_output_below_a_renamed_directory_comes_back() {
    let rig = TestRig::new();
    rig.write("prepared/out/file", "moved");
    rig.probe("-workdir . -output build/out", "rename prepared build")
        .run()
        .ok();
    assert_eq!(rig.read("build/out/file"), "moved");
}

#[test]
fn shares_the_program_and_the_launchers_files_are_no_part_of_an_output() {
    let rig = TestRig::new();
    rig.write("other/file", "");
    rig.copy(&probe(Arch::Amd64), "out/bin/small");
    rig.copy(&probe(Arch::Amd64), "out/bin/large");
    rig.shell("truncate -s 8M out/bin/large; mkdir root");
    let out = rig.path("out").display().to_string();
    rig.shell(&format!("ln -s {out}/generated root/etc"));
    let before = snapshot(&rig.dir());
    for flags in [
        format!("-share other:{out}/a/b -share other:{out}/c:rw out/bin/small"),
        "-root root -user 1234 out/bin/small".into(),
        "out/bin/large".into(),
    ] {
        rig.launcher(&format!("-nokvm -output out {flags} print ran"))
            .run()
            .ok();
        let changed = differences(&before, &snapshot(&rig.dir()));
        assert!(changed.is_empty(), "{flags}: {changed:?}");
    }
}

#[test]
fn new_directories_keep_their_modes_and_private_files_stay_private() {
    let rig = TestRig::new();
    rig.shell("umask 077; mkdir -p out/closed out/opened; touch out/secret out/published");
    let script = "cd out; mkdir -p -m 750 closed; mkdir -m 700 private; mkdir -m 1777 drop
        mkdir frozen; echo > frozen/file; chmod 555 frozen; mkdir -p opened; chmod 750 opened
        umask 002; echo x > secret; echo x > published; chmod 664 published";
    // Without `-workdir`, the guest never has the host's files, and so cannot change their modes.
    for (flags, expected) in [
        ("", "700 700 700 1777 555 700 600 600"),
        ("-workdir .", "700 700 700 1777 555 750 600 664"),
    ] {
        let script = match flags {
            "" => script.into(),
            // Here the directory `closed` already exists in the guest, and its mode must stay the
            // same. Drop the `-m`, because busybox's `mkdir -p -m`, unlike GNU's, changes the mode
            // of an existing directory.
            _ => script.replace("-m 750", ""),
        };
        shell(&rig, &format!("{flags} -output out"), &script)
            .run()
            .ok();
        let modes =
            "cd out; stat -c %a . closed private drop frozen opened secret published | xargs
            chmod 700 frozen; rm -r private drop frozen";
        assert_eq!(rig.shell(modes), expected, "{flags}");
    }
}

#[test]
fn each_kind_of_change_on_the_host_is_told_from_the_programs_changes() {
    // Test both ways in which the guest gets its working directory: as a separate overlayfs mount,
    // and, with `-hostRoot`, as part of the overlayfs mount of the host's root.
    for flags in ["-workdir top", "-workdir top -hostRoot"] {
        let rig = TestRig::new();
        // Create the directory in `/var/tmp`, because `-hostRoot` does not give the guest the
        // host's `/tmp`.
        let top = tempfile::tempdir_in("/var/tmp").unwrap();
        std::os::unix::fs::symlink(top.path(), rig.path("top")).unwrap();
        rig.shell(
            "cd top; mkdir gone; echo old | tee twice removed renamed gone/file chmodded > linked
             echo source > source; touch -d 2020-01-01 source; ln linked second",
        );
        let script = "echo started; read _
            for file in twice removed renamed gone/file; do true <> $file; done
            cp -p source chmodded; chmod +x linked second; echo ready; cat";
        let mut launcher = shell(&rig, &format!("{flags} -output top"), script);
        let mut child = launcher.stdin(Stdio::piped()).spawn().unwrap();
        await_text(&mut child, "started");
        rig.write("top/twice", "first edit\n");
        child.stdin.as_ref().unwrap().write_all(b"\n").unwrap();
        await_text(&mut child, "ready");
        rig.shell(
            "cd top; echo second edit > twice; rm -r removed gone; mv renamed new; chmod 600 chmodded",
        );
        CommandOutput::from(child).says(0, &[]);
        assert_eq!(
            rig.shell("cd top; { ls; cat twice chmodded; stat -c %a linked second; } | xargs"),
            "chmodded linked new second source twice second edit source 755 755",
            "{flags}"
        );
    }
}

#[test]
fn an_output_in_a_share_of_another_directory_gets_only_the_programs_changes() {
    let rig = TestRig::new();
    rig.write("scratch/old", "");
    rig.write("out/kept", "");
    let flags = format!(
        "-share scratch:{}:rw -output out",
        rig.path("out").display()
    );
    shell(&rig, &flags, "echo > out/new").run().ok();
    assert_eq!(
        rig.shell("echo out/* scratch/*"),
        "out/kept out/new scratch/new scratch/old"
    );
}

#[test]
fn an_output_that_is_a_link_below_another_output_comes_back_once() {
    let rig = TestRig::new();
    rig.shell("mkdir out real; ln -s ../real out/link");
    let script = "echo > out/one; mkdir out/link/made; echo > out/link/made/two";
    shell(&rig, "-output out -output out/link", script)
        .run()
        .ok();
    assert_eq!(
        rig.shell("find . -type f | sort | xargs"),
        "./out/one ./real/made/two"
    );
}
