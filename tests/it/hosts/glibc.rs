//! Programs that are linked against an older glibc, or one with another directory layout.

use std::path::PathBuf;

use xtask::build::old_glibc::OldGlibc;
use xtask::guests;

use crate::rig::{Arch, CommandRunExt, TestRig};

fn assert_resolves_localhost(glibc: &OldGlibc) {
    let rig = TestRig::new();
    let program = glibc.build("localhost").unwrap();
    let launcher = |flags: &str| {
        let mut launcher = rig.launcher(&format!("-nokvm {flags}"));
        launcher.env("QEMU_LD_PREFIX", &glibc.root).arg(&program);
        launcher.run().ok()
    };
    assert_eq!(launcher(""), "connected\n");
    let findings = launcher("-check");
    assert!(findings.contains("/libnss_files.so.2"), "{findings}");
}

#[test]
fn localhost_resolves_with_glibc_2_31() {
    assert_resolves_localhost(&OldGlibc::of_bullseye(Arch::Amd64).unwrap());
}

#[test]
#[ignore = "needs a client for conda-forge; `cargo xtask soak slow` runs it"]
fn localhost_resolves_with_rhels_glibc_2_28_also_from_a_foreign_root() {
    for arch in [Arch::Amd64, Arch::Arm64] {
        assert_resolves_localhost(&OldGlibc::of_rhel(arch).unwrap());
    }
}

#[test]
fn a_foreign_roots_lib64_is_where_its_loader_looks() {
    let cross = PathBuf::from("/usr/aarch64-linux-gnu/lib");
    let program = guests::build("probe", Arch::Arm64, &[]).unwrap();
    let rig = TestRig::new();
    rig.copy(&cross.join("libc.so.6"), "root/usr/lib64/libc.so.6");
    rig.copy(
        &cross.join("ld-linux-aarch64.so.1"),
        "root/lib/ld-linux-aarch64.so.1",
    );
    let mut launcher = rig.launcher("-nokvm");
    launcher.env("QEMU_LD_PREFIX", "root").arg(program);
    launcher.args(["exists", "/lib64/libc.so.6"]);
    assert_eq!(launcher.run().ok(), "yes\n");
}
