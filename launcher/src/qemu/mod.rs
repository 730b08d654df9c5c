//! QEMU as a tool: finding it, keeping it on a leash, talking to it, and knowing whether its KVM works.

mod binary;
pub mod kvm;
mod process;
mod qmp;

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

pub use binary::{Qemu, search_path};
pub use process::Process;
pub use qmp::Qmp;

/// `before`, `value` and `after` as one QEMU option, in which no comma of `value` can start another setting.
pub fn option(before: &str, value: impl AsRef<OsStr>, after: &str) -> OsString {
    let mut text = before.as_bytes().to_vec();
    for &byte in value.as_ref().as_bytes() {
        text.extend(std::iter::repeat_n(byte, if byte == b',' { 2 } else { 1 }));
    }
    text.extend(after.as_bytes());
    OsString::from_vec(text)
}
