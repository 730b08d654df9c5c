//! Kernels that are built without `CONFIG_BLK_DEV_INITRD`, and so cannot use an initramfs.

use xtask::build::tiny_kernel;
use xtask::fuzz::samples::kernel;

use super::fake_kernel::launcher;
use crate::rig::{CommandRunExt, TestRig};

/// A fake QEMU that saves its arguments and a copy of the root disk or directory, and then fails.
const QEMU: &str = r#"#!/bin/bash
echo "$*" > arguments
[[ "$*" =~ file.filename=([^ ]+) ]] && cp "${BASH_REMATCH[1]}" disk
[[ "$*" =~ id=boot,[^\ ]*path=([^ ]+) ]] && cp -r "${BASH_REMATCH[1]}" directory
exit 1"#;

#[test]
fn a_kernel_without_initramfs_gets_a_valid_ext2_disk_or_a_9p_directory_as_its_root() {
    let rig = TestRig::new();
    rig.script("qemu", QEMU);
    // The launcher writes the root disk as ext2. Add a file that is large enough to need both
    // single and double indirect blocks.
    rig.shell("head -c 5M /dev/urandom > large");
    let boot = |traces: &str| {
        let traces = format!("virtio-portsdev virtio-pci {traces} ").replace(' ', "\0");
        rig.write("kernel", [kernel::vmlinux("6.1.0"), traces.into()].concat());
        let flags = "-qemuBin ./qemu -kernel kernel -standalone -addFile large /bin/true";
        launcher(&rig, flags).run().says(255, &["QEMU failed"]);
        rig.read("arguments")
    };
    assert!(boot("virtio-blk ext4_inode_cache").contains("root=/dev/vda "));
    let arguments = boot("v9fs_inode_cache 9pnet_virtio");
    assert!(arguments.contains("rootfstype=9p") && !arguments.contains("-initrd"));
    rig.shell("e2fsck -fn disk
        for file in init .sysinit/handover; do debugfs -R \"cat $file\" disk | cmp - directory/$file; done");
    assert!(boot("v9fs_inode_cache 9pnet_virtio retain_initrd").contains("-initrd"));
}

#[test]
#[ignore = "it builds a kernel; `cargo xtask soak slow` runs it"]
fn a_real_kernel_without_initramfs_boots_over_9p_and_from_a_disk() {
    let rig = TestRig::new();
    rig.copy(&tiny_kernel::get().unwrap(), "bzImage");
    rig.write("disk", "the user's".repeat(512));
    let qemu = "#!/bin/sh\n[ \"$2\" != help ] || { echo 'name \"none\"'; exit; }\nexec qemu-system-x86_64 \"$@\"";
    rig.script("without-9p", qemu);
    for (flags, root) in [
        ("", "rootfstype=9p"),
        ("-qemuBin ./without-9p", "root=/dev/vdb"),
    ] {
        let flags = format!("-kernel bzImage -disk disk -output out {flags}");
        let ran = rig
            .probe(
                &flags,
                "read /proc/cmdline + head /dev/vda 10 + cat + write out back + exit 3",
            )
            .run_with(b" input");
        assert!(
            ran.says(3, &[]).out().contains(root) && ran.out().ends_with("the user's input"),
            "{ran:?}"
        );
        assert_eq!(rig.shell("cat out; rm out"), "back");
    }
    let printed = rig
        .launcher("-nokvm -kernel bzImage -hostRoot sh -c")
        .arg("seq 3 | tail -n 1")
        .run()
        .ok();
    assert_eq!(printed, "3\n");
}
