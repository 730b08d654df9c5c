//! The `sysinit` library reads the output of the real tools: file systems from mkfs, and the module
//! index from depmod.

use sysinit::disk::Disk;
use xtask::boot::drivers::{Drivers, SUITE};
use xtask::debian;
use xtask::harness::{self, SuiteTarget};

use crate::rig::{Arch, Rig, Run};

#[test]
fn a_file_system_has_the_type_uuid_and_label_that_blkid_finds() {
    let rig = Rig::new();
    rig.write("tree/file", "text");
    let long_label = format!(
        "truncate -s 120M image; mkfs.btrfs -L {} image",
        "b".repeat(200)
    );
    for (make, kind) in [
        ("mke2fs -t ext2 image 1M", Some("ext4")),
        ("mke2fs -t ext4 -U clear -L 'a b' image 4M", Some("ext4")),
        (
            "truncate -s 300M image; mkfs.xfs -L twelve-bytes image",
            Some("xfs"),
        ),
        (&long_label, Some("btrfs")),
        ("mkfs.erofs image tree", Some("erofs")),
        ("mksquashfs tree image", Some("squashfs")),
        ("truncate -s 1M image", None),
        ("touch image", None),
    ] {
        rig.shell(&format!("rm -f image; {make}"));
        let disk = Disk::read(rig.path("image").to_str().unwrap()).unwrap();
        assert_eq!(disk.file_system(), kind, "{make}");
        for (tag, found) in [("UUID", disk.uuid()), ("LABEL", disk.label())] {
            let expected = rig.shell(&format!("blkid -p -s {tag} -o value image || [ $? = 2 ]"));
            let found = str::from_utf8(found.unwrap_or_default()).unwrap();
            assert_eq!(found, expected, "{make}");
        }
    }
}

/// Debian's modules are compressed, and `ext4` has both hard and soft dependencies.
#[test]
fn an_alias_is_loaded_from_the_index_of_depmod() {
    let drivers = Drivers::of(Arch::Amd64).unwrap();
    let share = format!(
        "{}:/lib/modules/{}",
        drivers.directory().display(),
        drivers.release
    );
    let loaded = Rig::new()
        .launcher("-nokvm -kernel")
        .arg(debian::kernel(SUITE, Arch::Amd64).unwrap().image)
        .args(["-share", &share])
        .arg(harness::build("library", SuiteTarget::linux(Arch::Amd64)).unwrap())
        .args(["--role", "load", "fs-ext4"])
        .run()
        .ok();
    let names: Vec<&str> = loaded
        .lines()
        .filter_map(|row| row.split(' ').next())
        .collect();
    let is_loaded =
        ["ext4", "jbd2", "crc32c_generic", "virtio_blk"].map(|name| names.contains(&name));
    assert_eq!(is_loaded, [true, true, true, false], "{loaded}");
}
