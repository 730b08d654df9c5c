//! Tests of the flags that mount host directories in the guest: `-workdir`, `-share` and
//! `-hostRoot`.

use std::os::unix::fs::{MetadataExt, PermissionsExt};

use super::project::{files_below, start_of};
use crate::rig::{Arch, CommandRunExt, TestRig, WARM_AND_COLD, probe};

#[test]
fn the_working_directory_is_at_its_host_path_and_writes_are_discarded() {
    let rig = TestRig::new();
    rig.write("a b,c:d/kept", "host");
    rig.write("a b,c:d/sub/deleted", "");
    rig.write("beside", "");
    let commands = "cwd + read kept + write kept guest + read kept + write new x \
        + remove sub/deleted + rename sub moved + exists ../beside";
    for start in WARM_AND_COLD {
        let mut launcher = rig.launcher(&format!("-nokvm {start} -workdir"));
        launcher
            .arg("a b,c:d")
            .arg(probe(Arch::Amd64))
            .args(commands.split_whitespace());
        assert_eq!(
            launcher.run().ok(),
            format!("{}\nhostguestno\n", rig.path("a b,c:d").display())
        );
        assert_eq!(files_below(&rig.path("a b,c:d")), ["kept", "sub/deleted"]);
        assert_eq!(rig.read("a b,c:d/kept"), "host");
    }
}

#[test]
fn a_directory_and_a_program_larger_than_the_guests_memory_cost_only_what_is_read() {
    let rig = TestRig::new();
    rig.write("directory/data", "start");
    rig.copy(&probe(Arch::Amd64), "program");
    let mut grow = std::process::Command::new("truncate");
    grow.args(["-s", "1G", "directory/data", "program"])
        .current_dir(rig.dir())
        .run()
        .ok();
    assert_eq!(
        rig.launcher("-nokvm -workdir directory ./program head data 5")
            .run()
            .ok(),
        "start"
    );
}

#[test]
fn shares_are_mounted_at_their_host_path_or_a_chosen_path_on_every_architecture() {
    let rig = TestRig::new();
    rig.write("one/file", "1");
    rig.write("t w,o/file", "2");
    for &arch in Arch::ALL.iter() {
        let mut launcher = rig.launcher("-nokvm -share one -share");
        launcher.arg("t w,o:/tmp/be low,:rw").arg(probe(arch));
        launcher.args([
            "read",
            "one/file",
            "+",
            "read",
            "/tmp/be low,/file",
            "+",
            "write",
            "/tmp/be low,/new",
        ]);
        assert_eq!(launcher.arg(arch.to_string()).run().ok(), "12");
        assert_eq!(rig.read("t w,o/new"), arch.to_string());
    }
}

#[test]
fn a_writable_share_takes_appends_and_mapped_writes_and_runs_programs() {
    let rig = TestRig::new();
    rig.copy(&probe(Arch::Amd64), "rw/probe");
    rig.write("rw/log", "host ");
    rig.write("rw/mapped", "host");
    rig.launcher("-nokvm -share rw:rw rw/probe append rw/log guest, + map rw/mapped gue")
        .run()
        .ok();
    assert_eq!(
        [rig.read("rw/log"), rig.read("rw/mapped")],
        ["host guest,guest,", "guet"]
    );
}

#[test]
fn read_only_is_enforced_by_the_host() {
    let rig = TestRig::new();
    rig.write("data/file", "host");
    let ways = [
        ("-share data:/data", "/data"),
        ("-workdir data", "/.sysinit/lower0"),
    ];
    for (flags, mount) in ways {
        for change in [
            format!("write {mount}/file guest"),
            format!("remove {mount}/file"),
        ] {
            let ran = rig
                .probe(
                    flags,
                    &format!("remount-writable {mount} + print remounted + {change}"),
                )
                .run();
            assert_eq!(ran.ends(99, &["Read-only file system"]).out(), "remounted");
        }
    }
    assert_eq!(rig.read("data/file"), "host");
}

#[test]
fn a_writable_share_never_gets_a_setuid_file_or_a_device() {
    let rig = TestRig::new();
    let setuid = rig.write("rw/setuid", "host");
    std::fs::set_permissions(&setuid, PermissionsExt::from_mode(0o4755)).unwrap();
    rig.probe(
        "-share rw:/rw:rw",
        "write /rw/plain x + chmod /rw/plain 0750 + write /rw/setuid guest",
    )
    .run()
    .ok();
    for change in [
        "chmod /rw/plain 04755",
        "create /rw/new 04755",
        "mknod /rw/device",
    ] {
        rig.probe("-share rw:/rw:rw", change)
            .run()
            .ends(99, &["not permitted"]);
    }
    assert_eq!(
        rig.probe("-share rw:/rw:rw", "print tried + chmod /rw/plain 02750")
            .run()
            .out(),
        "tried"
    );
    assert_eq!(rig.path("rw/plain").metadata().unwrap().mode(), 0o100750);
    for name in files_below(&rig.path("rw")) {
        assert_eq!(
            rig.path("rw").join(&name).metadata().unwrap().mode() & !0o777,
            0o100000,
            "{name}"
        );
    }
}

