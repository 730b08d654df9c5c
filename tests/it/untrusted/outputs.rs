//! A guest cannot write outside the outputs that the user asked for, or create special files.

use std::os::unix::fs::PermissionsExt;

use xtask::fuzz::samples::frames::kind;

use super::listing;
use crate::rig::mock::{FILE, LINK, LISTEN, ended, exit, frame, guest, whole};
use crate::rig::{CommandRunExt, TestRig};

#[test]
fn output_names_cannot_leave_their_directory() {
    let rig = TestRig::new();
    let outside = rig.write("outside/file", "mine").display().to_string();
    for name in [
        "../outside/file",
        "a/../../outside/file",
        &outside,
        "..",
        ".",
        "a//b",
        &["a"; 65].join("/"),
    ] {
        let ran = guest(
            &rig,
            "-output out",
            &[ended(), whole(FILE, name, "theirs"), exit()],
            LISTEN,
        )
        .run();
        ran.says(255, &["outside what was asked for"]);
    }
    let unasked = frame(kind::ENTRY, &[7, FILE, 0, 0, 0], "file\0");
    guest(&rig, "-output out", &[ended(), unasked], LISTEN)
        .run()
        .says(255, &["outside what was asked for"]);
    assert_eq!(rig.read("outside/file"), "mine");
    assert!(!rig.path("out").exists());
}

#[test]
fn symlinks_cannot_redirect_an_output_out_of_its_directory() {
    let rig = TestRig::new();
    let outside = rig
        .write("outside/file", "mine")
        .with_file_name("")
        .display()
        .to_string();
    let links = [
        ("up", "../outside"),
        ("far", &outside),
        ("here", "."),
        ("through", "here/../outside"),
    ];
    let links = links
        .map(|(name, target)| whole(LINK, name, target))
        .concat();
    guest(&rig, "-output out", &[ended(), links, exit()], LISTEN)
        .run()
        .says(0, &["leads out of the output"]);
    assert_eq!(listing(&rig, "out"), ["here"]);

    std::os::unix::fs::symlink("../outside", rig.path("out/directory")).unwrap();
    std::os::unix::fs::symlink("../outside/file", rig.path("out/file")).unwrap();
    let files = [
        ended(),
        whole(FILE, "directory/file", "theirs"),
        whole(FILE, "file", "theirs"),
        exit(),
    ];
    guest(&rig, "-output out", &files, LISTEN)
        .run()
        .says(255, &["cannot write the output", "directory/file"]);
    assert_eq!(
        [rig.read("outside/file"), rig.read("out/file")],
        ["mine", "theirs"]
    );
}

#[test]
fn a_link_that_is_planted_through_a_writable_share_redirects_no_output() {
    let rig = TestRig::new();
    rig.write("outside/file", "mine");
    rig.write("shared/keep", "");
    let out = rig.path("shared/out").display().to_string();
    let commands = format!("symlink ../outside /mnt/out + mkdir {out} + write {out}/file theirs");
    let ran = rig
        .probe("-share shared:/mnt:rw -output shared/out", &commands)
        .run();
    assert_eq!(rig.read("outside/file"), "mine");
    ran.says(255, &["cannot write the output"]);
}

#[test]
fn a_link_that_is_planted_through_a_writable_share_redirects_no_report() {
    let rig = TestRig::new();
    rig.write("outside", "mine");
    rig.write("shared/keep", "");
    rig.probe(
        "-share shared:/mnt:rw -report shared/report",
        "symlink ../outside /mnt/report",
    )
    .run();
    assert_eq!(rig.read("outside"), "mine");
}

#[test]
fn an_output_is_never_setuid_nor_a_device() {
    let rig = TestRig::new();
    let frames = [
        ended(),
        whole(0o106755, "tool", "x"),
        whole(0o020666, "null", "x"),
        exit(),
    ];
    guest(&rig, "-output out", &frames, LISTEN).run().ok();
    assert_eq!(listing(&rig, "out"), ["tool"]);
    assert_eq!(
        rig.path("out/tool")
            .metadata()
            .unwrap()
            .permissions()
            .mode(),
        0o100755
    );
}
