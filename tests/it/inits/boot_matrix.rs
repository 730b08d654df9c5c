//! Runs the commands that docs/shipping.md gives for the example `boot`, with each file system,
//! bus, partition table and CPU model. QEMU is started directly, without the launcher.

use xtask::workspace::{self, root};
use xtask::{debian, example, init};

use crate::docs;
use crate::rig::{Arch, COMMANDS, CommandRunExt, TestRig, probe};

const PAGE: &str = "docs/shipping.md";

/// Each file system, with the command that makes the file `fs` from the directory `tree`. The first
/// four get the label `root`.
const FILE_SYSTEMS: [(&str, &str); 6] = [
    ("ext4", "mke2fs -q -t ext4 -L root -d tree fs 16M"),
    (
        "xfs",
        "truncate -s 300M fs; mkfs.xfs -q -L root -p xfs-tree fs",
    ),
    (
        "btrfs",
        "truncate -s 128M fs; mkfs.btrfs -q -L root --rootdir tree fs",
    ),
    (
        "f2fs",
        "truncate -s 64M fs; mkfs.f2fs -q -l root fs; sload.f2fs -f tree fs || [ $? = 1 ]",
    ),
    (
        "erofs",
        "mkfs.erofs -U 0a1b2c3d-0000-4000-8000-000000000003 fs tree",
    ),
    ("squashfs", "mksquashfs tree fs -quiet"),
];
/// A prototype file for `mkfs.xfs -p`, which lists the content of the directory `tree`.
const XFS_TREE: &str = "-\n0 0\nd--755 0 0\nmain ---755 0 0 tree/main\n\
    dev d--755 0 0\n$\nproc d--755 0 0\n$\nsys d--755 0 0\n$\n\
    sbin d--755 0 0\ninit ---755 0 0 tree/sbin/init\n$\n$\n";
const TABLES: [&str; 3] = ["gpt", "dos", "none"];
/// QEMU's arguments for three CPU models: the default, which lacks SSE 4.2; Nehalem, which has it;
/// and `max`, which has every feature that QEMU emulates.
const CPUS: [&str; 3] = ["", "-cpu Nehalem", "-cpu max"];

/// A bus that a root disk can be attached to, taken from one row of the table in docs/shipping.md.
/// The row gives the bus's name, the kernel modules that it needs, and QEMU's arguments for the
/// device.
struct DiskBus {
    name: String,
    modules: String,
    device: String,
}

fn buses() -> Vec<DiskBus> {
    let page = std::fs::read_to_string(root().join(PAGE)).unwrap();
    let (_, table) = page.split_once("| Bus | Modules |").unwrap();
    let rows = table.lines().skip(2).take_while(|row| !row.is_empty());
    let parse = |row: &str| {
        let cells: Vec<&str> = row
            .split('|')
            .map(|cell| cell.trim_matches([' ', '`']))
            .collect();
        DiskBus {
            name: cells[1].into(),
            modules: cells[2].into(),
            device: cells[3].into(),
        }
    };
    rows.map(parse).collect()
}

/// Makes `disk.img`, which holds `file_system` and has a partition table of the type `table`.
/// Returns the value for the kernel's `root=` that selects the file system.
fn make_disk(rig: &TestRig, file_system: &str, table: &str, bus: &DiskBus) -> &'static str {
    rig.copy(&init::committed(Arch::Amd64), "tree/sbin/init");
    rig.copy(&probe(Arch::Amd64), "tree/main");
    rig.write("xfs-tree", XFS_TREE);
    let (_, make) = FILE_SYSTEMS
        .iter()
        .find(|(name, _)| *name == file_system)
        .unwrap();
    rig.shell(&format!("mkdir tree/{{dev,proc,sys}}; {make}"));
    let script = match table {
        "gpt" => "label: gpt\nstart=1MiB, name=system",
        _ => "label: dos\nlabel-id: 0xc0ffee\nstart=1MiB",
    };
    if table == "none" {
        rig.shell("mv fs disk.img");
    } else {
        rig.shell("dd if=fs of=disk.img bs=1M seek=1 conv=sparse");
    }
    // The size of an SD card must be a power of two.
    rig.shell("truncate -s 512M disk.img");
    if table != "none" {
        rig.shell(&format!(
            "echo '{script}' | sfdisk -q --no-tell-kernel --wipe-partitions never disk.img"
        ));
    }
    match (file_system, table, bus.name.as_str()) {
        ("erofs", _, _) => "UUID=0a1b2c3d-0000-4000-8000-000000000003",
        ("squashfs", "gpt", _) => "PARTLABEL=system",
        ("squashfs", "dos", _) => "PARTUUID=00c0ffee-01",
        ("squashfs", _, "virtio") => "/dev/vda",
        ("squashfs", _, "NVMe") => "/dev/nvme0n1",
        ("squashfs", _, "SD") => "/dev/mmcblk0",
        ("squashfs", _, _) => "/dev/sda",
        _ => "LABEL=root",
    }
}

