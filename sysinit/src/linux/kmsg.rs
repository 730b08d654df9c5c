//! Writing to the kernel's log, which `dmesg` shows. See
//! [`/dev/kmsg`](https://www.kernel.org/doc/Documentation/ABI/testing/dev-kmsg).

use core::ffi::CStr;
use core::fmt::{self, Write};

use rustix::fs::OFlags;
use rustix::io::Errno;

use super::buffer::Buffer;
use super::bytes::AsBytes;
use super::decimal::Decimal;
use super::error::{Context, Result};
use super::fs;

const PATH: &CStr = c"/dev/kmsg";
/// The maximum length of a message, in bytes. Some supported kernels would truncate a longer
/// message, once its level prefix and newline are added.
const MAX_MESSAGE: usize = 960;
const TOO_LONG: &str = "exceed sysinit's capacity for a message to write";

/// The severity of a kernel log message. With `quiet` on the kernel command line, the console shows
/// only `Error` and more severe levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// The system is unusable.
    Emergency = 0,
    /// Action must be taken immediately.
    Alert = 1,
    /// A critical failure.
    Critical = 2,
    /// An ordinary error.
    Error = 3,
    /// A warning that something may be wrong.
    Warning = 4,
    /// A normal but significant event.
    Notice = 5,
    /// An informational message.
    Info = 6,
    /// A message for debugging.
    Debug = 7,
}

/// Adds one record to the kernel log. `/dev` must be mounted.
///
/// # Errors
///
/// Fails with `E2BIG` if `message` is longer than 960 bytes, and otherwise if `/dev/kmsg` cannot be
/// opened or written.
pub fn log(level: Level, message: impl AsBytes) -> Result {
    log_parts(level, b"", &[message.as_text_bytes()])
}

/// Adds one record to the kernel log, like [`log`], but takes a message from `format_args!`.
///
/// # Errors
///
/// Fails with `E2BIG` if the formatted message is longer than 960 bytes, and otherwise if
/// `/dev/kmsg` cannot be opened or written.
pub fn log_fmt(level: Level, message: fmt::Arguments<'_>) -> Result {
    let mut text = heapless::String::<MAX_MESSAGE>::new();
    let written = text.write_fmt(message).or(Err(Errno::TOOBIG));
    written.context(TOO_LONG, PATH)?;
    log(level, text.as_str())
}

/// Logs `prefix` and `parts` as one message.
pub(crate) fn log_parts(level: Level, prefix: &[u8], parts: &[&[u8]]) -> Result {
    const FRAMING: usize = "<7>\n".len();
    let mut record = Buffer::new([0; MAX_MESSAGE + FRAMING]);
    let level = Decimal::new(level as u32);
    // The kernel makes one record of each write, and delays a record that does not end in a
    // newline. So assemble the whole record first.
    for pieces in [&[b"<", level.as_bytes(), b">", prefix], parts, &[b"\n"]] {
        record.extend(pieces).context(TOO_LONG, PATH)?;
    }
    // The kernel rate-limits each open `/dev/kmsg` to ten records in five seconds, so open the file
    // anew for every record.
    fs::write_file(PATH, OFlags::empty(), record.bytes())
}
