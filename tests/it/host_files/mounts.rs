//! Tests of `-share` mounts that cover something else in the guest: files that the launcher has put
//! there, the working directory, or the kernel's modules.

use super::snapshot::{differences, snapshot};
use crate::rig::{CommandRunExt, TestRig, WARM_AND_COLD};

#[test]
fn a_share_of_etc_wins_over_the_generated_files_and_stays_unchanged() {
    let rig = TestRig::new();
    for name in ["passwd", "group", "hosts", "resolv.conf"] {
        rig.write(&format!("etc/{name}"), "mine");
    }
    rig.shell("mkdir root");
    let before = snapshot(&rig.dir());
    for flags in [
        "-share etc:/etc:rw -user 1234",
        "-share etc:/etc:rw -root root -cold",
        "-share etc:/etc:rw -net",
        "-share etc:/etc -net",
    ] {
        let commands = "read /etc/passwd + read /etc/resolv.conf";
        assert_eq!(rig.probe(flags, commands).run().ok(), "minemine");
        assert!(
            differences(&before, &snapshot(&rig.dir())).is_empty(),
            "{flags}"
        );
    }
}

#[test]
fn a_combination_that_cannot_work_is_refused_before_the_boot_and_names_both_sides() {
    let rig = TestRig::new();
    rig.shell("mkdir -p root/mnt shared here/sub; ln -s mnt root/data; touch note here/x");
    let here = rig.path("here").display().to_string();
    for (flags, sides) in [
        (
            "-root root -share shared:/mnt:rw -addFile note".into(),
            ["-addFile", "-share shared:/mnt:rw"],
        ),
        (
            format!("-share shared:{here} -workdir here/sub"),
            ["-workdir here/sub", "-share shared:"],
        ),
        (
            format!("-share .:{here}:rw -output here"),
            ["-output here with -share .:", "copied into itself"],
        ),
        (
            format!("-share shared:{here} -output here/x"),
            ["-output here/x", "-share shared:"],
        ),
        (
            "-share shared:/tmp/..".to_owned() + &rig.dir().parent().unwrap().display().to_string(),
            ["current directory", "-share shared:"],
        ),
    ] {
        let ran = rig.probe(&format!("-qemuBin false {flags}"), "").run();
        ran.says(255, &sides);
    }
}

#[test]
fn a_share_inside_the_kernels_module_directory_is_visible_beside_the_modules() {
    let rig = TestRig::new();
    rig.write("headers/Makefile", "shared ");
    let release = rig.probe("", "read /proc/sys/kernel/osrelease").run().ok();
    let modules = format!("/lib/modules/{}", release.trim());
    for (flags, name) in [("", "build"), ("-hostRoot", "build"), ("-cold", "a/b")] {
        let flags = format!("{flags} -share headers:{modules}/{name}");
        let commands = format!("read {modules}/{name}/Makefile + exists {modules}/kernel/fs");
        assert_eq!(rig.probe(&flags, &commands).run().ok(), "shared yes\n");
    }
}

#[test]
fn a_module_file_is_loaded_without_landing_in_a_share_of_lib_modules() {
    let rig = TestRig::new();
    let modules = crate::rig::small_kernel::image().with_file_name("lib/modules");
    rig.shell(&format!(
        "mkdir shared; cp {}/*/dummy.ko* .",
        modules.display()
    ));
    let module = rig.shell("echo ./dummy.ko*");
    let flags = format!("-share shared:/lib/modules:rw -addModule {module}");
    let ran = rig.probe(&flags, "exists /sys/module/dummy").run();
    assert_eq!((&*ran.ok(), &*rig.shell("ls -A shared")), ("yes\n", ""));
}

#[test]
fn a_workdir_inside_a_writable_share_writes_through() {
    let rig = TestRig::new();
    rig.write("top/sub/old", "");
    let ran = rig
        .probe("-share top:rw -workdir top/sub", "write new guest")
        .run();
    assert_eq!((&*ran.ok(), &*rig.read("top/sub/new")), ("", "guest"));
}

#[test]
fn a_user_can_write_to_the_working_directory_under_a_root_directory() {
    let rig = TestRig::new();
    rig.write("root/etc/name", "");
    rig.write("project/deep/old", "");
    for start in WARM_AND_COLD {
        let flags = format!("{start} -root root -workdir project -user 1234");
        rig.probe(&flags, "write deep/old x + write deep/new x")
            .run()
            .ok();
    }
}

#[test]
fn a_share_takes_the_place_of_the_working_directory() {
    let rig = TestRig::new();
    rig.write("fixtures/file", "shared");
    let flags = format!("-workdir . -share fixtures:{}", rig.dir().display());
    assert_eq!(rig.probe(&flags, "read file").run().ok(), "shared");
}
