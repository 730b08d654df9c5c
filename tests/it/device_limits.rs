//! A run may use every device slot of its machine, and is refused before boot if it needs more.

use std::process::Command;

use crate::rig::{Arch, CommandRunExt, TestRig};

/// Returns a launcher command that shares `count` host directories with the guest, and whose
/// program reads a file from the last of them.
fn with_shares(rig: &TestRig, arch: Arch, flags: &str, count: usize) -> Command {
    let mut flags = format!("-debug -nokvm {flags}");
    for number in 1..=count {
        rig.write(&format!("{number}/file"), number.to_string());
        flags += &format!(" -share {number}:/s{number}");
    }
    rig.probe_on(arch, &flags, &format!("read /s{count}/file"))
}

/// Checks three things about a machine type: the launcher allows it `slots` devices, a guest that
/// is restored from a snapshot works with all of those slots in use, and QEMU itself has no room
/// for one more device.
fn check_boundary(arch: Arch, flags: &str, slots: usize) {
    let rig = TestRig::new();
    let refused = with_shares(&rig, arch, flags, slots).run();
    refused.ends(255, &[&format!("the limit is {slots} "), "-share"]);
    assert!(!refused.err().contains("running "), "{refused:?}");

    // Work out how many slots the launcher's own devices take, which depends on the kernel. The
    // error message states how many slots the refused run needed in total.
    let message = refused.err_after("cannot attach ");
    let needed: usize = message.split(' ').next().unwrap().parse().unwrap();
    let max_shares = slots - (needed - slots);
    let ran = with_shares(&rig, arch, flags, max_shares).run();
    assert_eq!(
        ran.ends(0, &["stage restore"]).out(),
        max_shares.to_string()
    );

    // When the user passes QEMU's `-global` option, the launcher skips its own count of the slots.
    // That lets this test see QEMU itself refuse one more device.
    let unchecked = format!("{flags} -qemuArg=-global -qemuArg=virtio-9p-device.any_layout=on");
    let ran = with_shares(&rig, arch, &unchecked, max_shares + 1).run();
    ran.ends(255, &["QEMU failed"]);
    let signs = ["no slot/function available", "No 'virtio-bus' bus found"];
    assert!(signs.iter().any(|sign| ran.err().contains(sign)), "{ran:?}");
}

#[test]
fn the_default_amd64_machine_takes_30_devices() {
    check_boundary(Arch::Amd64, "", 30);
}

#[test]
#[ignore = "it boots five more kernels; `cargo xtask soak slow` runs it"]
fn every_other_machine_takes_its_stated_number_of_devices() {
    check_boundary(Arch::Amd64, "-transport mmio", 24);
    check_boundary(Arch::Arm64, "-transport mmio", 32);
    check_boundary(Arch::Arm64, "-transport pci", 31);
    check_boundary(Arch::Riscv64, "-transport mmio", 8);
    check_boundary(Arch::Riscv64, "-transport pci", 31);
}
