//! Turning a press of the power button into a signal.

use linux_raw_sys::general::SIGTERM;
use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::OFlags;
use rustix::io::Errno;

use super::error::{Context, Result};
use super::fs;
use super::sys::{self, input};

const POWER_KEY: input::EventCodeMask = 1 << 116;

/// Makes the power button send [`TERM`](crate::signal::TERM) to this process, so that the init can
/// shut down in order. By default, the kernel ignores the button. A hypervisor presses the button
/// to ask a guest to shut down, as QEMU's `system_powerdown` does.
///
/// The kernel discards the signal unless it is [blocked](crate::signal::Signals). One press may
/// send it twice, since releasing the button counts too.
///
/// This function watches every input device that has a power key at the time of the call. So `/dev`
/// must be mounted, and the drivers must be loaded: `evdev`, and `button` for ACPI or `gpio_keys`
/// for a device tree.
///
/// # Errors
///
/// Fails with `ENODEV` if no input device has a power key, and otherwise if such a device cannot be
/// watched.
pub fn catch_power_button() -> Result {
    const ACTION: &str = "catch";
    const OBJECT: &str = "the power button";
    let mut caught = Err(Errno::NODEV);
    if let Ok(directory) = fs::open(c"/dev/input", OFlags::DIRECTORY) {
        fs::list(directory.as_fd(), b"/dev/input", &mut |name, _| {
            if name.to_bytes().starts_with(b"event")
                && let Ok(device) = fs::open_in(directory.as_fd(), name, OFlags::RDONLY)
                && input::keys(device.as_fd()).is_ok_and(|keys| keys & POWER_KEY != 0)
            {
                watch(sys::keep_open(device)).context(ACTION, OBJECT)?;
                caught = Ok(());
            }
            Ok(())
        })?;
    }
    caught.context(ACTION, OBJECT)
}

fn watch(device: BorrowedFd<'_>) -> rustix::io::Result<()> {
    // Filter the events down to the power key. A keyboard may have a power key too, and its other
    // keys must send no signal.
    input::filter_events(device, 0, 1 << input::EV_KEY)?;
    input::filter_events(device, input::EV_KEY, POWER_KEY)?;
    input::signal_on_input(device, SIGTERM)
}
