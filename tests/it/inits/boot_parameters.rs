//! Tests what the example `boot` does with each of its kernel parameters. One guest runs `boot`
//! many times, each time as PID 1 of new namespaces, with a different file mounted over
//! `/proc/cmdline`.

use xtask::example;

use super::raid_lvm::RaidOrLvmFormat;
use crate::rig::{Arch, CommandRunExt, TestRig, busybox, probe};

/// A script that makes the disk images. Partition 2 of `a` is the root file system, whose init is a
/// test program. `b` and `c` together form one btrfs, and `d` is one half of a mirrored btrfs. `e`,
/// `f` and `g` later get the metadata of RAID and LVM members.
const MAKE_DISKS: &str = "
mkdir tree/proc
truncate -s 8M a e f g h j nvme; truncate -s 128M b c d lost; truncate -s 64M i
sfdisk -q --no-tell-kernel a <<END
label: gpt
start=1MiB, size=1MiB, uuid=11111111-2222-3333-4444-555555555555
start=2MiB, size=5MiB, uuid=01234567-89ab-cdef-0123-456789abcdef, name=\"my system\"
END
mke2fs -qF -t ext4 -U 0a1b2c3d-0000-4000-8000-00000000000a -L 'a/b c' -d tree -E offset=2097152 a 5M
mkfs.btrfs -q -L spanning -d raid0 b c
mkfs.btrfs -q -L halved -d raid1 -m raid1 d lost
mke2fs -qF -t ext4 -L mirrored -d tree e 5M
echo 'start=1MiB, size=5MiB' | sfdisk -q --no-tell-kernel f
mke2fs -qF -t ext4 -L mirrored -d tree -E offset=1048576 f 5M
echo key | cryptsetup luksFormat -q --disable-locks --type luks1 --pbkdf-force-iterations 1000 \
    --uuid 0a1b2c3d-0000-4000-8000-00000000000b h
mkfs.f2fs -q -l flash i
mkfs.minix j
";

/// A script that runs the example init `boot` once for each kernel command line in `/data/cases`.
/// The script first turns off the kernel's on-demand module loading, because that would not work in
/// a real initramfs either.
const RUN_CASES: &str = r#"
echo > /proc/sys/kernel/modprobe
while read -r line; do
    echo "== $line"
    case $line in *vda2\ rw\ protected) blockdev --setro /dev/vda2;; esac
    echo "$line" > /tmp/cmdline
    unshare -mpf sh -c 'mount -t tmpfs none /run; cd /run; mkdir dev proc sys; cp /data/boot .
        mount -t proc none proc; mount --bind /tmp/cmdline proc/cmdline
        exec chroot . /boot read /proc/mounts' </dev/null 2>&1
done < /data/cases; true
"#;

const MOUNTED: &str = "/dev/vda2 / ext4 ro,relatime";
/// The error that `boot` prints after it has mounted a root file system that has no init.
const EMPTY_ROOT: &str = "step \"init\": cannot execute /sbin/init";

