//! Searching the block devices that are listed in `/proc/partitions`.

use core::time::Duration;

use rustix::io::Errno;

use super::identifiers::Disk;
use super::name::DiskName;
use crate::linux::bytes::AsBytes;
use crate::linux::device;
use crate::linux::error::{Context, Result};
use crate::linux::table::{self, TextTable};

/// Calls `visit` with each disk and partition that can be opened.
///
/// # Errors
///
/// Fails if `/proc/partitions` cannot be read. If `visit` fails, the search stops and returns that
/// error.
#[doc(alias = "each")]
pub fn for_each(mut visit: impl FnMut(&Disk) -> Result) -> Result {
    scan(&mut Disk::blank(), &mut |disk| visit(disk).map(|()| false))?;
    Ok(())
}

/// Waits for the disk `name`, which has one of the forms that `/etc/fstab` takes:
///
/// - A path, such as `/dev/vda1`.
/// - `UUID=`, `LABEL=`, `PARTUUID=` or `PARTLABEL=`, and a value that may be in quotes. UUIDs are
///   compared case-insensitively.
/// - A path in `/dev/disk/by-uuid`, `by-label`, `by-partuuid` or `by-partlabel`, or one that
///   [`Disk::for_each_link`] gives. These paths work without udev.
///
/// If several disks match, the first in `/proc/partitions` is returned. The disks are searched at
/// least once, even if `timeout` is zero. Check [`Disk::container`] before you mount a disk whose
/// file system is not recognized.
///
/// # Errors
///
/// Fails with `ETIMEDOUT` if no disk matches within `timeout`. Fails at once with `EINVAL` if
/// `name` has none of the forms above, and also fails if the search needs `/proc/partitions` and
/// cannot read that file.
pub fn wait_for(name: impl AsBytes, timeout: Duration) -> Result<Disk> {
    wait(name.as_text_bytes(), DiskName::parse, timeout)
}

/// Like [`wait_for`], and also takes the forms that only the kernel's parameter `root=` has:
///
/// - `MAJOR:MINOR`, or the device number in hexadecimal, such as `fe01`.
/// - `PARTUUID=` with only the start of an id.
/// - `PARTUUID=ID/PARTNROFF=N`, which finds the partition `ID`, and adds `N` to its partition
///   number.
///
/// # Errors
///
/// Fails as [`wait_for`] does.
pub fn wait_for_root(name: impl AsBytes, timeout: Duration) -> Result<Disk> {
    wait(name.as_text_bytes(), DiskName::parse_root, timeout)
}

fn wait(
    text: &[u8],
    parse: fn(&mut DiskName, &[u8]) -> Option<()>,
    timeout: Duration,
) -> Result<Disk> {
    let mut name = DiskName::new();
    parse(&mut name, text)
        .ok_or(Errno::INVAL)
        .context("find", text)?;
    let mut disk = Disk::blank();
    device::poll(text, timeout, &mut || find(text, &name, &mut disk))?;
    Ok(disk)
}

/// Searches once for a disk that matches `name`, and returns whether there is one. If so, the
/// disk's identifiers are stored in `disk`. `text` is the unparsed form of `name`.
fn find(text: &[u8], name: &DiskName, disk: &mut Disk) -> Result<bool> {
    if text.starts_with(b"/") && disk.load(&[text]).is_ok() {
        return Ok(true);
    }
    if !name.needs_search() || !scan(disk, &mut |disk| Ok(name.matches(disk)))? {
        return Ok(false);
    }
    if name.partition_offset == 0 {
        return Ok(true);
    }
    let partition = disk.partition.wrapping_add_signed(name.partition_offset);
    let wanted = (disk.whole_disk, partition);
    scan(disk, &mut |disk| {
        Ok((disk.whole_disk, disk.partition) == wanted)
    })
}

/// Goes through the disks in `/proc/partitions` until `is_wanted` accepts one, and returns whether
/// that happened. Each disk's identifiers are read into `disk`, which thus ends up describing the
/// accepted disk.
fn scan(disk: &mut Disk, is_wanted: &mut dyn FnMut(&Disk) -> Result<bool>) -> Result<bool> {
    const NAME_COLUMN: usize = 3;
    let partitions = TextTable::read(c"/proc/partitions")?;
    let mut rows = partitions.rows();
    let _headings = rows.next();
    for row in rows {
        let name = table::columns(row).nth(NAME_COLUMN).unwrap_or_default();
        if disk.load(&[b"/dev/", name]).is_ok() && is_wanted(disk)? {
            return Ok(true);
        }
    }
    Ok(false)
}
