//! Recognizing the members of a RAID array, in the formats that
//! [`mdadm(8)`](https://man7.org/linux/man-pages/man8/mdadm.8.html) manages.
//!
//! Most formats keep their metadata at the end of the disk. A member of a mirror then starts with
//! the array's file system, and mounting that member would change only one copy of the data.

use super::block_device::BlockDevice;
use super::fields::has_magic;
use super::partition_table::PartitionTable;
use crate::linux::binary::number_at;

const MD_MAGIC: &[u8] = b"\xfc\x4e\x2b\xa9";

/// The format of a RAID member's metadata.
#[derive(Clone, Copy)]
pub enum RaidFormat {
    /// Linux's own format, version 0.90.
    Md0,
    /// Linux's own format, version 1.0, 1.1 or 1.2.
    Md1,
    /// Intel Matrix Storage.
    Intel,
    /// The SNIA Common RAID Disk Data Format.
    Ddf,
}

impl RaidFormat {
    /// Returns the `TYPE` that `blkid` reports for a member.
    pub fn name(self) -> &'static str {
        match self {
            Self::Md0 | Self::Md1 => "linux_raid_member",
            Self::Intel => "isw_raid_member",
            Self::Ddf => "ddf_raid_member",
        }
    }
}

/// Returns the format of the RAID metadata on `device`, if it has any. `block` then holds the start
/// of that metadata.
pub fn find_metadata(device: &BlockDevice, block: &mut [u8]) -> Option<RaidFormat> {
    const OWN_SECTOR_IN_MD1: usize = 144;
    // Ignore RAID metadata that lies inside a partition: it belongs to that partition, or is left
    // over from an earlier use of the disk. Version 1 of Linux's format needs no such check, since
    // its metadata records its own position.
    let is_outside_partitions = |offset: u64| {
        !PartitionTable::read(device).is_some_and(|table| table.covers(device, offset))
    };
    let offset = (device.size & !0xffff).wrapping_sub(0x10000);
    device.read(offset, block);
    if has_magic(block, 0, MD_MAGIC) && number_at(block, 4, 4) == 0 && is_outside_partitions(offset)
    {
        return Some(RaidFormat::Md0);
    }
    for offset in [(device.size & !0xfff).wrapping_sub(0x2000), 0, 0x1000] {
        device.read(offset, block);
        if has_magic(block, 0, MD_MAGIC)
            && number_at(block, 4, 4) == 1
            && number_at(block, OWN_SECTOR_IN_MD1, 8) == offset / 512
        {
            return Some(RaidFormat::Md1);
        }
    }
    for sectors_from_end in [1, 257] {
        let offset = (device.size & !511).wrapping_sub(sectors_from_end * 512);
        device.read(offset, block);
        if has_magic(block, 0, b"\xde\x11\xde\x11") && is_outside_partitions(offset) {
            return Some(RaidFormat::Ddf);
        }
    }
    let offset = (device.size & !511).wrapping_sub(2 * device.sector_size);
    device.read(offset, block);
    let is_intel = has_magic(block, 0, b"Intel Raid ISM Cfg Sig. ");
    (is_intel && is_outside_partitions(offset)).then_some(RaidFormat::Intel)
}
