//! Checks that the `sysinit` library detects the same type, UUID and label on a disk as `blkid`.

use std::collections::BTreeMap;
use std::os::unix::fs::FileExt;

use fastrand::Rng;
use sysinit::disk::Disk;
use xtask::harness::{self, SuiteTarget};

use crate::inits::raid_lvm::RaidOrLvmFormat;
use crate::rig::{Arch, CommandRunExt, TestRig};

/// Shell commands that each format the file `image` with `$LABEL` and `$UUID`. Each command is
/// paired with the maximum length of a label in its format, in bytes.
const FORMATS: [(&str, usize); 11] = [
    (r#"mke2fs -t ext2 -L "$LABEL" -U $UUID image 1M"#, 16),
    (r#"mke2fs -t ext3 -L "$LABEL" -U clear image 4M"#, 16),
    (r#"mke2fs -t ext4 -L "$LABEL" -U $UUID image 4M"#, 16),
    (r#"mke2fs -O journal_dev -L "$LABEL" -U $UUID image 4M"#, 16),
    (
        r#"truncate -s 300M image; mkfs.xfs -L "$LABEL" -m uuid=$UUID image"#,
        12,
    ),
    (
        r#"truncate -s 16M image; mkfs.btrfs --mixed -L "$LABEL" -U $UUID image"#,
        250,
    ),
    (
        r#"truncate -s 64M image; mkfs.f2fs -l "$LABEL" -U $UUID image"#,
        500,
    ),
    ("mkfs.erofs -U $UUID image tree", 1),
    ("mksquashfs tree image", 1),
    (r#"truncate -s 4M image; luks --type luks1 --uuid $UUID"#, 1),
    (
        r#"truncate -s 20M image; luks --type luks2 --luks2-keyslots-size 1M --uuid $UUID --label "$LABEL""#,
        47,
    ),
];
const LUKS: &str = "luks() { echo key | cryptsetup luksFormat -q --disable-locks --pbkdf pbkdf2 \
    --pbkdf-force-iterations 1000 \"$@\" image; }";

/// The identifiers of a disk: its type, UUID, label, partition UUID and partition label.
pub type DiskIdentifiers = [String; 5];

/// Parses what `blkid -p -o udev` prints for one disk.
pub fn parse_blkid(output: &str) -> DiskIdentifiers {
    let fields: BTreeMap<&str, &str> = output
        .lines()
        .filter_map(|row| row.split_once('='))
        .collect();
    let field = |name: &str| unescape(fields.get(name).unwrap_or(&""));
    let kind = match field("ID_FS_TYPE").as_str() {
        // Translate blkid's type into the library's. The library reports the kernel driver, which
        // is ext4 for ext2 and ext3 too, and reports no type for an external journal.
        "ext2" | "ext3" => "ext4".into(),
        "jbd" => String::new(),
        other => other.into(),
    };
    let [uuid, label, part_uuid, part_label] = [
        "ID_FS_UUID_ENC",
        "ID_FS_LABEL_ENC",
        "ID_PART_ENTRY_UUID",
        "ID_PART_ENTRY_NAME",
    ]
    .map(field);
    [kind, uuid, label, part_uuid, part_label]
}

fn unescape(text: &str) -> String {
    let mut parts = text.split("\\x");
    let mut bytes = Vec::from(parts.next().unwrap());
    for part in parts {
        bytes.push(u8::from_str_radix(&part[..2], 16).unwrap());
        bytes.extend(part[2..].bytes());
    }
    String::from_utf8_lossy(&bytes).into()
}

/// Returns a random label of up to `bytes` bytes. Many of the labels are as long as possible.
fn label(random: &mut Rng, bytes: usize) -> String {
    const CHARACTERS: [char; 12] = ['a', 'B', '7', ' ', ' ', '/', '=', '\\', '-', 'é', '€', '😀'];
    let length = if random.bool() {
        bytes
    } else {
        random.usize(1..=bytes)
    };
    let mut label = String::from("x");
    loop {
        let next = random.choice(CHARACTERS).unwrap();
        if label.len() + next.len_utf8() > length {
            return label;
        }
        label.push(next);
    }
}

fn uuid(random: &mut Rng) -> String {
    let mut text = format!("{:032x}", random.u128(..));
    for position in [20, 16, 12, 8] {
        text.insert(position, '-');
    }
    text
}

/// Asserts that the `sysinit` library and `blkid` find the same identifiers in the file `image` in
/// the test's directory. Returns the detected type, such as `ext4`.
#[track_caller]
fn compare_image(rig: &TestRig, what: &str) -> String {
    let mut expected = parse_blkid(&rig.shell("blkid -p -o udev image || [ $? = 2 ]"));
    // Ask for the label separately, since `-o udev` truncates a long label.
    expected[2] = rig.shell("blkid -p -o value -s LABEL image || [ $? = 2 ]");
    let disk = Disk::read(rig.path("image").to_str().unwrap()).unwrap();
    assert!(disk.file_system().is_none() || disk.container().is_none());
    let kind = disk.file_system().or(disk.container()).map(str::as_bytes);
    let found = [
        kind,
        disk.uuid(),
        disk.label(),
        disk.part_uuid(),
        disk.part_label(),
    ]
    .map(|field| String::from_utf8(field.unwrap_or_default().into()).unwrap());
    assert_eq!(found, expected, "{what}");
    found[0].clone()
}

#[test]
fn a_file_system_has_the_type_uuid_and_label_that_blkid_finds() {
    let rig = TestRig::new();
    rig.write("tree/file", "text");
    let mut random = Rng::with_seed(1);
    for (make, longest_label) in FORMATS.iter().cycle().take(4 * FORMATS.len()) {
        let (label, uuid) = (label(&mut random, *longest_label), uuid(&mut random));
        let script = format!("{LUKS}; LABEL='{label}' UUID={uuid}; rm -f image; {make}");
        rig.shell(&script);
        assert_eq!(
            compare_image(&rig, &script).is_empty(),
            make.contains("journal_dev")
        );
    }
    for size in [0, 511, 4096, 1 << 20] {
        let mut noise = vec![0; size];
        random.fill(&mut noise);
        rig.write("image", noise);
        assert_eq!(compare_image(&rig, "noise"), "");
    }
}

#[test]
fn a_member_of_a_raid_or_of_lvm_is_not_taken_for_the_file_system_in_it() {
    let rig = TestRig::new();
    let mut random = Rng::with_seed(2);
    rig.shell("mke2fs -t ext4 -L inner inner 2M");
    for container in RaidOrLvmFormat::ALL.iter().cycle().take(60) {
        let size = (3 << 20) + 512 * random.u64(..1000);
        rig.shell(&format!("cp inner image; truncate -s {size} image"));
        container.write(&rig.path("image"), &mut random);
        assert!(compare_image(&rig, &format!("{container:?} {size}")).ends_with("_member"));
    }
}

/// Some RAID metadata is stored at the end of a member. If the member is a disk's last partition,
/// the metadata lies exactly where it would if the whole disk were the member.
#[test]
fn a_disk_is_no_raid_member_just_because_its_last_partition_is() {
    const START: u64 = 1 << 20;
    let rig = TestRig::new();
    let mut random = Rng::with_seed(3);
    for table in ["dos", "gpt"] {
        for container in [RaidOrLvmFormat::Md0_90, RaidOrLvmFormat::Md1_0] {
            // On a GPT disk, end the partition 33 sectors before the end of the disk, because the
            // backup copy of the partition table is stored there.
            let size = (3 << 20) + 512 * random.u64(34..128);
            let in_partition = if table == "gpt" {
                size - 33 * 512
            } else {
                size
            } - START;
            rig.shell(&format!(
                "rm -f image; truncate -s {size} image
                printf 'label: {table}\nstart=2048, size={}\n' | sfdisk -q image",
                in_partition / 512
            ));
            container.write_within(&rig.path("image"), START, in_partition, &mut random);
            assert_eq!(compare_image(&rig, &format!("{table} {container:?}")), "");
        }
    }
}

/// Writes the disk `name` with a random partition table, and returns its number of partitions.
fn partition(rig: &TestRig, name: &str, is_gpt: bool, random: &mut Rng) -> usize {
    let mut numbers: Vec<u32> = if is_gpt {
        (1..=128).collect()
    } else {
        vec![1, 2, 3]
    };
    random.shuffle(&mut numbers);
    numbers.truncate(random.usize(2..8));
    let mut script = match is_gpt {
        true => String::from("label: gpt\n"),
        false => format!("label: dos\nlabel-id: {:#x}\n", random.u32(1..)),
    };
    for (position, number) in (1..).zip(&numbers) {
        script += &format!("{name}{number}: start={position}MiB, size=1MiB");
        if is_gpt {
            let label = label(random, 36).replace('\\', "\\x5c");
            script += &format!(", uuid={}, name=\"{label}\"", uuid(random));
        }
        script += "\n";
    }
    let logical = if is_gpt { 0 } else { random.usize(7..10) };
    if logical > 0 {
        script += &format!("{name}4: start=8MiB, type=extended\n");
        for index in 0..logical {
            script += &format!(
                "{name}{}: start={}MiB, size=1MiB\n",
                5 + index,
                9 + 2 * index
            );
        }
    }
    rig.write("script", script);
    rig.shell(&format!(
        "truncate -s 32M {name}; sfdisk -q --no-tell-kernel {name} <script"
    ));
    numbers.len() + logical + usize::from(logical > 0)
}

/// Asserts that the `sysinit` library and `blkid` agree about a guest's disks, and returns the type
/// of each disk. `output` starts with the library's findings, one tab-separated row for each disk.
/// Then, for each disk, it has `== PATH` and the output of `blkid -p -o udev`.
pub fn compare_in_guest(output: &str) -> Vec<String> {
    let mut parts = output.split("== ");
    let rows = parts.next().unwrap().lines();
    let rows: Vec<Vec<&str>> = rows.map(|row| row.split('\t').collect()).collect();
    let mut types = Vec::new();
    for part in parts {
        let (path, blkid) = part.split_once('\n').unwrap();
        let row = rows.iter().find(|row| row[0] == path).expect(path);
        let mut expected = parse_blkid(blkid);
        // Expect no UUID for a DDF RAID member. `blkid` prints the binary GUID of the header as if
        // it were text, and the library does not.
        if expected[0] == "ddf_raid_member" {
            expected[1].clear();
        }
        assert_eq!(row[1..6], expected, "{path}");
        types.push(row[1].into());
    }
    types
}

#[test]
fn a_partition_has_the_id_and_name_that_blkid_finds() {
    let rig = TestRig::new();
    let mut random = Rng::with_seed(4);
    // Pass the kernel parameter `gpt`, which makes the kernel read a disk's backup GPT if the
    // primary GPT is damaged.
    let mut launcher = rig.launcher("-nokvm -cold -hostRoot -append gpt");
    let mut count = 0;
    for (name, damaged_byte) in [
        ("a", None),
        ("b", None),
        ("c", Some(512 + 60)),
        ("d", Some(1024 + 20)),
        ("m", None),
    ] {
        count += 1 + partition(&rig, name, name != "m", &mut random);
        if let Some(offset) = damaged_byte {
            let disk = std::fs::File::options().write(true).open(rig.path(name));
            disk.unwrap().write_all_at(b"damaged", offset).unwrap();
        }
        launcher.args(["-disk", name]);
    }
    let suite = harness::build("library", SuiteTarget::linux(Arch::Amd64)).unwrap();
    let script = r#"/data/suite --role disks
        for disk in /dev/vd*; do echo "== $disk"; /sbin/blkid -p -o udev $disk; done; true"#;
    rig.copy(&suite, "suite");
    let output = launcher
        .args(["-addFile", "suite", "sh", "-c", script])
        .run()
        .ok();
    assert_eq!(compare_in_guest(&output).len(), count, "{output}");
}
