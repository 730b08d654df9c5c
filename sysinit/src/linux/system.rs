//! Machine-wide operations: the host name, sysctls, powering off or rebooting, and handling
//! Ctrl-Alt-Del.

use core::convert::Infallible;

use rustix::fd::AsFd;
use rustix::fs::{CWD, OFlags};
use rustix::io::Errno;
use rustix::system::RebootCommand;

use super::bytes::AsBytes;
use super::c_text::CStrBuffer;
use super::error::{Context, Result};
use super::{fs, process};

pub use rustix::system::{Uname, uname};

pub use super::power_button::catch_power_button;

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
            return Err(Errno::NAMETOOLONG)
                .context("exceed sysinit's capacity for a key to set", key);
        }
    }
    let mut path = CStrBuffer::new();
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
/// Only the machine's PID 1 may set what Ctrl-Alt-Del does. So this function tries to set the
/// behaviour that is already in effect, and checks whether the kernel allows the call. On a kernel
/// without `/proc/sys`, the current behaviour cannot be read, so the function sets the kernel's
/// default.
pub fn is_init_of_machine() -> bool {
    if !process::is_pid_one() {
        return false;
    }
    let setting = match is_ctrl_alt_del_caught() {
        Ok(true) => RebootCommand::CadOff,
        Ok(false) | Err(_) => RebootCommand::CadOn,
    };
    rustix::system::reboot(setting).is_ok()
}

fn is_ctrl_alt_del_caught() -> rustix::io::Result<bool> {
    let file =
        fs::open_in(CWD, c"/proc/sys/kernel/ctrl-alt-del", OFlags::RDONLY).or_else(|_| {
            let proc = fs::detached_procfs()?;
            fs::open_in(proc.as_fd(), c"sys/kernel/ctrl-alt-del", OFlags::RDONLY)
        })?;
    let mut digit = [0];
    rustix::io::read(file, &mut digit[..])?;
    Ok(digit == *b"0")
}

/// Makes Ctrl-Alt-Del send [`INT`](crate::signal::INT) to this process, so that the init can shut
/// down in order. By default, the kernel reboots at once, and syncs no file system.
///
/// The kernel discards the signal unless it is [blocked](crate::signal::Signals).
///
/// # Errors
///
/// Fails with `EPERM` in any process other than PID 1 or without `CAP_SYS_BOOT`, and with `EINVAL`
/// in a container.
pub fn catch_ctrl_alt_del() -> Result {
    let caught = if process::is_pid_one() {
        rustix::system::reboot(RebootCommand::CadOff)
    } else {
        Err(Errno::PERM)
    };
    caught.context("catch", "Ctrl-Alt-Del")
}

fn stop(how: RebootCommand) -> Result<Infallible> {
    if process::is_pid_one() {
        rustix::fs::sync();
        rustix::system::reboot(how).context("stop", "the machine")?;
    }
    Err(Errno::PERM).context("stop", "the machine")
}
