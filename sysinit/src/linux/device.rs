//! Waiting for a device to appear, and finding the devices that have no driver. An init may have to
//! wait because a driver can probe its devices some time after the driver is loaded.

use core::ffi::CStr;
use core::time::Duration;

use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::OFlags;
use rustix::io::Errno;

use super::bytes::AsBytes;
use super::error::{Context, Result};
use super::table::TextTable;
use super::{fs, time};

const INTERVAL: Duration = Duration::from_millis(5);

/// Waits until `path` exists, such as `/dev/vda` or `/sys/class/net/eth0`.
///
/// [`disk::wait_for`](crate::disk::wait_for) also finds a disk by its UUID or label.
///
/// # Errors
///
/// Fails with `ETIMEDOUT` if `path` still does not exist after `timeout`.
pub fn wait_for(path: impl AsBytes, timeout: Duration) -> Result {
    let path = path.as_text_bytes();
    poll(path, timeout, &mut || Ok(fs::exists(path)))
}

/// Calls `is_present` repeatedly, and at least once, until it returns true or `timeout` passes.
/// `name` is the device's name for the timeout error.
pub(crate) fn poll(
    name: &[u8],
    timeout: Duration,
    is_present: &mut dyn FnMut() -> Result<bool>,
) -> Result {
    let deadline = time::since_boot().saturating_add(timeout);
    while !is_present()? {
        if time::since_boot() >= deadline {
            return Err(Errno::TIMEDOUT).context("find", name);
        }
        time::sleep(INTERVAL);
    }
    Ok(())
}

/// Calls `visit` with the name and the modalias of each device that is not bound to a driver, such
/// as `virtio0` and `virtio:d00000002v00001AF4`. `/sys` must be mounted.
///
/// The modalias is an alias of the device's driver, so
/// [`module::load_by_name`](crate::module::load_by_name) and the launcher's `-addModule` accept it.
///
/// # Errors
///
/// Fails if `/sys/bus` cannot be opened.
pub fn for_each_unbound(mut visit: impl FnMut(&[u8], &[u8])) -> Result {
    let buses = fs::open(c"/sys/bus", OFlags::DIRECTORY)?;
    each_entry(buses.as_fd(), c".", &mut |_, bus| {
        each_entry(bus, c"devices", &mut |name, device| {
            // Some buses, such as MMC, have no file `modalias`, so read `uevent` as udev does.
            if let Ok(uevent) = TextTable::read_in(device, c"uevent")
                && uevent.value(b"DRIVER=").is_none()
                && let Some(alias) = uevent.value(b"MODALIAS=")
            {
                visit(name.to_bytes(), alias);
            }
        });
    });
    Ok(())
}

/// Calls `visit` with the name of each entry of the directory `name`, and a descriptor for the
/// entry. Devices come and go, so entries that cannot be opened are skipped.
fn each_entry(parent: BorrowedFd<'_>, name: &CStr, visit: &mut dyn FnMut(&CStr, BorrowedFd<'_>)) {
    let Ok(directory) = fs::open_in(parent, name, OFlags::DIRECTORY) else {
        return;
    };
    let _ = fs::list(directory.as_fd(), b"", &mut |name, _| {
        if let Ok(entry) = fs::open_in(directory.as_fd(), name, OFlags::PATH) {
            visit(name, entry.as_fd());
        }
        Ok(())
    });
}
