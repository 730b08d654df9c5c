//! Tests of runs without `-kernel` on a host whose installed kernel the launcher cannot read.

use std::process::Command;

use super::fake_host::FakeHost;
use crate::rig::{CommandRunExt, TestRig, small_kernel};

/// A shell script that builds a local apt repository from the kernel in the directory `$1`, with
/// Ubuntu's package names. It also writes an `apt.conf` that lists only this repository.
const REPOSITORY: &str = r#"
    release=$(ls "$1/lib/modules")
    mkdir -p repository none image/boot modules meta
    cp "$1/vmlinuz" "image/boot/vmlinuz-$release"
    cp -r "$1/lib" modules
    package() {
        mkdir -m 755 "$1/DEBIAN"
        printf '%s\n' "Package: $2" "Version: 1" "Architecture: amd64" "Maintainer: tests" \
            "Description: a kernel" ${3:+"Depends: $3"} >"$1/DEBIAN/control"
        file="repository/$2.deb"
        dpkg-deb -Znone --root-owner-group --build "$1" "$file"
        printf '%s\n' "$(cat "$1/DEBIAN/control")" "Filename: ./$2.deb" "Size: $(wc -c <"$file")" \
            "SHA256: $(sha256sum <"$file" | cut -c-64)" "" >>repository/Packages
    }
    package meta linux-image-generic "linux-image-$release"
    package image "linux-image-$release" "linux-modules-$release"
    package modules "linux-modules-$release"
    echo "deb [trusted=yes] copy:$PWD/repository ./" >sources.list
    echo "Dir::Etc { SourceList \"$PWD/sources.list\"; SourceParts \"$PWD/none\"; };" >apt.conf
    echo 'APT::Sandbox::User "root";' >>apt.conf
"#;

/// Returns a simulated host that has no installed kernel, and whose `/etc/os-release` contains
/// `os_release`.
fn distribution(rig: &TestRig, os_release: &str) -> FakeHost {
    rig.write("os-release", os_release);
    FakeHost::default()
        .with_file("/etc/os-release", "os-release")
        .without_kernels()
}

fn without_kernel_flag(rig: &TestRig, flags: &str, commands: &str) -> Command {
    let mut launcher = rig.probe(flags, commands);
    launcher
        .env_remove("QEMU_KERNEL")
        .env("LAUNCHER_CACHE", rig.path("cache"));
    launcher
}

#[test]
fn on_ubuntu_the_distributions_package_is_fetched_with_one_notice() {
    let rig = TestRig::new();
    let kernel = small_kernel::bare_image().with_file_name("");
    rig.shell(&format!("set -- '{}'\n{REPOSITORY}", kernel.display()));
    let hidden = "touch vmlinuz-$(uname -r); chmod 000 vmlinuz-*";
    let ubuntu = distribution(
        &rig,
        "PRETTY_NAME=\"Ubuntu 24.04\"\nID=ubuntu\nID_LIKE=debian\n",
    )
    .with_directory("/boot", hidden);
    let run = |flags: &str| {
        let mut launcher = without_kernel_flag(&rig, flags, "exists /sys/module/dummy");
        launcher.env("APT_CONFIG", rig.path("apt.conf"));
        ubuntu.running(&launcher).run()
    };

    let first = run("-cold -addModule dummy");
    let notice = [
        "fetching the kernel apt:linux-image-generic",
        "not readable",
    ];
    assert_eq!(first.says(0, &notice).out(), "yes\n");

    std::fs::remove_dir_all(rig.path("repository")).unwrap();
    let findings = run("-check").ok();
    assert!(findings.contains("Ubuntu 24.04"), "{findings}");
    assert!(findings.contains("apt:linux-image-generic"), "{findings}");
}

#[test]
fn without_apt_the_error_suggests_the_distributions_own_install_command() {
    for (os_release, command) in [
        ("ID=fedora", "dnf install kernel-core"),
        ("ID=rocky\nID_LIKE=\"rhel centos fedora\"", "dnf install"),
        ("ID=arch", "pacman -S linux"),
        ("ID=alpine", "apk add linux-virt"),
        ("ID=unheard-of", "launcher -kernel PATH"),
    ] {
        let rig = TestRig::new();
        let host = distribution(&rig, os_release).with_only("qemu-system-x86_64");
        let run = |flags: &str| host.running(&without_kernel_flag(&rig, flags, "")).run();
        let ran = run("");
        assert!(!ran.says(255, &[command]).err().contains("debian:"));
        run("-kernel debian:trixie").says(255, &["apt-get is not installed", command]);
        assert!(run("-check").ends(1, &[]).out().contains(command));
    }
}

#[test]
fn an_installed_kernel_is_found_although_the_host_runs_another() {
    let rig = TestRig::new();
    let image = small_kernel::bare_image();
    let install = format!("cp '{}' vmlinuz-linux", image.display());
    let arch = distribution(&rig, "ID=arch")
        .with_directory("/boot", &install)
        .with_only("qemu-system-x86_64");
    let launcher = without_kernel_flag(&rig, "-cold", "print hi");
    assert_eq!(arch.running(&launcher).run().ok(), "hi");
}
