//! Tests of the `boot` example as the initramfs of a QEMU that runs without the launcher. Each boot
//! takes seconds, so each architecture tests different kernel arguments, rather than all of them.

use xtask::boot::small_root::{self, LABEL, PARTUUID, RootDiskProgram, UUID};
use xtask::boot::{self, ConsoleEcho, PlainQemuBoot, initramfs};
use xtask::{example, init};

use crate::rig::{Arch, TestRig, probe};

/// Boots with the kernel `arguments`, and returns the console output. The root disk has the
/// launcher's built-in init at `init_path`. That init runs a test program, which prints the mounts
/// and the environment.
fn console(arch: Arch, init_path: &str, arguments: &str) -> String {
    let rig = TestRig::new();
    let programs = [
        RootDiskProgram {
            file: &init::committed(arch),
            path: init_path,
        },
        RootDiskProgram {
            file: &probe(arch),
            path: "main",
        },
    ];
    let machine = PlainQemuBoot {
        arch,
        initramfs: &initramfs::build(arch, &rig.dir()).unwrap(),
        disk: &small_root::build(&programs, &rig.dir()).unwrap(),
        arguments: &format!("quiet {arguments} -- read /proc/mounts + env"),
    };
    machine.run(ConsoleEcho::CaptureOnly).unwrap()
}

/// Asserts that the `console` output contains each of `texts`, and the line with which the init
/// reports the exit code `status`.
#[track_caller]
fn assert_console(console: &str, status: u8, texts: &[&str]) {
    let exit_line = format!("VIRTRUN_EXIT_CODE: {status}\n");
    for text in texts.iter().chain([&exit_line.as_str()]) {
        assert!(console.contains(text), "{text:?} in\n{console}");
    }
}

#[test]
fn a_uuid_is_mounted_read_only_and_the_real_init_gets_the_mounts_and_variables() {
    let arguments = format!("root=UUID={UUID} GREETING=hello");
    let expected = [
        "/dev/vda1 / ext4 ro,relatime",
        "proc /proc proc rw,nosuid,nodev,noexec",
        "GREETING=hello\0",
    ];
    assert_console(&console(Arch::Amd64, "sbin/init", &arguments), 0, &expected);
}

#[test]
fn a_label_is_mounted_writable_with_its_flags_and_options() {
    let arguments = format!("root=LABEL={LABEL} ro rw rootflags=noatime,commit=7,nodev");
    let expected = ["/dev/vda1 / ext4 rw,nodev,noatime,commit=7"];
    assert_console(&console(Arch::Arm64, "sbin/init", &arguments), 0, &expected);
}

#[test]
fn a_partuuid_is_mounted_and_another_init_is_started() {
    let arguments = format!("root=PARTUUID={PARTUUID} rw ro init=/bin/other");
    let expected = ["/dev/vda1 / ext4 ro,"];
    assert_console(
        &console(Arch::Riscv64, "bin/other", &arguments),
        0,
        &expected,
    );
}

#[test]
fn a_wrong_root_lists_the_disks() {
    let disks = format!(
        "boot: the disks are:\n  /dev/vda\n  \
         /dev/vda1 TYPE=ext4 UUID={UUID} LABEL={LABEL} PARTUUID={PARTUUID}\n"
    );
    let error = r#"step "root": cannot find LABEL=wrong: ETIMEDOUT (110)"#;
    let console = console(Arch::Riscv64, "sbin/init", "root=LABEL=wrong rootwait=1");
    assert_console(&console, 255, &[&disks, error]);
}

#[test]
fn the_boot_example_is_at_most_48_kib() {
    for &arch in Arch::ALL {
        let size = example::build("boot", arch)
            .unwrap()
            .metadata()
            .unwrap()
            .len();
        assert!(size <= 48 << 10, "{arch}: {size} bytes");
    }
}

#[test]
#[ignore = "it makes a Debian root, and starts systemd"]
fn the_boot_example_boots_debian_and_the_small_roots() {
    for &arch in Arch::ALL {
        boot::show(arch, "").unwrap();
    }
    let error = boot::show(Arch::Riscv64, "init=/absent").unwrap_err();
    assert!(error.to_string().contains("does not say"), "{error}");
}
