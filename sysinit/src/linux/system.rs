//! Machine-wide operations: the host name, sysctls, and powering off or rebooting.

use core::convert::Infallible;

use rustix::fs::OFlags;
use rustix::io::Errno;
use rustix::system::RebootCommand;

use super::bytes::AsBytes;
use super::c_text::CText;
use super::error::{Context, Result};
use super::{fs, process};

/// Sets the host name. See
/// [`sethostname(2)`](https://man7.org/linux/man-pages/man2/sethostname.2.html).
///
/// # Errors
///
/// Fails with `EINVAL` if `name` is longer than 64 bytes, and with `EPERM` without `CAP_SYS_ADMIN`.
pub fn set_hostname(name: impl AsBytes) -> Result {
    rustix::system::sethostname(name.as_text_bytes()).context("set the host name", &name)
}

/// Sets a sysctl, such as `net.ipv4.ip_forward`. `/proc` must be mounted. See
/// [`proc_sys(5)`](https://man7.org/linux/man-pages/man5/proc_sys.5.html).
///
/// A key that contains a slash is treated as a path below `/proc/sys`, so its dots are kept:
/// `net/ipv4/conf/eth0.7/forwarding`.
///
/// # Errors
///
/// Fails with `ENOENT` if the kernel has no such key, with `ENAMETOOLONG` if `key` is longer than
/// 255 bytes, and with the kernel's errno, usually `EINVAL`, if it rejects `value`.
pub fn sysctl(key: &str, value: impl AsBytes) -> Result {
    let separator = if key.as_bytes().contains(&b'/') {
        b'/'
    } else {
        b'.'
    };
    let mut relative = heapless::Vec::<u8, 255>::new();
    for byte in key.bytes() {
        let byte = if byte == separator { b'/' } else { byte };
        if relative.push(byte).is_err() {
            return Err(Errno::NAMETOOLONG).context("set", key);
        }
    }
    let mut path = CText::new();
    let path = path.join(&[b"/proc/sys/", &relative])?;
    fs::write_file(path, OFlags::empty(), value.as_text_bytes())
}

/// Syncs the file systems and powers the machine off. See
/// [`reboot(2)`](https://man7.org/linux/man-pages/man2/reboot.2.html).
///
/// # Errors
///
/// Returns only on failure: with `EPERM` in any process other than PID 1, or without
/// `CAP_SYS_BOOT`.
pub fn power_off() -> Result<Infallible> {
    stop(RebootCommand::PowerOff)
}

/// Syncs the file systems and reboots the machine. See
/// [`reboot(2)`](https://man7.org/linux/man-pages/man2/reboot.2.html).
///
/// # Errors
///
/// Returns only on failure: with `EPERM` in any process other than PID 1, or without
/// `CAP_SYS_BOOT`.
pub fn reboot() -> Result<Infallible> {
    stop(RebootCommand::Restart)
}

/// Syncs the file systems and halts the machine, with its power left on. See
/// [`reboot(2)`](https://man7.org/linux/man-pages/man2/reboot.2.html).
///
/// # Errors
///
/// Returns only on failure: with `EPERM` in any process other than PID 1, or without
/// `CAP_SYS_BOOT`.
pub fn halt() -> Result<Infallible> {
    stop(RebootCommand::Halt)
}

/// Returns whether this process is PID 1 of the machine itself, rather than of a container. No file
/// system needs to be mounted.
///
/// Only the machine's PID 1 may set what Ctrl-Alt-Del does. So this function tests by setting
/// Ctrl-Alt-Del to reboot, which is the kernel's default.
pub fn is_init_of_machine() -> bool {
    process::is_pid_one() && rustix::system::reboot(RebootCommand::CadOn).is_ok()
}

fn stop(how: RebootCommand) -> Result<Infallible> {
    if process::is_pid_one() {
        rustix::fs::sync();
        rustix::system::reboot(how).context("stop", "the machine")?;
    }
    Err(Errno::PERM).context("stop", "the machine")
}
