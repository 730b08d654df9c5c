//! Waiting for a device to appear, since a driver may probe its devices some time after it is
//! loaded.

use core::time::Duration;

use rustix::io::Errno;

use super::bytes::AsBytes;
use super::error::{Context, Result};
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
