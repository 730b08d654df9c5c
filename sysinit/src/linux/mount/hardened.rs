//! The preset mounts, with `nosuid`, `nodev` and `noexec` added wherever these flags break nothing.
//!
//! | Mount | `nosuid` | `nodev` | `noexec` |
//! |---|---|---|---|
//! | `/dev` | Yes | | |
//! | `/dev/pts` | Yes | | Yes |
//! | `/tmp` | Yes | Yes | |
//! | All others | Yes | Yes | Yes |
//!
//! If a file system is already mounted, the flags are added to the existing mount.

use core::ffi::CStr;

use super::flags::{NODEV, NOEXEC, NOSUID};
use super::presets::{self, OPTIONAL};
use super::remount;
use super::request::is_mounted;
use crate::linux::error::{Context, Result};

const ALL: u32 = NOSUID | NODEV | NOEXEC;

/// Mounts the file systems of [`mount::essential`](presets::essential), with the hardening flags.
///
/// # Errors
///
/// Fails if `/dev`, `/proc` or `/sys` cannot be mounted, or if the flags of a mount cannot be
/// changed.
pub fn essential() -> Result {
    presets::essential()?;
    // `/dev` gets no `noexec`, because some programs map a device such as `/dev/zero` as executable
    // memory.
    harden(c"/dev", NOSUID)?;
    harden(c"/proc", ALL)?;
    harden(c"/sys", ALL)
}

/// Mounts the file systems of [`mount::system`](presets::system), with the hardening flags.
///
/// # Errors
///
/// Fails if `/dev`, `/proc` or `/sys` cannot be mounted, or if the flags of a mount cannot be
/// changed.
pub fn system() -> Result {
    essential()?;
    presets::system()?;
    harden(c"/dev/pts", NOSUID | NOEXEC)?;
    for preset in OPTIONAL {
        harden(preset.target, ALL)?;
    }
    Ok(())
}

/// Mounts the file systems of [`mount::temporary`](presets::temporary), with the hardening flags.
///
/// # Errors
///
/// Fails if `/run` or `/tmp` cannot be mounted, or if the flags of either cannot be changed.
pub fn temporary() -> Result {
    presets::temporary()?;
    harden(c"/run", ALL)?;
    harden(c"/tmp", NOSUID | NODEV)
}

/// Adds `flags` to the mount at `target`. Does nothing if `target` is not a mount point, as when
/// the kernel lacks that file system.
fn harden(target: &CStr, flags: u32) -> Result {
    if !is_mounted(target) {
        return Ok(());
    }
    remount::add_flags(target, flags).context("set the flags of", target)
}
