//! Tests that the current launcher can use the kernels and root file systems that an earlier
//! release has downloaded into its cache.

use super::released;
use crate::rig::{CommandOutput, CommandRunExt, TestRig, small_kernel};

const WEB_KERNEL: &str = "http://127.0.0.1:8000/kernel.tar.gz";
const WEB_ROOT: &str = "http://127.0.0.1:8000/root.tar.gz";
const OCI_ROOT: &str = "oci:127.0.0.1:8000/root:1";

/// A script that stands in for QEMU. It copies the kernel and the initramfs that it is given into
/// the working directory, and then fails.
const COPYING_QEMU: &str = r#"#!/bin/bash
[[ "$*" =~ -kernel\ ([^ ]+) ]] && cp "${BASH_REMATCH[1]}" image
[[ "$*" =~ -initrd\ ([^ ]+) ]] && cp "${BASH_REMATCH[1]}" initramfs
exit 1"#;

/// Returns a test directory whose subdirectory `cache` is a cache that release 98deca2 wrote. The
/// downloaded archives are removed, as cache eviction may do, so that a run can succeed only by
/// using the files that were unpacked from them.
fn rig_with_cache_of_98deca2() -> TestRig {
    let rig = TestRig::new();
    rig.shell(&format!(
        "cache=cache/launcher-v1-$(id -u); mkdir -p $cache; tar -C $cache -xpf '{}'
         rm -r $cache/download-*",
        released("98deca2", "cache.tar.gz").display()
    ));
    rig
}

/// Boots a guest in which the test program `probe` runs `commands`. The launcher uses the cache in
/// the test's directory, and runs in a network namespace without network access.
fn run_offline(rig: &TestRig, flags: &str, commands: &str) -> CommandOutput {
    rig.probe(flags, commands)
        .env("LAUNCHER_CACHE", rig.path("cache"))
        .env("LAUNCHER_DEBIAN_MIRROR", "file:/nowhere")
        .in_shell(r#"exec unshare --map-current-user --net "$@""#)
        .run()
}

/// Asserts that the launcher finds all parts of the cached `kernel`: QEMU must get the kernel's
/// image, and an initramfs with a requested module and that module's dependency.
fn uses_whole_kernel(rig: &TestRig, kernel: &str, kernel_release: &str) {
    rig.script("qemu", COPYING_QEMU);
    let flags = format!("-cold -qemuBin ./qemu -kernel {kernel} -addModule upper -report report");
    run_offline(rig, &flags, "").says(255, &["QEMU failed"]);
    assert_eq!(rig.json("report")["kernel_release"], kernel_release);
    let found = rig.shell("grep -aho -e 'Linux version [^ ]*' -e 'name=[a-z]*er' image initramfs");
    assert_eq!(
        found,
        format!("Linux version {kernel_release}\nname=lower\nname=upper")
    );
}

#[test]
fn a_kernel_that_ad61696_cached_is_used_whole_and_offline() {
    let rig = TestRig::new();
    rig.shell(&format!(
        "mkdir cache; umask 077; cp -r '{}' cache/launcher-v1-$(id -u)",
        released("ad61696", "cache").display()
    ));
    uses_whole_kernel(&rig, "debian:trixie", "6.1.0-held");
}

#[test]
fn the_kernels_that_98deca2_cached_are_used_whole_and_offline() {
    for (kernel, kernel_release) in [("debian:trixie", "6.1.0-apt"), (WEB_KERNEL, "6.1.0-web")] {
        uses_whole_kernel(&rig_with_cache_of_98deca2(), kernel, kernel_release);
    }
}

#[test]
fn the_roots_that_98deca2_cached_are_found_offline() {
    let rig = rig_with_cache_of_98deca2();
    for (root, origin, path) in [
        (WEB_ROOT, "web", "/usr/bin"),
        (OCI_ROOT, "image", "/from/image"),
    ] {
        // Ignore the exit status of `-check`, which reports that the cached dummy kernel has no
        // drivers.
        let flags = format!("-check -kernel {WEB_KERNEL} -root {root}");
        let findings = run_offline(&rig, &flags, "").out();
        let (_, rest) = findings
            .split_once(&format!("{root}, at "))
            .unwrap_or_else(|| panic!("{findings}"));
        let mut rows = rest.lines();
        let tree = rows.next().unwrap();
        assert_eq!(rig.read(&format!("{tree}/etc/origin")), origin);
        assert_eq!(
            rig.shell(&format!("ls '{tree}/etc'")),
            "link\norigin\nprivate"
        );
        assert!(rows.next().unwrap().contains(path), "{findings}");
    }
}

#[test]
#[ignore = "it needs a boot of its own; `cargo xtask soak slow` runs it"]
fn a_guest_runs_in_the_roots_that_98deca2_cached() {
    let rig = rig_with_cache_of_98deca2();
    let kernel = small_kernel::image();
    for (root, origin) in [(WEB_ROOT, "web"), (OCI_ROOT, "image")] {
        let flags = format!("-kernel {} -root {root} -user 1234", kernel.display());
        let commands = "read /etc/link + read /etc/private + exists /etc/removed";
        assert_eq!(
            run_offline(&rig, &flags, commands).ok(),
            format!("{origin}privateno\n")
        );
    }
}