/// Kernel command lines, each with the texts that `boot` or the root disk's init must print.
const CASES: &[(&str, &[&str])] = &[
    ("root=PARTLABEL=\"my system\"", &[MOUNTED]),
    ("\"root=LABEL=a/b c\"", &[MOUNTED]),
    (
        "root=UUID=\"0A1B2C3D-0000-4000-8000-00000000000A\"",
        &[MOUNTED],
    ),
    ("root=PARTUUID=01234567-89AB", &[MOUNTED]),
    (
        "root=PARTUUID=11111111-2222-3333-4444-555555555555/PARTNROFF=1",
        &[MOUNTED],
    ),
    ("root=254:2", &[MOUNTED]),
    ("root=/dev/vdj rootfstype=minix rootwait", &[EMPTY_ROOT]),
    ("root=fe02", &[MOUNTED]),
    ("root=/dev/disk/by-label/a\\x2fb\\x20c", &[MOUNTED]),
    (
        "root=/dev/disk/by-partuuid/01234567-89ab-cdef-0123-456789abcdef",
        &[MOUNTED],
    ),
    (
        "root=/dev/disk/by-id/virtio-serial_1 rootfstype=minix",
        &[EMPTY_ROOT],
    ),
    ("root=/dev/disk/by-path/pci-0000:00:1e.0", &[EMPTY_ROOT]),
    (
        "root=/dev/disk/by-id/wrong rootwait=0",
        &["    /dev/disk/by-id/virtio-serial_1\n", "ETIMEDOUT"],
    ),
    ("root=/dev/vda2 rootfstype=squashfs,btrfs,ext4", &[MOUNTED]),
    (
        "root=/dev/vda2 rootflags=defaults,nofail,x-systemd.device-timeout=0,nodev,commit=7 rw",
        &["/dev/vda2 / ext4 rw,nodev,relatime,commit=7"],
    ),
    (
        "root=/dev/vda2 rootflags=nonsense",
        &["cannot mount /dev/vda2: EINVAL", "/dev/vda2 TYPE=ext4"],
    ),
    (
        "root=/dev/vda2 rootwait=soon",
        &["cannot parse the seconds in rootwait"],
    ),
    ("root=/dev/vda2 rootdelay=0.5", &[MOUNTED]),
    ("root=tag rootfstype=tmpfs", &[EMPTY_ROOT]),
    (
        "root=tag rootfstype=ceph",
        &["boot: tag needs a driver: pack -addModule ceph"],
    ),
    (
        "root=/dev/vde rootfstype=xfs",
        &["/dev/vde is part of a RAID array"],
    ),
    (
        "root=LABEL=flash rootfstype=f2fs",
        &["/dev/vdi needs a driver: pack -addModule f2fs"],
    ),
    ("root=/dev/vdj", &[EMPTY_ROOT]),
    ("root=/dev/nfs", &["cannot set up the network for /dev/nfs"]),
    (
        "root=vda",
        &["cannot find vda: EINVAL", "boot: the disks are:"],
    ),
    (
        "root=/dev/vda1",
        &["cannot guess a rootfstype= for /dev/vda1"],
    ),
    ("root=LABEL=spanning", &[EMPTY_ROOT]),
    (
        "root=LABEL=halved rootwait=0",
        &[
            "a disk of the btrfs on /dev/vdd is missing",
            "cannot mount /dev/vdd",
        ],
    ),
    (
        "root=LABEL=halved rootwait=0 rootflags=degraded",
        &[EMPTY_ROOT],
    ),
    (
        "root=LABEL=mirrored rootwait=0",
        &[
            "/dev/vde is part of a RAID array",
            "/dev/vdf1 is part of a RAID array",
            "needs a driver: pack -addModule nvme\n",
            "ETIMEDOUT",
        ],
    ),
    (
        "root=/dev/vde rootfstype=ext4",
        &["/dev/vde is part of a RAID array", "cannot mount /dev/vde"],
    ),
    (
        "root=/dev/vdf1",
        &[
            "/dev/vdf1 is part of a RAID array",
            "cannot mount /dev/vdf1",
        ],
    ),
    ("root=/dev/vdg", &["/dev/vdg is an LVM physical volume"]),
    (
        "root=UUID=0a1b2c3d-0000-4000-8000-00000000000b",
        &["/dev/vdh is encrypted with LUKS"],
    ),
    (
        "root=LABEL=flash",
        &[
            "boot: /dev/vdi needs a driver: pack -addModule f2fs",
            "cannot mount /dev/vdi: ENODEV",
        ],
    ),
    ("root=/dev/vda2 rootdelay=1 rootwait=0", &[MOUNTED]),
    ("root=/dev/vda2 rw protected", &[MOUNTED]),
];

#[test]
fn each_command_line_mounts_its_root_or_says_what_is_wrong() {
    let rig = TestRig::new();
    rig.copy(&probe(Arch::Amd64), "tree/sbin/init");
    rig.shell(MAKE_DISKS);
    let mut random = fastrand::Rng::with_seed(8);
    for (disk, container) in [
        ("e", RaidOrLvmFormat::Md1_0),
        ("f", RaidOrLvmFormat::Md0_90),
        ("g", RaidOrLvmFormat::Lvm),
    ] {
        container.write(&rig.path(disk), &mut random);
    }
    rig.copy(&example::build("boot", Arch::Amd64).unwrap(), "boot");
    rig.write(
        "cases",
        CASES
            .iter()
            .map(|(line, _)| format!("{line}\n"))
            .collect::<String>(),
    );

    let mut launcher = rig.launcher(
        "-nokvm -cold -addFile boot -addFile cases -addModule ext4 -addModule btrfs -addModule minix",
    );
    for disk in "a b c d e f g h i".split(' ') {
        launcher.args(["-disk", disk]);
    }
    for argument in [
        "-drive id=j,if=none,format=raw,file=j -device virtio-blk-pci,drive=j,addr=0x1e,serial=serial!1",
        "-drive id=nvme,if=none,format=raw,file=nvme -device nvme,drive=nvme,serial=1",
    ] {
        launcher.args(argument.split(' ').flat_map(|word| ["-qemuArg", word]));
    }
    let output = launcher
        .arg(busybox(Arch::Amd64))
        .args(["sh", "-c", RUN_CASES])
        .run()
        .ends(0, &[])
        .out();

    let results: Vec<&str> = output.split("== ").skip(1).collect();
    assert_eq!(results.len(), CASES.len(), "{output}");
    let failures: Vec<String> = CASES
        .iter()
        .zip(results)
        .filter(|((_, texts), result)| !texts.iter().all(|text| result.contains(text)))
        .map(|((_, texts), result)| format!("expected {texts:?} for {result}"))
        .collect();
    assert!(
        failures.is_empty(),
        "{} failed:\n{}",
        failures.len(),
        failures.join("\n")
    );
}
