//! Adding flags to existing mounts, while preserving the flags that they already have.

use core::ffi::CStr;

use linux_raw_sys::general as linux;
use rustix::fd::AsFd;
use rustix::fs::{AtFlags, CWD, StatxFlags};
use rustix::io::{Errno, Result};
use rustix::mount::MountFlags;

use super::flags::*;
use crate::linux::buffer::Buffer;
use crate::linux::c_text::PATH_MAX;
use crate::linux::fs;
use crate::linux::sys::{self, MountAttributes};
use crate::linux::table::{self, TextTable};

/// The flags that apply to a single mount, rather than to its whole file system.
pub const PER_MOUNT: u32 =
    RDONLY | NOSUID | NODEV | NOEXEC | NOSYMFOLLOW | NODIRATIME | ATIME_MODES;

/// Adds `flags` to the mount at `target`.
pub fn add_flags(target: &CStr, flags: u32) -> Result<()> {
    let mut kept = current_flags(target)?;
    if flags & ATIME_MODES != 0 {
        kept &= !ATIME_MODES;
    }
    // With `BIND`, a remount changes only this mount, and not the file system or its other mounts.
    let all = MountFlags::from_bits_retain(BIND | kept | flags);
    rustix::mount::mount_remount(target, all, c"")
}

fn current_flags(target: &CStr) -> Result<u32> {
    // `statfs` reports these two flags with other bits than `mount` uses, and has no bit for
    // `STRICTATIME`.
    const ST_RELATIME: u32 = 0x1000;
    const ST_NOSYMFOLLOW: u32 = 0x2000;
    let reported = rustix::fs::statfs(target)?.f_flags as u32;
    let mut flags = reported & (RDONLY | NOSUID | NODEV | NOEXEC | NOATIME | NODIRATIME);
    if reported & ST_NOSYMFOLLOW != 0 {
        flags |= NOSYMFOLLOW;
    }
    if reported & (ST_RELATIME | NOATIME) == 0 {
        flags |= STRICTATIME;
    }
    Ok(flags)
}

/// Adds `flags` to the mount at `target` and to all its submounts.
pub fn add_flags_to_tree(target: &CStr, flags: u32) -> Result<()> {
    match sys::set_mount_attributes(target, &attributes(flags)) {
        Err(Errno::NOSYS) => add_flags_one_by_one(target, flags),
        result => result,
    }
}

fn attributes(flags: u32) -> MountAttributes {
    // These four flags have the same bits in `mount` and in `mount_setattr`.
    let mut set = flags & (RDONLY | NOSUID | NODEV | NOEXEC);
    if flags & NOSYMFOLLOW != 0 {
        set |= linux::MOUNT_ATTR_NOSYMFOLLOW;
    }
    if flags & NODIRATIME != 0 {
        set |= linux::MOUNT_ATTR_NODIRATIME;
    }
    if flags & STRICTATIME != 0 {
        set |= linux::MOUNT_ATTR_STRICTATIME;
    } else if flags & NOATIME != 0 {
        set |= linux::MOUNT_ATTR_NOATIME;
    }
    let clear = if flags & ATIME_MODES == 0 {
        0
    } else {
        linux::MOUNT_ATTR__ATIME
    };
    MountAttributes { set, clear }
}

/// Remounts `target` and each submount in turn, for kernels before 5.12, which lack
/// `mount_setattr`. A mount that is hidden under another is skipped, since no path resolves to it.
fn add_flags_one_by_one(target: &CStr, flags: u32) -> Result<()> {
    let table = read_mount_table()?;
    let mounts = table.rows().filter_map(MountInfoRow::parse);
    let root_id = mount_id(target)?;
    let root = mounts.clone().find(|mount| mount.id == root_id);
    let root = root.ok_or(Errno::NOENT)?;
    for mount in mounts.filter(|mount| mount.is_within(&root)) {
        let mut path = Buffer::new([0; PATH_MAX]);
        let path = unescape(mount.escaped_path, &mut path)?;
        match mount_id(path) {
            Ok(id) if id == mount.id => add_flags(path, flags)?,
            Ok(_) | Err(Errno::NOENT | Errno::NOTDIR) => {}
            Err(errno) => return Err(errno),
        }
    }
    Ok(())
}

/// Reads this thread's `mountinfo`. If `/proc` is not mounted, a temporary detached procfs is used.
pub fn read_mount_table() -> Result<TextTable> {
    if let Ok(table) = TextTable::read_in(CWD, c"/proc/thread-self/mountinfo") {
        return Ok(table);
    }
    TextTable::read_in(fs::detached_procfs()?.as_fd(), c"thread-self/mountinfo")
}

/// Returns the id of the mount that `path` resolves to.
fn mount_id(path: &CStr) -> Result<u64> {
    let metadata = rustix::fs::statx(CWD, path, AtFlags::NO_AUTOMOUNT, StatxFlags::MNT_ID)?;
    Ok(metadata.stx_mnt_id)
}

/// The mount id and the mount point from one row of
/// [`mountinfo`](https://man7.org/linux/man-pages/man5/proc_pid_mountinfo.5.html).
struct MountInfoRow<'a> {
    id: u64,
    escaped_path: &'a [u8],
}

impl<'a> MountInfoRow<'a> {
    fn parse(row: &'a [u8]) -> Option<Self> {
        const COLUMNS_BETWEEN: usize = 3;
        let mut columns = table::columns(row);
        let id = table::number(columns.next()?)?;
        let escaped_path = columns.nth(COLUMNS_BETWEEN)?;
        Some(Self { id, escaped_path })
    }

    fn is_within(&self, root: &Self) -> bool {
        let rest = self.escaped_path.strip_prefix(root.escaped_path);
        matches!(rest, Some([] | [b'/', ..])) || root.escaped_path == b"/"
    }
}

/// Decodes a mount point from `mountinfo` into `path`. That file writes a space, a tab, a newline
/// or a backslash as a backslash and three octal digits.
pub fn unescape<'a>(mut escaped: &[u8], path: &'a mut Buffer<[u8; PATH_MAX]>) -> Result<&'a CStr> {
    loop {
        let (byte, rest) = match escaped {
            [b'\\', a, b, c, rest @ ..] => ((a & 3) << 6 | (b & 7) << 3 | c & 7, rest),
            [byte, rest @ ..] => (*byte, rest),
            [] => break,
        };
        path.extend(&[&[byte]])?;
        escaped = rest;
    }
    path.extend(&[b"\0"])?;
    CStr::from_bytes_with_nul(path.bytes()).map_err(|_| Errno::INVAL)
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::format;
    use std::string::String;

    use super::*;

    #[test]
    fn any_path_is_read_back_from_its_row() {
        let mut random = fastrand::Rng::with_seed(7);
        for id in 0..2000 {
            let path: String = (0..random.usize(1..20))
                .map(|_| char::from(random.choice(*b"/a04 \t\n\\").unwrap()))
                .collect();
            let mut escaped = path.clone();
            for special in ['\\', ' ', '\t', '\n'] {
                escaped = escaped.replace(special, &format!("\\{:03o}", special as u8));
            }
            let text = format!("{id} 1 0:2 / {escaped} rw - tmpfs tmpfs rw");
            let row = MountInfoRow::parse(text.as_bytes()).unwrap();
            let mut buffer = Buffer::new([0; _]);
            let read = unescape(row.escaped_path, &mut buffer).unwrap();
            assert_eq!((row.id, read.to_bytes()), (id, path.as_bytes()));
        }
    }
}
