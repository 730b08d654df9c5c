//! The kernel's clock, random number generator and log.

use core::time::Duration;

use linux_raw_sys::{general as linux, ioctl};
use rustix::fd::{AsRawFd, BorrowedFd};
use rustix::io::Result;

use super::call::call;

/// Reads `clock` with a raw system call. rustix would use the vDSO, and its code for finding the
/// vDSO is larger than a small init.
pub fn read_clock(clock: u32) -> Duration {
    let mut time = linux::__kernel_timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    let arguments = [clock as usize, &raw mut time as usize, 0, 0];
    // SAFETY: the kernel writes one `timespec`.
    let _ = unsafe { call(linux::__NR_clock_gettime, arguments) };
    Duration::from_secs(time.tv_sec as u64)
        .saturating_add(Duration::from_nanos(time.tv_nsec as u64))
}

pub fn set_clock(seconds: u64, nanoseconds: u32) -> Result<()> {
    let time = linux::__kernel_timespec {
        tv_sec: seconds as i64,
        tv_nsec: nanoseconds.into(),
    };
    let clock = linux::CLOCK_REALTIME as usize;
    let arguments = [clock, &raw const time as usize, 0, 0];
    // SAFETY: the kernel reads one `timespec`.
    unsafe { call(linux::__NR_clock_settime, arguments) }?;
    Ok(())
}

/// Credits `seed` to the kernel's entropy pool, and reseeds the generator at once. `random` is an
/// open `/dev/urandom`.
pub fn reseed(random: BorrowedFd<'_>, seed: &[u8; 32]) -> Result<()> {
    /// The kernel's `rand_pool_info`, with a 32-byte buffer.
    #[repr(C)]
    struct RandPoolInfo {
        bits: u32,
        length: u32,
        bytes: [u8; 32],
    }
    let length = seed.len() as u32;
    let entropy = RandPoolInfo {
        bits: 8 * length,
        length,
        bytes: *seed,
    };
    let fd = random.as_raw_fd() as usize;
    let address = &raw const entropy as usize;

    let add = [fd, ioctl::RNDADDENTROPY as usize, address, 0];
    // SAFETY: the kernel reads one `rand_pool_info`, whose `length` matches its buffer.
    unsafe { call(linux::__NR_ioctl, add) }?;
    // SAFETY: `RNDRESEEDCRNG` takes no argument.
    unsafe { call(linux::__NR_ioctl, [fd, ioctl::RNDRESEEDCRNG as usize, 0, 0]) }?;
    Ok(())
}

/// Copies the most recent part of the kernel log into `buffer`, and returns the number of bytes.
pub fn kernel_log(buffer: &mut [u8]) -> Result<usize> {
    const READ_ALL: usize = 3;
    let arguments = [READ_ALL, buffer.as_mut_ptr() as usize, buffer.len(), 0];
    // SAFETY: the kernel writes at most `buffer.len()` bytes.
    unsafe { call(linux::__NR_syslog, arguments) }
}
