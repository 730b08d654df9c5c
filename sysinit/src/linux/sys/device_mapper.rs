//! The device-mapper ioctls that create a read-only device with a single target. Also `add_key`,
//! since a target may refer to a key in the kernel's keyring.

use core::ffi::CStr;
use core::mem::offset_of;

use linux_raw_sys::{general as linux, ioctl};
use rustix::fd::{AsRawFd, BorrowedFd};
use rustix::io::{Errno, Result};

use super::call::{call, call_with_five};

/// The size of the buffer for a target's parameter string.
pub const MAX_PARAMETERS: usize = 2048;

/// The device-mapper ioctls that creating or removing a device needs.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum DmCommand {
    Create = ioctl::DM_DEV_CREATE,
    LoadTable = ioctl::DM_TABLE_LOAD,
    /// `DM_DEV_SUSPEND` resumes the device unless `DM_SUSPEND_FLAG` is set.
    Resume = ioctl::DM_DEV_SUSPEND,
    Remove = ioctl::DM_DEV_REMOVE,
}

/// A device-mapper device to create: its name, its size, and the one target that all its sectors
/// map to.
pub struct DmDeviceSpec<'a> {
    pub name: &'a [u8],
    pub sectors: u64,
    pub target: &'a [u8],
    pub parameters: &'a [u8],
}

/// The kernel's `dm_ioctl`, followed by one target specification.
#[repr(C)]
struct DmIoctl {
    version: [u32; 3],
    size: u32,
    start_of_targets: u32,
    target_count: u32,
    open_count: u32,
    flags: u32,
    event: u32,
    padding: u32,
    device: u64,
    name: [u8; 128],
    uuid_and_padding: [u8; 136],
    target: DmTargetSpec,
}

/// The kernel's `dm_target_spec`, followed by its parameter string.
#[repr(C)]
struct DmTargetSpec {
    first_sector: u64,
    sectors: u64,
    status: u32,
    next: u32,
    kind: [u8; 16],
    parameters: [u8; MAX_PARAMETERS],
}

/// Sends `command` for `mapping` to the device mapper, and returns the mapped device's number.
/// `control` is an open `/dev/mapper/control`.
pub fn send_command(
    control: BorrowedFd<'_>,
    command: DmCommand,
    mapping: &DmDeviceSpec<'_>,
) -> Result<u64> {
    const DM_READONLY_FLAG: u32 = 1;
    let mut request = DmIoctl {
        version: [4, 0, 0],
        size: size_of::<DmIoctl>() as u32,
        start_of_targets: offset_of!(DmIoctl, target) as u32,
        target_count: 1,
        open_count: 0,
        flags: DM_READONLY_FLAG,
        event: 0,
        padding: 0,
        device: 0,
        name: with_nul(mapping.name)?,
        uuid_and_padding: [0; _],
        target: DmTargetSpec {
            first_sector: 0,
            sectors: mapping.sectors,
            status: 0,
            next: 0,
            kind: with_nul(mapping.target)?,
            parameters: with_nul(mapping.parameters)?,
        },
    };
    let fd = control.as_raw_fd() as usize;
    let arguments = [fd, command as usize, &raw mut request as usize, 0];
    // SAFETY: the kernel reads and writes at most `request.size` bytes, and every bit pattern is a
    // valid `DmIoctl`.
    unsafe { call(linux::__NR_ioctl, arguments) }?;
    Ok(request.device)
}

/// Adds a key of type `user` to this thread's keyring, which lasts until the thread exits or
/// executes a program. See [`add_key(2)`](https://man7.org/linux/man-pages/man2/add_key.2.html).
pub fn add_user_key(description: &CStr, payload: &[u8]) -> Result<()> {
    const KEY_SPEC_THREAD_KEYRING: isize = -1;
    let arguments = [
        c"user".as_ptr() as usize,
        description.as_ptr() as usize,
        payload.as_ptr() as usize,
        payload.len(),
        KEY_SPEC_THREAD_KEYRING as usize,
    ];
    // SAFETY: the kernel reads the two strings up to their NULs, and `payload.len()` bytes.
    unsafe { call_with_five(linux::__NR_add_key, arguments) }?;
    Ok(())
}

fn with_nul<const N: usize>(text: &[u8]) -> Result<[u8; N]> {
    if text.len() >= N {
        return Err(Errno::NAMETOOLONG);
    }
    let mut field = [0; N];
    field[..text.len()].copy_from_slice(text);
    Ok(field)
}
