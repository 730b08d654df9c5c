//! The disk images for the `sysinit` library's tests, made with sfdisk, mke2fs and veritysetup.

use std::process::Command;

use crate::rig::TestRig;

/// A shell script that makes one GPT and one MBR disk image, each with an ext file system.
const MAKE_PARTITIONED_DISKS: &str = "
truncate -s 8M gpt.img mbr.img
sfdisk -q gpt.img <<END
label: gpt
gpt.img1: start=1MiB, size=1MiB, uuid=11111111-2222-3333-4444-555555555555
gpt.img3: start=2MiB, size=4MiB, uuid=01234567-89ab-cdef-0123-456789abcdef
END
sfdisk -q mbr.img <<END
label: dos
label-id: 0x00c0ffee
start=1MiB, size=1MiB
start=2MiB, type=extended
start=3MiB, size=4MiB
END
uuid=0a1b2c3d-0000-4000-8000-00000000000
mke2fs -qF -t ext4 -U ${uuid}a -L sixteen-bytes-ok -E offset=$((2 << 20)) gpt.img 4M
mke2fs -qF -t ext2 -U ${uuid}b -L 'two words' -E offset=$((3 << 20)) mbr.img 4M
";

const BLOCK: usize = 4096;
const BLOCKS: u8 = 200;
const DAMAGED_BLOCK: usize = 7;

/// Adds the disks to `launcher`: `vda` with a GPT, `vdb` with an MBR, and dm-verity volumes on
/// `vdc` and `vdd`.
pub fn attach(rig: &TestRig, launcher: &mut Command) {
    rig.shell(MAKE_PARTITIONED_DISKS);
    let blocks: Vec<_> = (0..BLOCKS).map(|number| [number; BLOCK]).collect();
    let data = rig.write("data.img", blocks.concat());
    let apart = format_verity(rig, "data.img hashes.img");
    let bare = format_verity(
        rig,
        "--no-superblock --format=0 --hash=sha1 --salt=5a17 --data-block-size=1024 \
         --hash-block-size=512 --hash-offset=1048576 data.img hashes.img",
    );
    // Extend `hashes.img` up to the offset at which the error correction (FEC) codes will be
    // stored. veritysetup computes those codes over everything from the hashes up to that offset,
    // so the file must reach that far.
    rig.shell("truncate -s 3M hashes.img");
    let corrected = format_verity(
        rig,
        "--hash-offset=2097152 --fec-device=hashes.img --fec-offset=3145728 --fec-roots=4 \
         data.img hashes.img",
    );
    let end = usize::from(BLOCKS) * BLOCK;
    let behind = format_verity(
        rig,
        &format!("--hash-offset={end} --salt=- --hash-block-size=1024 data.img data.img"),
    );
    let mut bytes = std::fs::read(&data).unwrap();
    bytes[DAMAGED_BLOCK * BLOCK + 100] ^= 1;
    std::fs::write(data, bytes).unwrap();

    for name in ["gpt.img", "mbr.img", "data.img", "hashes.img"] {
        launcher.args(["-disk", name]);
    }
    launcher.args(["-env", &format!("HASH_APART={apart}")]);
    launcher.args(["-env", &format!("HASH_BARE={bare}")]);
    launcher.args(["-env", &format!("HASH_CORRECTED={corrected}")]);
    launcher.args(["-env", &format!("HASH_BEHIND={behind}")]);
}

/// Runs `veritysetup format` with `arguments`, and returns the root hash.
fn format_verity(rig: &TestRig, arguments: &str) -> String {
    rig.shell(&format!(
        "veritysetup format --root-hash-file=hash {arguments}"
    ));
    rig.read("hash")
}
