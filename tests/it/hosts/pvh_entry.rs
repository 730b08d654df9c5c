//! Tests of how the launcher falls back to another way of booting when a kernel's PVH entry point
//! does not work.

use crate::rig::{CommandRunExt, TestRig, small_kernel};

/// A QEMU wrapper script that boots the file `broken` in place of any ELF kernel, and counts each
/// such boot with a line in the file `tries`.
const QEMU: &str = r#"#!/bin/bash
    for word; do
        shift
        if [[ $last == -kernel && $(head -c4 "$word") == ?ELF ]]; then
            word=broken
            echo >>tries
        fi
        set -- "$@" "$word"
        last=$word
    done
    exec qemu-system-x86_64 "$@"
"#;

/// Returns the bytes of the tests' `vmlinux`, patched so that its PVH entry point is an undefined
/// instruction.
fn with_broken_entry() -> Vec<u8> {
    const NOTE: &[u8] = b"\x12\0\0\0Xen\0";
    const UNDEFINED: [u8; 2] = [0x0f, 0x0b];
    // The file offset and the physical address at which the kernel's code starts.
    const OFFSET: usize = 2 << 20;
    const ADDRESS: u32 = 16 << 20;
    let mut image = std::fs::read(small_kernel::unpacked_image()).unwrap();
    let note = image.windows(NOTE.len()).position(|bytes| bytes == NOTE);
    image[note.unwrap() + NOTE.len()..][..4].copy_from_slice(&ADDRESS.to_le_bytes());
    image[OFFSET..][..2].copy_from_slice(&UNDEFINED);
    image
}

#[test]
fn the_launcher_falls_back_to_the_bzimage_and_caches_that_choice() {
    let rig = TestRig::new();
    rig.script("qemu", QEMU);
    rig.write("broken", with_broken_entry());
    for _ in 0..2 {
        let mut launcher = rig.probe("-qemuBin ./qemu -report report", "print hi");
        launcher
            .env("QEMU_KERNEL", small_kernel::bare_image())
            .env("LAUNCHER_CACHE", rig.path("cache"));
        assert_eq!(launcher.run().ok(), "hi");
        assert_eq!(rig.json("report")["start"], "warm");
        assert_eq!(rig.read("tries"), "\n");
    }
}
