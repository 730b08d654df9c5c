//! Reading a partition's id (its `PARTUUID`) from the GPT or MBR of its disk.

use rustix::fd::{BorrowedFd, OwnedFd};
use rustix::fs::OFlags;

use super::superblock::ReadAt;
use super::uuid::UuidText;
use crate::linux::binary::field;
use crate::linux::c_text::CText;
use crate::linux::decimal::Decimal;
use crate::linux::fs;
use crate::linux::table::{self, TextTable, Tokens};

/// The disk that contains a partition, and the partition's number on that disk.
pub struct PartitionLocation {
    pub disk: OwnedFd,
    pub sector_size: u32,
    /// The partition's number, counted from 1.
    pub number: u64,
}

impl PartitionLocation {
    /// Looks up the partition `device` in sysfs. Returns `None` if `device` is not a partition.
    pub fn of(device: BorrowedFd<'_>) -> Option<Self> {
        let id = rustix::fs::fstat(device).ok()?.st_rdev;
        let major = Decimal::new(rustix::fs::major(id));
        let minor = Decimal::new(rustix::fs::minor(id));
        let mut path = CText::new();
        let mut read = |name: &[u8]| {
            let parts = [
                b"/sys/dev/block/",
                major.as_bytes(),
                b":",
                minor.as_bytes(),
                name,
            ];
            TextTable::read(path.join(&parts).ok()?).ok()
        };
        let number = table::number(read(b"/partition")?.rows().next()?)?;
        let disk_uevent = read(b"/../uevent")?;
        let name = disk_uevent
            .rows()
            .find_map(|row| value_of(row, b"DEVNAME"))?;
        let disk = fs::open(path.join(&[b"/dev/", name]).ok()?, OFlags::RDONLY).ok()?;
        Some(Self {
            sector_size: rustix::fs::ioctl_blksszget(&disk).ok()?,
            disk,
            number,
        })
    }
}

/// Returns the value in a `KEY=value` row of a uevent file, if the row has this `key`.
fn value_of<'a>(row: &'a [u8], key: &[u8]) -> Option<&'a [u8]> {
    let mut parts = Tokens::new(row, b'=');
    (parts.next()? == key).then(|| parts.rest())
}

/// Returns the id of partition `number`, from the partition table of the disk that `read_at` reads.
pub fn id(read_at: ReadAt<'_>, sector_size: u32, number: u64) -> Option<UuidText> {
    const DISK_ID: usize = 440;
    const TYPES: [usize; 4] = [450, 466, 482, 498];
    const TYPE_OF_GPT: u8 = 0xee;
    let mut mbr = [0; 512];
    read_at(0, &mut mbr)?;
    if !mbr.ends_with(b"\x55\xaa") {
        return None;
    }
    if TYPES
        .iter()
        .any(|&offset| mbr.get(offset) == Some(&TYPE_OF_GPT))
    {
        return id_in_gpt(read_at, sector_size.into(), number);
    }
    let [a, b, c, d] = field(&mbr, DISK_ID)?;
    Some(UuidText::new(&[d, c, b, a, number.try_into().ok()?]))
}

fn id_in_gpt(read_at: ReadAt<'_>, sector_size: u64, number: u64) -> Option<UuidText> {
    const FIRST_SECTOR_OF_ENTRIES: usize = 72;
    const ENTRY_SIZE: usize = 84;
    const ID_IN_ENTRY: u64 = 16;
    let mut header = [0; 92];
    read_at(sector_size, &mut header)?;
    if !header.starts_with(b"EFI PART") {
        return None;
    }
    let first_sector = u64::from_le_bytes(field(&header, FIRST_SECTOR_OF_ENTRIES)?);
    let entry_size = u32::from_le_bytes(field(&header, ENTRY_SIZE)?);
    let in_entries = number.checked_sub(1)?.checked_mul(entry_size.into())?;
    let entry = first_sector
        .checked_mul(sector_size)?
        .checked_add(in_entries)?;
    let mut id = [0; 16];
    read_at(entry.checked_add(ID_IN_ENTRY)?, &mut id)?;
    // GPT stores the first three groups of a UUID as little-endian numbers.
    let [a, b, c, d, e, f, g, h, ..] = id;
    id[..8].copy_from_slice(&[d, c, b, a, f, e, h, g]);
    Some(UuidText::new(&id))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_is_found_by_the_header_and_never_beyond_the_disk() {
        let mut random = fastrand::Rng::with_seed(11);
        let mut disk = [0; 20 << 10];
        for _ in 0..500 {
            let sector_size = random.choice([512, 4096]).unwrap();
            let first_sector = random.choice([2, 3, 1 << 40, u64::MAX]).unwrap();
            let number = random.usize(1..9);
            random.fill(&mut disk);
            disk[450] = 0xee;
            disk[510..512].copy_from_slice(b"\x55\xaa");
            let header = &mut disk[sector_size..];
            header[..8].copy_from_slice(b"EFI PART");
            header[72..80].copy_from_slice(&first_sector.to_le_bytes());
            header[84..88].copy_from_slice(&128_u32.to_le_bytes());
            let mut expected = None;
            if first_sector <= 3 {
                let entry = first_sector as usize * sector_size + (number - 1) * 128;
                disk[entry + 16..][..16]
                    .copy_from_slice(&core::array::from_fn::<u8, 16, _>(|i| i as u8));
                expected = Some(&b"03020100-0504-0706-0809-0a0b0c0d0e0f"[..]);
            }
            let read_at = |offset: u64, buffer: &mut [u8]| {
                buffer.copy_from_slice(disk.get(offset as usize..)?.get(..buffer.len())?);
                Some(())
            };
            let found = id(&read_at, sector_size as u32, number as u64);
            assert_eq!(found.as_ref().map(UuidText::text), expected);
        }
    }
}
