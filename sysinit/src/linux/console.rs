//! Consoles: printing without `std`, and the extra consoles that carry data to the host.
//!
//! Console 0 is stdin, stderr and the kernel's console. Under `launcher -standalone`, console 1 is
//! the host's stdout, and consoles 2 and up are output files. Console N is `/dev/hvcN` if the
//! kernel's own console is an hvc device, and otherwise `/dev/ttySN`.

use core::ffi::CStr;
use core::fmt;

use rustix::fd::{AsFd, BorrowedFd, OwnedFd};
use rustix::fs::OFlags;
use rustix::io::Errno;
use rustix::stdio;
use rustix::termios::{self, ControlModes, OptionalActions};

use super::bytes::AsBytes;
use super::c_text::CStrBuffer;
use super::decimal::Decimal;
use super::error::{Context, Error, Result};
use super::{cmdline, fs, sys};

/// The number of the console that is connected to the host's stdout.
const STDOUT_CONSOLE: u32 = 1;

/// An unbuffered writer to standard output, for use with `write!`.
#[derive(Clone, Copy, Debug)]
pub struct Stdout;

/// An unbuffered writer to standard error, for use with `write!`.
#[derive(Clone, Copy, Debug)]
pub struct Stderr;

impl fmt::Write for Stdout {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        print(text).map_err(|_| fmt::Error)
    }
}

impl fmt::Write for Stderr {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        fs::write_all(sys::stderr(), text.as_bytes()).map_err(|_| fmt::Error)
    }
}

/// Writes text or bytes to stdout. Unlike `write!`, this function links no formatting code into an
/// init.
///
/// # Errors
///
/// Fails if the write fails, for example with `EBADF` if stdout is closed.
pub fn print(text: impl AsBytes) -> Result {
    fs::write_all(sys::stdout(), text.as_text_bytes()).context("write to", "stdout")
}

/// Writes `parts` to stderr. Write errors are ignored, since there is nowhere else to report them.
pub(crate) fn eprint_pieces(parts: &[&[u8]]) {
    for part in parts {
        let _ = fs::write_all(sys::stderr(), part);
    }
}

/// Opens console `number` in raw mode, in which every byte passes unchanged. `/dev` and `/proc`
/// must be mounted. See [`termios(3)`](https://man7.org/linux/man-pages/man3/termios.3.html).
///
/// # Errors
///
/// Fails if `/proc/cmdline` cannot be read, or if the console does not exist or cannot be set to
/// raw mode.
pub fn open(number: u32) -> Result<OwnedFd> {
    open_raw(device(number, &mut CStrBuffer::new())?)
}

/// Sets up the consoles that are connected to the host. Each console from 1 up is set to raw mode
/// and linked as `/dev/virtrunN`, and console 1 becomes stdout. If the machine has only console 0,
/// nothing changes. `/dev` and `/proc` must be mounted.
///
/// # Errors
///
/// Fails if `/proc/cmdline` cannot be read, or if an existing console cannot be opened, set to raw
/// mode, linked or made stdout.
pub fn connect() -> Result {
    for number in STDOUT_CONSOLE.. {
        let mut path = CStrBuffer::new();
        let path = device(number, &mut path)?;
        let console = match open_raw(path) {
            Err(error) if is_absent(&error) => break,
            opened => opened?,
        };
        let mut link = CStrBuffer::new();
        let link = link.join(&[b"/dev/virtrun", Decimal::new(number).as_bytes()])?;
        fs::make_link(path, link)?;
        if number == STDOUT_CONSOLE {
            stdio::dup2_stdout(&console).context("redirect stdout to", path)?;
        }
        // Never close the console: an hvc console would leave raw mode when its last descriptor is
        // closed.
        sys::keep_open(console);
    }
    Ok(())
}

/// Returns whether `error` means that a console does not exist. Several errnos can mean that,
/// because the drivers create device nodes even for absent ports.
fn is_absent(error: &Error) -> bool {
    const ABSENT: [Errno; 4] = [Errno::NOENT, Errno::NODEV, Errno::NXIO, Errno::IO];
    ABSENT.iter().any(|&errno| error.is(errno))
}

/// Builds the path of the device node of console `number` in `path`, and returns it.
fn device(number: u32, path: &mut CStrBuffer) -> Result<&CStr> {
    let mut buffer = [0; cmdline::CAPACITY];
    let prefix: &[u8] = match cmdline::read(&mut buffer)?.get("console") {
        Some(name) if name.starts_with(b"hvc") => b"/dev/hvc",
        _ => b"/dev/ttyS",
    };
    path.join(&[prefix, Decimal::new(number).as_bytes()])
}

pub(crate) fn open_raw(path: &CStr) -> Result<OwnedFd> {
    let console = fs::open(path, OFlags::RDWR)?;
    make_raw(console.as_fd()).context("set raw mode on", path)?;
    Ok(console)
}

pub(crate) fn make_raw(terminal: BorrowedFd<'_>) -> rustix::io::Result<()> {
    let mut mode = termios::tcgetattr(terminal)?;
    mode.make_raw();
    mode.control_modes |= ControlModes::CLOCAL;
    // An emulated serial port paces its receive interrupts by the baud rate, so set a high one.
    mode.set_speed(115_200)?;
    termios::tcsetattr(terminal, OptionalActions::Now, &mode)
}
