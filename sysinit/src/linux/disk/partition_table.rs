//! Reading a disk's partition table, which is a GPT or an MBR.

use super::block_device::BlockDevice;
use super::fields::{DiskLabel, append_utf16, crc32, has_magic};
use super::uuid::UuidText;
use crate::linux::binary::{bytes_at, field, number_at};
use crate::linux::sys::AnonymousMapping;

/// The most bytes of GPT entries that are read. Linux has the same limit on amd64.
const CAPACITY: usize = 4 << 20;

/// The layout of an MBR.
mod mbr {
    pub const LENGTH: usize = 512;
    pub const DISK_ID: usize = 440;
    pub const ENTRIES: usize = 446;
    pub const ENTRY_LENGTH: usize = 16;
    pub const MAGIC: usize = 510;
    pub const TYPE_IN_ENTRY: usize = 4;
    pub const START_IN_ENTRY: usize = 8;
    pub const SECTORS_IN_ENTRY: usize = 12;
    /// The type of the partition that covers a GPT disk.
    pub const PROTECTIVE_TYPE: u64 = 0xee;
}

/// The layout of a GPT's header and entries.
mod gpt {
    pub const HEADER_LENGTH: usize = 12;
    pub const HEADER_CRC: usize = 16;
    pub const FIRST_SECTOR_OF_ENTRIES: usize = 72;
    pub const ENTRY_COUNT: usize = 80;
    pub const ENTRIES_CRC: usize = 88;
    /// The length of one partition entry in bytes. Linux accepts no other length.
    pub const ENTRY_LENGTH: usize = 128;
    pub const ID_IN_ENTRY: usize = 16;
    pub const START_IN_ENTRY: usize = 32;
    pub const END_IN_ENTRY: usize = 40;
    pub const NAME_IN_ENTRY: usize = 56;
}

/// A disk's partition table.
pub struct PartitionTable {
    /// The table's raw bytes: the array of entries for a GPT, or the disk's first sector for an
    /// MBR.
    memory: AnonymousMapping,
    /// The length of the GPT's entries in bytes, or `None` for an MBR.
    gpt_length: Option<usize>,
}

impl PartitionTable {
    /// Reads the table of `disk`, or returns `None` if the disk has neither a GPT nor an MBR.
    pub fn read(disk: &BlockDevice) -> Option<Self> {
        let mut table = Self {
            memory: AnonymousMapping::new(CAPACITY).ok()?,
            gpt_length: None,
        };
        disk.read(0, table.memory.get_mut(..mbr::LENGTH)?);
        let is_protective = |entry| number_at(entry, mbr::TYPE_IN_ENTRY, 1) == mbr::PROTECTIVE_TYPE;
        if has_magic(&table.memory, mbr::MAGIC, b"\x55\xaa") && !table.entries().any(is_protective)
        {
            return Some(table);
        }
        // If the primary GPT is damaged, try the backup in the disk's last sector. The kernel does
        // the same if it is booted with the parameter `gpt`.
        let backup = disk.size.wrapping_sub(disk.sector_size);
        let length = read_gpt(disk, disk.sector_size, &mut table.memory)
            .or_else(|| read_gpt(disk, backup, &mut table.memory))?;
        table.gpt_length = Some(length);
        Some(table)
    }

    /// Returns the bytes of entry `index` of a GPT, or of primary entry `index` of an MBR. The
    /// result is empty if the table has no such entry.
    #[inline(never)]
    fn entry(&self, index: usize) -> &[u8] {
        let (start, total, length) = match self.gpt_length {
            Some(total) => (0, total, gpt::ENTRY_LENGTH),
            None => (mbr::ENTRIES, 4 * mbr::ENTRY_LENGTH, mbr::ENTRY_LENGTH),
        };
        bytes_at(
            bytes_at(&self.memory, start, total),
            index.saturating_mul(length),
            length,
        )
    }

    fn entries(&self) -> impl Iterator<Item = &[u8]> {
        (0..)
            .map(|index| self.entry(index))
            .take_while(|entry| !entry.is_empty())
    }

    /// Fills in the `id` and the `label` of partition `number`, which is counted from 1.
    pub fn identify(&self, number: u64, id: &mut UuidText, label: &mut DiskLabel) {
        if self.gpt_length.is_none() {
            if let &[a, b, c, d] = bytes_at(&self.memory, mbr::DISK_ID, 4) {
                id.set_binary(&[d, c, b, a, number as u8]);
            }
            return;
        }
        let entry = self.entry((number as usize).wrapping_sub(1));
        if let Some(bytes) = field::<16>(entry, gpt::ID_IN_ENTRY) {
            // GPT stores the first three groups of a UUID as little-endian numbers.
            let [a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p] = bytes;
            id.set_binary(&[d, c, b, a, f, e, h, g, i, j, k, l, m, n, o, p]);
        }
        append_utf16(bytes_at(entry, gpt::NAME_IN_ENTRY, 72), label);
    }

    /// Returns whether the byte `offset` of `disk` lies in a partition that fits on that disk.
    pub fn covers(&self, disk: &BlockDevice, offset: u64) -> bool {
        self.entries().any(|entry| {
            let (start, end) = if self.gpt_length.is_some() {
                let last = number_at(entry, gpt::END_IN_ENTRY, 8);
                (
                    number_at(entry, gpt::START_IN_ENTRY, 8),
                    last.wrapping_add(1),
                )
            } else {
                let start = number_at(entry, mbr::START_IN_ENTRY, 4);
                (start, start + number_at(entry, mbr::SECTORS_IN_ENTRY, 4))
            };
            let end = end.saturating_mul(disk.sector_size);
            end <= disk.size && (start.saturating_mul(disk.sector_size)..end).contains(&offset)
        })
    }
}

/// Reads a GPT's partition entries into `memory`, and returns their total length in bytes. `offset`
/// is the byte position of the GPT's header on the disk. Returns `None` if no header is there, or
/// if a checksum is wrong.
#[inline(never)]
fn read_gpt(disk: &BlockDevice, offset: u64, memory: &mut [u8]) -> Option<usize> {
    let mut header = [0; 512];
    disk.read(offset, &mut header);
    let header_crc = number_at(&header, gpt::HEADER_CRC, 4);
    header[gpt::HEADER_CRC..][..4].fill(0);
    let checked = header.get(..number_at(&header, gpt::HEADER_LENGTH, 4) as usize)?;
    if !has_magic(checked, 0, b"EFI PART") || u64::from(!crc32(!0, checked)) != header_crc {
        return None;
    }
    let length = number_at(&header, gpt::ENTRY_COUNT, 4) as usize * gpt::ENTRY_LENGTH;
    let entries = memory.get_mut(..length)?;
    let first_sector = number_at(&header, gpt::FIRST_SECTOR_OF_ENTRIES, 8);
    disk.read(first_sector.wrapping_mul(disk.sector_size), entries);
    (u64::from(!crc32(!0, entries)) == number_at(&header, gpt::ENTRIES_CRC, 4)).then_some(length)
}