/// Runs the commands from docs/shipping.md for one combination of file system, bus, partition table
/// and CPU. Succeeds if the init on the root disk starts and finds `file_system` mounted. Otherwise
/// the error is the guest's console output.
fn boot(file_system: &str, bus: &DiskBus, table: &str, cpu: &str) -> Result<(), String> {
    let rig = TestRig::new();
    let root = make_disk(&rig, file_system, table, bus);
    let kernel = debian::kernel("trixie", Arch::Amd64).unwrap().image;
    std::os::unix::fs::symlink(kernel, rig.path("vmlinuz")).unwrap();
    rig.copy(&example::build("boot", Arch::Amd64).unwrap(), "boot");

    let flags = |modules: &str| format!("-addModule {}", modules.replace(' ', " -addModule "));
    let in_manual = &buses()[0];
    let mut commands = docs::block(PAGE, "./boot");
    for (shown, wanted) in [
        (flags(&in_manual.modules), flags(&bus.modules)),
        (flags("ext4"), flags(file_system)),
        (in_manual.device.clone(), format!("{} {cpu}", bus.device)),
        // Add `no_timer_check`, since the kernel's timer check fails on a busy host. The arguments
        // after `--` make the root disk's init print the mounts.
        (
            "root=LABEL=root".into(),
            format!("root={root} panic=-1 no_timer_check -- read /proc/mounts"),
        ),
        ("qemu-system".into(), "timeout 600 qemu-system".into()),
    ] {
        assert!(commands.contains(&shown), "{shown}");
        commands = commands.replace(&shown, &wanted);
    }
    let mut shell = rig.launcher("").in_shell(&format!("set -e\n{commands}"));
    workspace::prepend_to_path(&mut shell, &*COMMANDS).unwrap();
    let ran = shell.run();
    let has_booted = [&format!(" / {file_system} ro"), "VIRTRUN_EXIT_CODE: 0"]
        .iter()
        .all(|text| ran.out().contains(text));
    has_booted
        .then_some(())
        .ok_or(format!("{commands}\n{ran:?}"))
}

#[test]
fn the_manuals_commands_boot_ext4_on_the_default_cpu() {
    boot("ext4", &buses()[0], "gpt", "").unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn f2fs_boots_from_an_sd_card() {
    let bus = buses().into_iter().find(|bus| bus.name == "SD").unwrap();
    boot("f2fs", &bus, "dos", CPUS[1]).unwrap_or_else(|failure| panic!("{failure}"));
}

/// Boots each file system on each bus. The partition table and the CPU model change from boot to
/// boot, so that every pair of choices (such as xfs with GPT) is tested without booting every
/// combination of all four.
#[test]
#[ignore = "it boots 42 guests"]
fn each_file_system_boots_from_each_bus_with_each_partition_table_and_cpu() {
    let mut failures = Vec::new();
    for (row, (file_system, _)) in FILE_SYSTEMS.iter().enumerate() {
        for (column, bus) in buses().iter().enumerate() {
            let (table, cpu) = (TABLES[(row + column) % 3], CPUS[(row + 2 * column) % 3]);
            let result = boot(file_system, bus, table, cpu);
            println!(
                "{file_system} {} {table} {cpu:?}: {}",
                bus.name,
                result.is_ok()
            );
            failures.extend(result.err());
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
