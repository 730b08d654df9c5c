//! The system calls for input devices (evdev).

use linux_raw_sys::general as linux;
use rustix::fd::{AsRawFd, BorrowedFd};
use rustix::io::Result;

use super::call::call;

/// The event type of keys and buttons.
pub const EV_KEY: u32 = 1;

/// A bit mask of evdev event types, or of key codes below 128, in the kernel's layout.
pub type EventCodeMask = u128;

/// Returns a bit mask of the keys that `device` has. Only key codes below 128 are covered.
pub fn keys(device: BorrowedFd<'_>) -> Result<EventCodeMask> {
    /// The ioctl request `EVIOCGBIT(EV_KEY, 16)`, which reads 16 bytes of the mask of keys.
    const GET_KEY_BITS: usize = 0x8010_4521;
    let mut keys: EventCodeMask = 0;
    let fd = device.as_raw_fd() as usize;
    let arguments = [fd, GET_KEY_BITS, &raw mut keys as usize, 0];
    // SAFETY: the kernel writes at most the 16 bytes that the request names.
    unsafe { call(linux::__NR_ioctl, arguments) }?;
    Ok(keys)
}

/// Filters the events that the descriptor `device` receives: among the events of `event_type`, only
/// those with a code in `codes` pass. If `event_type` is 0, `codes` selects whole event types
/// instead.
pub fn filter_events(device: BorrowedFd<'_>, event_type: u32, codes: EventCodeMask) -> Result<()> {
    const EVIOCSMASK: usize = 0x4010_4593;
    /// The kernel's `input_mask`: the argument of the ioctl that filters an input device's events.
    #[repr(C)]
    struct InputMask {
        event_type: u32,
        size: u32,
        codes: *const EventCodeMask,
    }
    let mask = InputMask {
        event_type,
        size: size_of::<EventCodeMask>() as u32,
        codes: &raw const codes,
    };
    let fd = device.as_raw_fd() as usize;
    let arguments = [fd, EVIOCSMASK, &raw const mask as usize, 0];
    // SAFETY: the kernel reads one `input_mask`, and `size` bytes at its pointer.
    unsafe { call(linux::__NR_ioctl, arguments) }?;
    Ok(())
}

/// Makes the kernel send `signal` to this process whenever `fd` has new input.
pub fn signal_on_input(fd: BorrowedFd<'_>, signal: u32) -> Result<()> {
    let fd = fd.as_raw_fd() as usize;
    let this_process = rustix::process::getpid().as_raw_pid() as u32;
    for (command, value) in [
        (linux::F_SETOWN, this_process),
        (linux::F_SETSIG, signal),
        (linux::F_SETFL, linux::FASYNC),
    ] {
        // SAFETY: these commands take an integer, and touch no memory.
        unsafe { call(linux::__NR_fcntl, [fd, command as usize, value as usize, 0]) }?;
    }
    Ok(())
}
