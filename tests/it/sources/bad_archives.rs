//! Malicious archives, which try to write outside their directory or to exhaust the host's
//! resources.

use xtask::fuzz::samples::archive::{file, header, kind};

use super::fake_kernel::{self, cached_sources, check, run_refused};
use crate::rig::{CommandRunExt, TestRig};

#[test]
fn no_archive_member_escapes_or_becomes_setuid_or_a_device() {
    let rig = TestRig::new();
    let outside = rig.write("outside/victim", "safe").with_file_name("");
    let outside = outside.to_str().unwrap();
    fake_kernel::archive(&rig, "kernel", "6.6.1");
    let members = [
        file(&format!("{outside}absolute"), "x"),
        header(kind::LINK, "absolute", outside, 0),
        file("absolute/victim", "x"),
        header(kind::LINK, "relative", "../../../../outside", 0),
        file("relative/victim", "x"),
        header(kind::LINK, "last", &format!("{outside}victim"), 0),
        file("last", "x"),
        header(kind::HARD_LINK, "hard", "absolute/victim", 0),
        header(kind::DEVICE, "device", "", 0),
    ];
    rig.write("root.tar", members.concat());
    check(&rig, "-kernel kernel.tar -root root.tar").run().ok();

    assert_eq!(
        rig.shell("ls outside; cat outside/victim; stat -c ' %h' outside/victim"),
        "victim\nsafe 1"
    );
    assert_eq!(
        rig.shell("find cache/*/tree-* ! -type d ! -type f -o -type f -perm /7000"),
        ""
    );
}

#[test]
fn a_bad_archive_is_refused_with_its_cause_and_leaves_nothing() {
    let rig = TestRig::new();
    let victim = rig.write("victim", "safe");
    let deep = "a/".repeat(70);
    let long_name = |name: &str| {
        [
            header(kind::LONG_NAME, "-", "", name.len() as u64),
            file("", name)[512..].to_vec(),
            file("-", ""),
        ]
        .concat()
    };
    for (archive, cause) in [
        (file("../../../../victim", "x"), "leads outside"),
        (
            header(kind::HARD_LINK, "a", "../../../../victim", 0),
            "leads outside",
        ),
        (
            header(kind::HARD_LINK, "a", victim.to_str().unwrap(), 0),
            "leads to no file",
        ),
        (file("a/.virtfs_metadata/b", "virtfs.uid=0"), "reserves"),
        (
            [header(kind::LINK, "a", "a", 0), file("a/b", "")].concat(),
            "loop",
        ),
        (long_name(&deep), "nests over 64"),
        (long_name(&"a".repeat(2 << 20)), "a header of over 1 MiB"),
        (header(kind::FILE, "huge", "", 33 << 30), "over 32 GiB"),
        (header(kind::FILE, "short", "", 10), "truncated"),
        (
            b"<html>".repeat(100),
            "neither a directory nor a tar archive",
        ),
    ] {
        rig.write("root.tar", archive);
        run_refused(&rig, "-root root.tar").says(255, &["root.tar", cause]);
        assert_eq!([cached_sources(&rig), rig.read("victim")], ["", "safe"]);
    }
}