#[test]
fn directories_can_be_made_in_a_writable_share_that_is_setgid() {
    let rig = TestRig::new();
    std::fs::set_permissions(rig.dir(), PermissionsExt::from_mode(0o2775)).unwrap();
    rig.probe("-share .:rw", "mkdir new + write new/file x")
        .run()
        .ok();
    assert_eq!(rig.read("new/file"), "x");
}

#[test]
fn a_writable_share_inside_the_working_directory_is_the_only_part_that_is_kept() {
    let rig = TestRig::new();
    rig.write("kept/old", "");
    rig.probe(
        "-workdir . -share kept:rw",
        "write lost x + write kept/new x + remove kept/old",
    )
    .run()
    .ok();
    assert_eq!(files_below(&rig.dir()), ["kept/new"]);
}

#[test]
fn an_unlinked_temporary_file_works_whatever_is_mounted() {
    let rig = TestRig::new();
    for flags in ["", "-workdir . -share .:/tmp/below:rw", "-hostRoot"] {
        assert_eq!(rig.probe(flags, "unlinked + print done").run().ok(), "done");
    }
}

#[test]
fn host_root_has_the_hosts_tools_and_the_guests_own_kernel_files() {
    let rig = TestRig::new();
    rig.write("here", "here\n");
    let litter = format!("/usr/litter-{}", std::process::id());
    let script = format!(
        "test -e /.sysinit/init || exit 9; cat here; echo \"$PATH\"; cat /etc/passwd
        touch {litter}; cmp /init /proc/1/exe; cmp /main /bin/sh
        test -d /sys/module/9p; test -c /dev/kmsg; stat -fc %T /tmp"
    );
    let ran = rig
        .launcher("-nokvm -hostRoot /bin/sh -ec")
        .arg(script)
        .run();
    let path = xtask::workspace::path();
    let users = std::fs::read_to_string("/etc/passwd").unwrap();
    assert_eq!(
        ran.ok(),
        format!("here\n{}\n{users}tmpfs\n", path.display())
    );
    assert!(!std::fs::exists(litter).unwrap());
}

#[test]
fn host_root_has_the_tools_that_are_under_tmp() {
    let rig = TestRig::new();
    let tools = tempfile::tempdir_in("/tmp").unwrap();
    std::fs::create_dir(tools.path().join("bin")).unwrap();
    std::fs::write(tools.path().join("data"), "beside the tool").unwrap();
    rig.script("tool", "#!/bin/sh\ncat \"${0%/*}/../data\"");
    xtask::workspace::run(
        std::process::Command::new("cp")
            .arg(rig.path("tool"))
            .arg(tools.path().join("bin")),
    )
    .unwrap();
    let path = format!(
        "{}/bin:{}",
        tools.path().display(),
        xtask::workspace::path().display()
    );
    assert_eq!(
        rig.launcher("-nokvm -hostRoot /bin/sh -c tool")
            .env("PATH", path)
            .run()
            .ok(),
        "beside the tool"
    );
}

#[test]
fn runs_with_different_directories_use_the_same_snapshot() {
    let rig = TestRig::new();
    rig.write("a/file", "a");
    rig.write("b/file", "b");
    let ways = [
        ("", "print none", "none"),
        ("-workdir a", "read file", "a"),
        (
            "-workdir b -share a:/a:rw -output out",
            "read file + read /a/file",
            "ba",
        ),
        ("-hostRoot", "read b/file", "b"),
    ];
    let snapshots = ways.map(|(flags, commands, printed)| {
        let ran = rig
            .probe(&format!("-debug -report report {flags}"), commands)
            .run();
        assert_eq!(ran.ends(0, &[]).out(), printed);
        assert_eq!(start_of(&rig.path("report")), "warm");
        ran.err().rsplit_once("/snapshot-").unwrap().1[..32].to_owned()
    });
    assert!(
        snapshots.iter().all(|snapshot| *snapshot == snapshots[0]),
        "{snapshots:?}"
    );
}

#[test]
fn directories_that_cannot_be_mounted_are_refused_before_the_boot() {
    let rig = TestRig::new();
    rig.write("file", "");
    let refusals = [
        ("-workdir missing", ["missing", "No such file"]),
        ("-workdir /proc", ["/proc", "needs its own"]),
        ("-share file", ["file", "Not a directory"]),
        ("-share .:/dev", ["/dev", "needs its own"]),
        ("-share .:/a -share .:/a/b", ["/a/b", "has no directory"]),
    ];
    for (flags, texts) in refusals {
        assert_eq!(
            rig.probe(flags, "print ran").run().says(255, &texts).out(),
            ""
        );
    }
}

#[test]
fn a_file_of_the_working_directory_can_be_hard_linked() {
    let rig = TestRig::new();
    rig.write("file", "host");
    for start in WARM_AND_COLD {
        let ran = rig
            .probe(
                &format!("{start} -workdir ."),
                "link file other + read other",
            )
            .run();
        assert_eq!(ran.ok(), "host");
    }
}
