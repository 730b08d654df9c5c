//! The identifiers of one disk or partition: the device's path, the type, UUID and label of its
//! content, and the UUID and label in the partition table.

use core::ffi::CStr;
use core::fmt;

use rustix::io::Errno;

use super::block_device::BlockDevice;
use super::fields::{DiskLabel, text_in};
use super::partition_table::PartitionTable;
use super::superblock::SuperblockInfo;
use super::uuid::UuidText;
use super::{hardware_links, raid, sysfs};
use crate::linux::buffer::Buffer;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CStrBuffer;
use crate::linux::error::{Context, Result};
use crate::linux::table;

/// The identifiers of a disk or a partition, read once and not updated afterwards.
///
/// The file systems ext2, ext3, ext4, xfs, btrfs, f2fs, erofs and squashfs are recognized, as are
/// the [containers](Self::container) RAID, LVM and LUKS, and the partition tables GPT and MBR. Ids
/// and labels are formatted as by [`blkid(8)`](https://man7.org/linux/man-pages/man8/blkid.8.html).
pub struct Disk {
    /// The path of the device, with a terminating NUL.
    path: Buffer<[u8; 256]>,
    /// The device number, which is 0 for an image file.
    pub(super) number: u64,
    /// The device number of the whole disk. For a whole disk, this equals `number`.
    pub(super) whole_disk: u64,
    /// The partition's number, counted from 1, or 0 for a whole disk.
    pub(super) partition: u64,
    content: SuperblockInfo,
    part_uuid: UuidText,
    part_label: DiskLabel,
}

impl Disk {
    /// Reads the identifiers of the block device or image file at `path`.
    ///
    /// # Errors
    ///
    /// Fails if `path` cannot be opened, and with `E2BIG` if `path` is longer than 255 bytes. An
    /// unknown file system is not an error.
    pub fn read(path: impl AsBytes) -> Result<Self> {
        let mut disk = Self::blank();
        disk.load(&[path.as_text_bytes()]).context("open", &path)?;
        Ok(disk)
    }

    #[inline(never)]
    pub(super) fn blank() -> Self {
        Self {
            path: Buffer::new([0; _]),
            number: 0,
            whole_disk: 0,
            partition: 0,
            content: SuperblockInfo::UNKNOWN,
            part_uuid: UuidText::NONE,
            part_label: DiskLabel::new([0; _]),
        }
    }

    /// Overwrites `self` with the identifiers of the disk whose path is the concatenation of
    /// `parts`. Filling `self` in place keeps an init small, because every move of so large a
    /// struct generates code.
    pub(super) fn load(&mut self, parts: &[&[u8]]) -> rustix::io::Result<()> {
        *self = Self::blank();
        self.path.extend(parts)?;
        self.path.extend(&[b"\0"])?;
        let path = CStr::from_bytes_with_nul(self.path.bytes()).map_err(|_| Errno::INVAL)?;
        let device = BlockDevice::open(path)?;
        self.number = device.number;
        self.whole_disk = device.number;
        self.load_partition();
        if self.content.container.is_none() {
            self.content.identify(&device);
        }
        Ok(())
    }

    /// If `self` is a partition, fills in the identifiers that are stored on the whole disk, such
    /// as those in the partition table.
    fn load_partition(&mut self) -> Option<()> {
        let uevent = sysfs::read(self.number, b"/uevent")?;
        self.partition = table::number(uevent.value(b"PARTN=")?)?;
        let disk_uevent = sysfs::read(self.number, b"/../uevent")?;
        let disk_path = [b"/dev/", disk_uevent.value(b"DEVNAME=")?];
        let disk = BlockDevice::open(CStrBuffer::new().join(&disk_path).ok()?).ok()?;
        self.whole_disk = disk.number;
        // If the whole disk is a member of a RAID mirror, the kernel finds the array's partitions
        // on that member too. Such a partition's ids and content belong to the array, so report the
        // partition only as a RAID member.
        if let Some(format) = raid::find_metadata(&disk, &mut [0; 512]) {
            self.content.container = Some(format.name());
            return None;
        }
        if let Some(table) = PartitionTable::read(&disk) {
            table.identify(self.partition, &mut self.part_uuid, &mut self.part_label);
        }
        // If the partition table gives no name, ask the kernel, which has further sources of names,
        // such as its parameter `blkdevparts=`.
        if self.part_label.bytes().is_empty() {
            self.part_label
                .extend(&[uevent.value(b"PARTNAME=")?])
                .ok()?;
        }
        Some(())
    }

    /// Returns the path of the disk's device node, such as `/dev/vda1`.
    pub fn path(&self) -> &[u8] {
        let with_nul = self.path.bytes();
        with_nul.split_last().map_or(b"", |(_nul, path)| path)
    }

    /// Returns the file system type to pass to `mount`, or `None` if it is not recognized. The type
    /// is `ext4` for ext2 and ext3 too. A [container](Self::container) has no file system.
    pub fn file_system(&self) -> Option<&'static str> {
        self.content.file_system
    }

    /// Returns the disk's type if the disk must be assembled or unlocked, and must not be mounted.
    ///
    /// | Type, as `blkid` names it | The disk is |
    /// |---|---|
    /// | `linux_raid_member`, `isw_raid_member`, `ddf_raid_member` | A member of a RAID array, or a partition on such a member |
    /// | `LVM2_member` | An LVM physical volume |
    /// | `crypto_LUKS` | Encrypted with LUKS |
    pub fn container(&self) -> Option<&'static str> {
        self.content.container
    }

    /// Returns the UUID of the disk's file system or container, if it has one.
    pub fn uuid(&self) -> Option<&[u8]> {
        non_empty(self.content.uuid.text())
    }

    /// Returns the label of the disk's file system or container, if it has one.
    pub fn label(&self) -> Option<&[u8]> {
        non_empty(self.content.label.bytes())
    }

    /// Returns the partition's id in the partition table: a UUID for GPT, or an id such as
    /// `1234abcd-01` for MBR. A whole disk has none.
    pub fn part_uuid(&self) -> Option<&[u8]> {
        non_empty(self.part_uuid.text())
    }

    /// Returns the partition's name in the partition table, if it has one. An MBR has no names.
    pub fn part_label(&self) -> Option<&[u8]> {
        non_empty(self.part_label.bytes())
    }

    /// Calls `visit` with each path in `/dev/disk/by-id` and `/dev/disk/by-path` that
    /// [`wait_for`](super::wait_for) accepts for this disk. The paths are derived from sysfs as
    /// udev derives them, and need not exist.
    ///
    /// They cover virtio, NVMe, ATA, SCSI and MMC disks. A USB disk has only the names that any
    /// SCSI disk has, and not those that udev makes for USB.
    pub fn for_each_link(&self, mut visit: impl FnMut(&[u8])) {
        hardware_links::for_each(self.whole_disk, self.partition, &mut visit);
    }
}

impl fmt::Debug for Disk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Disk({})", self.path().escape_ascii())
    }
}

#[inline(never)]
fn non_empty(field: &[u8]) -> Option<&[u8]> {
    let text = text_in(field);
    (!text.is_empty()).then_some(text)
}
