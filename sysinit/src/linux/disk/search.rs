//! Searching the block devices that are listed in `/proc/partitions`.

use core::time::Duration;

use rustix::io::Errno;

use super::identifiers::Disk;
use crate::linux::bytes::AsBytes;
use crate::linux::device;
use crate::linux::error::{Context, Result};
use crate::linux::table::{self, TextTable, Tokens};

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

/// Waits for the disk `name`, which is a path, `UUID=...`, `LABEL=...` or `PARTUUID=...`. UUIDs are
/// compared case-insensitively. If several disks match, the first in `/proc/partitions` is
/// returned.
///
/// The disks are searched at least once, even if `timeout` is zero.
///
/// # Errors
///
/// Fails with `ETIMEDOUT` if no disk matches within `timeout`. Fails at once with `EINVAL` if
/// `name` has none of the forms above, and with the error of reading `/proc/partitions` if that is
/// needed and fails.
pub fn wait_for(name: impl AsBytes, timeout: Duration) -> Result<Disk> {
    let name = name.as_text_bytes();
    let mut disk = Disk::blank();
    device::poll(name, timeout, &mut || find(name, &mut disk))?;
    Ok(disk)
}

/// Searches once for the disk `name`, and returns whether it was found. If so, `disk` holds its
/// identifiers.
fn find(name: &[u8], disk: &mut Disk) -> Result<bool> {
    if let [b'/', ..] = name {
        return Ok(disk.load(&[name]).is_ok());
    }
    let mut parts = Tokens::new(name, b'=');
    let matches: fn(&Disk, &[u8]) -> bool = match parts.next().unwrap_or_default() {
        b"UUID" => |disk, id| is_same_id(disk.uuid(), id),
        b"PARTUUID" => |disk, id| is_same_id(disk.part_uuid(), id),
        b"LABEL" => |disk, label| disk.label() == Some(label),
        _ => return Err(Errno::INVAL).context("find", name),
    };
    scan(disk, &mut |disk| Ok(matches(disk, parts.rest())))
}

/// Reads each listed disk into `disk` until `is_wanted` accepts one, and returns whether any was
/// accepted.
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

fn is_same_id(actual: Option<&[u8]>, wanted: &[u8]) -> bool {
    let wanted = wanted.iter().map(u8::to_ascii_lowercase);
    actual.is_some_and(|actual| actual.iter().copied().eq(wanted))
}
