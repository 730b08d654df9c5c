//! An image that is a FAT volume. For UEFI the volume is the whole disk. For a BIOS the volume is a
//! partition, because the boot code needs the sectors before it.

use std::fs::File;
use std::io::{self, Cursor};
use std::os::unix::fs::FileExt;
use std::path::Path;

use bytesize::{KIB, MIB};
use fatfs::{
    Date, DateTime, FatType, FileSystem, FormatVolumeOptions, FsOptions, ReadWriteSeek, Time,
    TimeProvider,
};

use super::interface::{ImageFormat, ImageMedium};
use crate::error::{Context as _, Error, Result};
use crate::image::context::ImageContext;
use crate::image::files::ImageFiles;

/// The size of a disk's sector, in bytes.
pub const SECTOR: u64 = 512;
/// Where a partitioned image's volume starts, in bytes.
pub const PARTITION_START: u64 = MIB;
const LABEL_SIZE: usize = 11;
/// The smallest size of a FAT32 volume that is created here. It leaves a margin above the 33 MiB
/// that FAT32 needs.
const MIN_FAT32_SIZE: u64 = 40 * MIB;
/// If the root directory needs more entries than this, the volume is formatted as FAT32, whose root
/// directory can grow. FAT12 and FAT16 allow only 512 entries there, and this limit keeps half of
/// the 512 free.
const MAX_FAT16_ROOT_ENTRIES: usize = 256;
/// How many characters of a long file name fit in one directory entry.
const CHARACTERS_PER_ENTRY: usize = 13;

/// The [`ImageFormat`] that writes an image's files into a FAT disk image. The setting
/// `image.format = "fat"` selects it.
pub struct FatFormat;

impl ImageFormat for FatFormat {
    fn extension(&self) -> &str {
        "img"
    }

    fn medium(&self) -> ImageMedium {
        ImageMedium::Disk
    }

    fn write(&self, context: &ImageContext, files: &ImageFiles, path: &Path) -> Result<()> {
        let volume = FatVolume::of(files, context.volume_label())?;
        let needs_partition = context.boot_type().needs_bios() && !files.direct;
        let write = || {
            let file = File::create(path)?;
            if needs_partition {
                file.write_all_at(&partition_table(&volume), 0)?;
                file.write_all_at(&volume.bytes, PARTITION_START)
            } else {
                file.write_all_at(&volume.bytes, 0)
            }
        };
        write().context("write", path.display())
    }
}

/// A clock for the `fatfs` crate that dates every file 1980-01-01, FAT's earliest date. The crate's
/// default clock would write an invalid date.
#[derive(Debug)]
struct FixedClock;

impl TimeProvider for FixedClock {
    fn get_current_date(&self) -> Date {
        Date {
            year: 1980,
            month: 1,
            day: 1,
        }
    }

    fn get_current_date_time(&self) -> DateTime {
        DateTime {
            date: self.get_current_date(),
            time: Time {
                hour: 0,
                min: 0,
                sec: 0,
                millis: 0,
            },
        }
    }
}

/// A complete FAT file system, in memory.
pub struct FatVolume {
    pub bytes: Vec<u8>,
    kind: FatType,
}

impl FatVolume {
    /// Builds a volume that holds `files`, with some free space.
    pub fn of(files: &ImageFiles, label: &str) -> Result<Self> {
        let mut bytes = empty_volume(files, label)?;
        let options = FsOptions::new().time_provider(&FixedClock);
        let system = FileSystem::new(Cursor::new(&mut bytes[..]), options);
        let system = system.context("open", "a FAT volume")?;
        for path in files.paths() {
            copy_in(&system, path, files.open(path)?)
                .context("put in a FAT volume", format!("`{path}`"))?;
        }
        let kind = system.fat_type();
        system.unmount().context("close", "a FAT volume")?;
        Ok(Self { bytes, kind })
    }
}

/// Returns an empty, formatted volume that is large enough for `files`.
fn empty_volume(files: &ImageFiles, label: &str) -> Result<Vec<u8>> {
    let mut options = FormatVolumeOptions::new().volume_label(padded_label(label)?);
    let mut size = volume_size(files);
    if root_entries(files) > MAX_FAT16_ROOT_ENTRIES {
        options = options
            .fat_type(FatType::Fat32)
            .bytes_per_cluster(SECTOR as u32);
        size = size.max(MIN_FAT32_SIZE);
    }
    let mut bytes = vec![0; size as usize];
    fatfs::format_volume(Cursor::new(&mut bytes[..]), options).context("format", "a FAT volume")?;
    Ok(bytes)
}

fn padded_label(label: &str) -> Result<[u8; LABEL_SIZE]> {
    if label.len() > LABEL_SIZE || !label.is_ascii() {
        let cause = format!("FAT takes up to {LABEL_SIZE} ASCII characters");
        return Err(Error::new(
            "use the volume label",
            format!("`{label}`"),
            cause,
        ));
    }
    let mut padded = [b' '; LABEL_SIZE];
    padded[..label.len()].copy_from_slice(label.as_bytes());
    Ok(padded)
}

fn volume_size(files: &ImageFiles) -> u64 {
    let content = files.size();
    let tables = content / 16;
    // Each file, and each directory in its path, may leave most of a cluster unused, so allow 8 KiB
    // for each of them.
    let names: usize = files.paths().map(|path| path.split('/').count()).sum();
    let unused = names as u64 * 8 * KIB;
    let spare = 8 * MIB;
    (content + tables + unused + spare).next_multiple_of(MIB)
}

/// Estimates how many entries the root directory needs. A file takes one entry for its short name,
/// and one for every 13 characters of its long name.
fn root_entries(files: &ImageFiles) -> usize {
    let in_root = files.paths().filter(|path| !path.contains('/'));
    in_root
        .map(|name| name.len() / CHARACTERS_PER_ENTRY + 2)
        .sum()
}

fn copy_in(
    system: &FileSystem<impl ReadWriteSeek>,
    path: &str,
    mut content: impl io::Read,
) -> io::Result<()> {
    let mut parts = path.split('/');
    let name = parts.next_back().unwrap_or(path);
    let mut directory = system.root_dir();
    for part in parts {
        directory = directory.create_dir(part)?;
    }
    io::copy(&mut content, &mut directory.create_file(name)?)?;
    Ok(())
}

/// Returns a master boot record with one active partition, and no boot code yet.
fn partition_table(volume: &FatVolume) -> Vec<u8> {
    const FIRST_ENTRY: usize = 446;
    const ACTIVE: u8 = 0x80;
    const FAT32: u8 = 0x0c;
    const FAT16: u8 = 0x0e;
    /// The CHS address that tells the firmware to use the LBA fields instead.
    const CHS_USE_LBA: [u8; 3] = [0xfe, 0xff, 0xff];
    const SIGNATURE: [u8; 2] = [0x55, 0xaa];

    let kind = if volume.kind == FatType::Fat32 {
        FAT32
    } else {
        FAT16
    };
    let in_sectors = |bytes: u64| ((bytes / SECTOR) as u32).to_le_bytes();
    let mut record = vec![0; FIRST_ENTRY];
    record.push(ACTIVE);
    record.extend(CHS_USE_LBA);
    record.push(kind);
    record.extend(CHS_USE_LBA);
    record.extend(in_sectors(PARTITION_START));
    record.extend(in_sectors(volume.bytes.len() as u64));
    record.resize(SECTOR as usize - SIGNATURE.len(), 0);
    record.extend(SIGNATURE);
    record
}
