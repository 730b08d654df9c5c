//! Compares the `sysinit` library with two standard tools. The library must find the same
//! `/dev/disk` names as udev, for disks on various buses. It must also identify the members of real
//! RAID arrays and LVM volume groups as `blkid` does. The tools come from Debian's packages, and
//! run in a guest.

use std::process::Command;

use xtask::debian;
use xtask::harness::{self, SuiteTarget};

use super::blkid::compare_in_guest;
use crate::rig::{Arch, CommandRunExt, TestRig, busybox};

/// Returns a launcher command whose guest has the `sysinit` library's test binary as `/suite`,
/// busybox, `blkid`, and the commands from the Debian `packages`.
fn launcher_with(rig: &TestRig, arch: Arch, packages: &[&str]) -> Command {
    let is_library = |name: &str| name.starts_with("lib") || name == "zlib1g";
    rig.shell("mkdir -p root/usr/{bin,sbin,lib,lib64} root/{etc,run}");
    rig.shell("ln -s usr/{bin,sbin,lib,lib64} root");
    for package in packages.iter().chain(&["util-linux"]) {
        let tree = debian::unpack("trixie", arch, package, is_library).unwrap();
        rig.shell(&format!("cp -a '{}'/usr root", tree.display()));
    }
    rig.copy(&busybox(arch), "root/usr/bin/busybox");
    rig.shell("cd root/usr/bin; for name in sh sleep; do ln -s busybox $name; done");
    let suite = harness::build("library", SuiteTarget::linux(arch)).unwrap();
    rig.copy(&suite, "root/suite");
    rig.launcher("-nokvm -cold -root root")
}

#[test]
#[ignore = "it downloads udev, and boots a guest with many devices"]
fn a_disk_has_the_links_that_udev_gives_it() {
    const DEVICES: [&str; 6] = [
        "virtio-blk-pci,drive=DISK,serial=my!serial",
        "virtio-scsi-pci,id=scsi scsi-hd,bus=scsi.0,drive=DISK,scsi-id=2,lun=1",
        "scsi-hd,bus=scsi.0,drive=DISK,wwn=0x5000c50015ea71ac",
        "nvme,serial=deadbeef,drive=DISK",
        "ahci,id=ahci ide-hd,bus=ahci.2,drive=DISK,serial=S123,wwn=0x5000c50015ea71ad",
        "sdhci-pci sd-card,drive=DISK",
    ];
    assert_links_as_udev(Arch::Amd64, &DEVICES);
    // Test arm64 too, where a disk's `by-path` name starts with a platform device.
    assert_links_as_udev(
        Arch::Arm64,
        &[
            "virtio-blk-device,drive=DISK,serial=a",
            DEVICES[3],
            DEVICES[4],
        ],
    );
}

/// Boots a guest with one partitioned disk for each entry of `all_devices`. An entry lists the QEMU
/// devices that attach the disk. Asserts that the `sysinit` library reports each link that udev
/// makes in `/dev/disk`.
fn assert_links_as_udev(arch: Arch, all_devices: &[&str]) {
    let rig = TestRig::new();
    let mut launcher = launcher_with(&rig, arch, &["udev"]);
    rig.shell("truncate -s 4M disk; echo 'label: gpt\nsize=1MiB' | sfdisk -q disk");
    for (number, devices) in all_devices.iter().enumerate() {
        let drive = format!(
            "id=disk{number},if=none,format=raw,snapshot=on,file={}",
            rig.path("disk").display()
        );
        launcher.args(["-qemuArg", "-drive", "-qemuArg", &drive]);
        for device in devices.replace("DISK", &format!("disk{number}")).split(' ') {
            launcher.args(["-qemuArg", "-device", "-qemuArg", device]);
        }
    }
    for module in "virtio_blk virtio_scsi sd_mod nvme ahci sdhci_pci mmc_block".split(' ') {
        launcher.args(["-addModule", module]);
    }
    launcher.args(["-env", &format!("COUNT={}", all_devices.len())]);
    let script = r#"for second in $(busybox seq 60); do
            set -- /sys/class/block/*/partition; [ $# = $COUNT ] || sleep 1
        done
        /suite --role disks
        busybox mkdir -p /run/udev/data
        /usr/lib/systemd/systemd-udevd --daemon 2>/dev/null
        udevadm trigger --action=add --subsystem-match=block --settle
        echo ==
        for link in /dev/disk/by-id/* /dev/disk/by-path/*; do
            [ -L $link ] && echo $link $(busybox readlink -f $link)
        done; true"#;
    let output = launcher
        .args(["-timeout", "10m", "sh", "-c", script])
        .run()
        .ends(0, &[])
        .out();
    let (ours, udevs) = output.split_once("==\n").unwrap();
    let mut count = 0;
    // Skip the `virtio-pci-*` links, which udev makes only for backward compatibility.
    for row in udevs
        .lines()
        .filter(|row| !row.contains("by-path/virtio-pci"))
    {
        let (link, disk) = row.split_once(' ').unwrap();
        let mut disks = ours
            .lines()
            .filter(|row| row.split('\t').any(|field| field == link));
        let found = disks.next().and_then(|row| row.split('\t').next());
        assert_eq!(
            (found, disks.next()),
            (Some(disk), None),
            "{link} in\n{output}"
        );
        count += 1;
    }
    println!("{arch}: {count} links agree");
    assert!(count >= 4 * all_devices.len(), "{output}");
}

#[test]
#[ignore = "it downloads mdadm and LVM, and boots a guest"]
fn the_members_that_mdadm_and_lvm_make_are_what_blkid_finds() {
    let rig = TestRig::new();
    let mut launcher = launcher_with(&rig, Arch::Amd64, &["mdadm", "lvm2"]);
    for number in 0..7 {
        let size = (80 << 20) + 512 * 37 * number;
        rig.shell(&format!(
            "truncate -s {size} {number}; mke2fs -qF -t ext4 {number} 8M"
        ));
        launcher.args(["-disk", &number.to_string()]);
    }
    let script = r#"export IMSM_NO_PLATFORM=1 IMSM_DEVNAME_AS_SERIAL=1 MDADM_NO_UDEV=1; set -e /dev/vd?
        {
            for format in 0.90 1.0 1.1 1.2; do
                mdadm --create /dev/md0 --run --metadata=$format --level=1 -n 2 $1 missing </dev/null
                mdadm --stop /dev/md0; shift
            done
            for format in imsm ddf; do
                mdadm --create /dev/md0 --run --force --metadata=$format -n 1 $1
                mdadm --stop /dev/md0; shift
            done
            pvcreate -ffy $1
        } >&2
        /suite --role disks
        for disk in /dev/vd?; do echo "== $disk"; blkid -p -o udev $disk; done"#;
    let ran = launcher
        .args(["-addModule", "raid1", "sh", "-c", script])
        .run();
    let types = compare_in_guest(&ran.ends(0, &[]).out());
    assert_eq!(types[..4], ["linux_raid_member"; 4]);
    assert_eq!(
        types[4..],
        ["isw_raid_member", "ddf_raid_member", "LVM2_member"]
    );
}
