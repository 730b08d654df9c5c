//! Tests that `sysinit::disk` finds disks and partitions. `tests/it/harness/library_disks.rs` makes the disks.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use rustix::io::Errno;
use sysinit::disk::{self, Disk};
use sysinit::{device, module, time};

use crate::module_index::write_index;
use crate::observe::{errno, exists, text};
use crate::roles::role;

const LONG: Duration = Duration::from_secs(120);

/// Loads the virtio block driver, and waits until the last disk has appeared.
pub fn attach() {
    write_index();
    module::load_for_devices().unwrap();
    device::wait_for("/dev/vdd", LONG).unwrap();
}

fn describe(disk: &Disk) -> String {
    let kind = disk.file_system().map(str::as_bytes);
    let fields = [
        Some(disk.path()),
        kind,
        disk.uuid(),
        disk.label(),
        disk.part_uuid(),
    ];
    fields
        .map(|field| str::from_utf8(field.unwrap_or(b"-")).unwrap())
        .join(" ")
}

/// Prints a row for each disk, whose tab-separated fields are its path, type, UUID, label,
/// partition UUID, partition label, and then its links.
pub fn print_all() -> sysinit::Result {
    disk::for_each(|disk| {
        let kind = disk.file_system().or(disk.container()).map(str::as_bytes);
        let mut row = Vec::from(disk.path());
        let mut push = |field: &[u8]| row.extend([b"\t", field].concat());
        for field in [
            kind,
            disk.uuid(),
            disk.label(),
            disk.part_uuid(),
            disk.part_label(),
        ] {
            push(field.unwrap_or_default());
        }
        disk.for_each_link(push);
        row.push(b'\n');
        sysinit::console::print(&row[..])
    })
}

sysinit::harness::tests! {
    fn a_device_gets_its_driver_and_no_other_module_is_loaded() {
        // The launcher has already loaded the driver, so unload it first.
        rustix::system::delete_module(c"virtio_blk", 0).unwrap();
        let before = text("/proc/modules").lines().count();
        assert!(!exists("/dev/vda"));
        attach();
        assert_eq!(text("/proc/modules").lines().count(), before + 1);
    }

    fn each_disk_and_partition_is_listed_with_its_ids() {
        attach();
        let mut found = Vec::new();
        disk::each(|disk| {
            found.push(describe(disk));
            Ok(())
        })
        .unwrap();
        assert_eq!(
            found[..7],
            [
                "/dev/vda - - - -",
                "/dev/vda1 - - - 11111111-2222-3333-4444-555555555555",
                "/dev/vda3 ext4 0a1b2c3d-0000-4000-8000-00000000000a sixteen-bytes-ok \
                 01234567-89ab-cdef-0123-456789abcdef",
                "/dev/vdb - - - -",
                "/dev/vdb1 - - - 00c0ffee-01",
                "/dev/vdb2 - - - 00c0ffee-02",
                "/dev/vdb5 ext4 0a1b2c3d-0000-4000-8000-00000000000b two words 00c0ffee-05",
            ]
        );
    }

    fn a_disk_is_found_by_each_of_its_names() {
        attach();
        for (name, path) in [
            ("/dev/vda1", "/dev/vda1"),
            ("UUID=0A1B2C3D-0000-4000-8000-00000000000B", "/dev/vdb5"),
            ("LABEL=sixteen-bytes-ok", "/dev/vda3"),
            ("PARTUUID=01234567-89ab-cdef-0123-456789abcdef", "/dev/vda3"),
            ("PARTUUID=00c0ffee-01", "/dev/vdb1"),
            ("LABEL=\"two words\"", "/dev/vdb5"),
            ("/dev/disk/by-label/two\\x20words", "/dev/vdb5"),
        ] {
            let found = disk::wait_for(name, Duration::ZERO).unwrap();
            assert_eq!(found.path(), path.as_bytes(), "{name}");
        }
        for name in [
            "/dev/vda2",
            "LABEL=two",
            "LABEL=",
            "UUID=",
            "PARTUUID=00c0ffee",
        ] {
            assert_eq!(
                errno(disk::wait_for(name, Duration::ZERO)),
                Errno::TIMEDOUT,
                "{name}"
            );
        }
        assert_eq!(errno(disk::wait_for("vda", LONG)), Errno::INVAL);
    }

    fn waiting_ends_when_a_device_comes_or_the_time_is_over() {
        const SHORT: Duration = Duration::from_millis(50);
        let other = role(&["meet", "late", "go"]).spawn().unwrap();
        device::wait_for("/meeting-late", LONG).unwrap();
        sysinit::fs::write("/meeting-go", "").unwrap();
        assert!(other.supervise().unwrap().success());

        let start = time::since_boot();
        let error = device::wait_for("/dev/absent", SHORT).unwrap_err();
        assert!(time::since_boot() - start >= SHORT);
        assert_eq!(
            format!("{error}"),
            "cannot find /dev/absent: ETIMEDOUT (110)"
        );
    }
}
