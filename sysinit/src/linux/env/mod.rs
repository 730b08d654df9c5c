//! The process's arguments and environment. See
//! [`environ(7)`](https://man7.org/linux/man-pages/man7/environ.7.html).
//!
//! Programs started through this crate inherit this environment, unless they are given an
//! [`Environment`] of their own. With the feature `std`, the functions here use the same
//! environment as `std::env`, and changing it fails with `EBUSY` once the process has a second
//! thread.

mod environment;
#[cfg_attr(feature = "std", path = "with_std.rs")]
#[cfg_attr(not(feature = "std"), path = "without_std.rs")]
mod store;

use rustix::io::Errno;

use super::bytes::AsBytes;
use super::c_text::CStrBuffer;
use super::error::{Context, Result};
use super::variables;

pub use environment::Environment;
pub(crate) use store::with_all;

/// Returns the process's arguments, starting with the program name. PID 1 gets its arguments from
/// the kernel command line.
pub fn args() -> impl Iterator<Item = &'static [u8]> {
    store::arguments()
}

/// Copies the value of the environment variable `name` into `buffer`, and returns the copy. Returns
/// `None` if the variable is not set.
///
/// # Errors
///
/// Fails with `E2BIG` if the value does not fit into `buffer`.
pub fn get(name: impl AsBytes, buffer: &mut [u8]) -> Result<Option<&[u8]>> {
    let name = name.as_text_bytes();
    with_all(move |list| {
        let Some(value) = variables::get(list, name) else {
            return Ok(None);
        };
        let copy = buffer.get_mut(..value.len()).ok_or(Errno::TOOBIG)?;
        copy.copy_from_slice(value);
        Ok(Some(&*copy))
    })
    .context("read the variable", name)
}

/// Returns a copy of the value of the environment variable `name`, or `None` if it is not set.
#[cfg(feature = "alloc")]
pub fn var(name: impl AsBytes) -> Option<alloc::vec::Vec<u8>> {
    let value = with_all(|list| Ok(variables::get(list, name.as_text_bytes()).map(Into::into)));
    value.ok().flatten()
}

/// Sets an environment variable of this process.
///
/// # Errors
///
/// Fails with `EINVAL` if `name` is empty or contains `=`, or if `name` or `value` contains a NUL.
/// Without the feature `alloc`, fails with `E2BIG` if the environment would exceed 32 KiB. With
/// `std`, fails with `EBUSY` if the process has more than one thread, or if that cannot be ruled
/// out because `/proc` is not mounted and `unshare` is forbidden.
pub fn set(name: impl AsBytes, value: impl AsBytes) -> Result {
    change(name.as_text_bytes(), Some(value.as_text_bytes()))
}

/// Removes an environment variable of this process, if the variable is set.
///
/// # Errors
///
/// Fails for an invalid `name`, an oversized environment or a second thread, as [`set`] does.
pub fn remove(name: impl AsBytes) -> Result {
    change(name.as_text_bytes(), None)
}

/// Sets the default environment of a guest's program: `HOME=/`, `TERM=linux` and `PATH=/data`.
///
/// # Errors
///
/// Fails for an oversized environment or a second thread, as [`set`] does.
pub fn defaults() -> Result {
    set("HOME", "/")?;
    set("TERM", "linux")?;
    set("PATH", "/data")
}

/// Changes the working directory of this process. For a child, use
/// [`Command::current_dir`](crate::process::Command::current_dir). See
/// [`chdir(2)`](https://man7.org/linux/man-pages/man2/chdir.2.html).
///
/// # Errors
///
/// Fails with the errno of `chdir`, such as `ENOENT` or `ENOTDIR`.
pub fn set_current_dir(path: impl AsBytes) -> Result {
    let path = path.as_text_bytes();
    rustix::process::chdir(CStrBuffer::new().set(path)?).context("enter", path)
}

fn change(name: &[u8], value: Option<&[u8]>) -> Result {
    variables::check(name, value.unwrap_or_default())
        .and_then(|()| store::change(name, value))
        .map_err(|errno| variables::set_error(name, errno))
}
