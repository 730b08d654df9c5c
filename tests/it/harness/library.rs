//! Runs the tests of the `sysinit` library inside a guest. Their source is in
//! `tests/kernels/guest`.

use xtask::harness::{self, SuiteTarget};
use xtask::workspace::{entries, root};

use super::library_disks;
use super::suite::{LINUX, assert_summary};
use crate::rig::{Arch, CommandRunExt, TestRig};

/// The kernel modules that the library's tests need.
const MODULES: [&str; 10] = [
    "dm_verity",
    "dummy",
    "ifb",
    "loop",
    "macvtap",
    "nlmon",
    "veth",
    "virtio_blk",
    "vsock_loopback",
    "vxlan",
];

/// Counts the functions in the `tests!` blocks of the suite's source files.
fn number_of_tests() -> usize {
    let mut count = 0;
    for file in entries(&root().join("tests/kernels/guest/tests/library")) {
        let source = std::fs::read_to_string(file).unwrap_or_default();
        if let Some((_, tests)) = source.split_once("tests! {") {
            count += tests.matches("\n    fn ").count();
        }
    }
    count
}

/// Runs the library's suite in a guest of `arch`, and asserts that every test passes.
fn assert_suite_passes(arch: Arch) {
    let rig = TestRig::new();
    let suite = harness::build("library", SuiteTarget::linux(arch)).unwrap();
    let mut launcher = rig.launcher("-standalone -smp 2 -net -output console-2");
    for module in MODULES {
        launcher.args(["-addModule", module]);
    }
    library_disks::attach(&rig, &mut launcher);
    launcher
        .args(["-append", "loop.max_loop=2"])
        .args(["-append", "sysinit.disposable=a=b", "-env", "FROM_HOST=a b"])
        .arg(suite);
    let count = number_of_tests();
    assert_summary(
        &launcher.run(),
        0,
        &format!("{count} passed; 0 failed; 0 ignored; 0 measured; 0 filtered out"),
    );
    assert_eq!(
        std::fs::read(rig.path("console-2")).unwrap(),
        Vec::from_iter(0..=255)
    );
}

#[test]
fn the_library_suite_passes_on_amd64() {
    assert_suite_passes(Arch::Amd64);
}

#[test]
fn the_library_suite_passes_on_arm64() {
    assert_suite_passes(Arch::Arm64);
}

#[test]
fn the_library_suite_passes_on_riscv64() {
    assert_suite_passes(Arch::Riscv64);
}

/// Linux 5.10 lacks `mount_setattr`, so this test exercises the `sysinit` library's fallback for
/// setting a bind mount's flags.
#[test]
fn binds_get_their_flags_on_the_oldest_kernel() {
    let ran = TestRig::new()
        .launcher("-kernel debian:bullseye/cloud -standalone -append sysinit.disposable")
        .arg(harness::build("library", LINUX).unwrap())
        .args(["binds::", "roots::", "hardening::"])
        .run();
    assert!(
        ran.ends(0, &[]).out().contains("16 passed; 0 failed"),
        "{ran:?}"
    );
}

/// The `sysinit` library's tests modify the machine, so they run only if the kernel's command line
/// has `sysinit.disposable`. This test boots a guest without that argument, to imitate a
/// developer's real machine.
#[test]
fn the_library_suite_refuses_a_machine_that_is_not_marked_disposable() {
    let ran = TestRig::new()
        .launcher("-pidOne")
        .arg(harness::build("library", LINUX).unwrap())
        .run();
    assert_eq!(
        ran.ends(101, &["only as the init of a disposable guest"])
            .out(),
        ""
    );
}
