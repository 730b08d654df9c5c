//! The kernel's random number generator. See
//! [`random(4)`](https://man7.org/linux/man-pages/man4/random.4.html).

use rustix::fd::AsFd;
use rustix::fs::OFlags;
use rustix::io::retry_on_intr;
use rustix::rand::{GetRandomFlags, getrandom};

use super::error::{Context, Result};
use super::{fs, sys};

/// Fills `buffer` with cryptographically secure random bytes. Early in a boot, this blocks until
/// the kernel has gathered enough entropy. See
/// [`getrandom(2)`](https://man7.org/linux/man-pages/man2/getrandom.2.html).
///
/// # Errors
///
/// Fails only if the `getrandom` call is refused, for example by a seccomp filter.
pub fn fill(mut buffer: &mut [u8]) -> Result {
    while !buffer.is_empty() {
        let count = retry_on_intr(|| getrandom(&mut *buffer, GetRandomFlags::empty()))
            .context("get", "random bytes")?;
        buffer = buffer.get_mut(count..).unwrap_or_default();
    }
    Ok(())
}

/// Credits `seed` to the kernel as 256 bits of entropy, and reseeds the kernel's generator at once.
/// That is enough to unblock [`fill`], so `seed` must be secret and truly random. `/dev` must be
/// mounted.
///
/// # Errors
///
/// Fails if `/dev/urandom` cannot be opened, and with `EPERM` without `CAP_SYS_ADMIN`.
pub fn add_entropy(seed: &[u8; 32]) -> Result {
    let path = c"/dev/urandom";
    let device = fs::open(path, OFlags::WRONLY)?;
    sys::reseed(device.as_fd(), seed).context("seed", path)
}
