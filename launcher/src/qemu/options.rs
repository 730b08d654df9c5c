//! QEMU's syntax for options.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

/// Joins `before`, `value` and `after` into one QEMU option. Each comma in `value` is doubled,
/// which is QEMU's escape, so that `value` cannot add another setting.
pub fn option(before: &str, value: impl AsRef<OsStr>, after: &str) -> OsString {
    let mut text = before.as_bytes().to_vec();
    for &byte in value.as_ref().as_bytes() {
        text.push(byte);
        if byte == b',' {
            text.push(b',');
        }
    }
    text.extend(after.as_bytes());
    OsString::from_vec(text)
}
