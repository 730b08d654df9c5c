//! Passes libtest's arguments to a bare-metal guest, through fw_cfg or QEMU's loader device.

use std::ffi::OsString;
use std::path::Path;

use crate::arch::Arch;
use crate::error::{Context, Result};
use crate::qemu::option;

const NAME: &str = "test-args";
const START: &[u8] = b"args";
/// The terminator of the argument list. This byte never occurs in UTF-8.
const END: u8 = 0xff;
/// The length in bytes at which the argument list is truncated. A riscv64 guest receives the list
/// in its boot ROM, which has limited space. No argument is lost silently: a list of this length is
/// far above the guest's own limit, so the guest reports an error.
const MAX_LENGTH: usize = 16 * 1024;

/// Writes `args` to a file in `directory`, and returns the QEMU arguments that expose the file to
/// the guest.
pub fn pass_to_guest(args: &[OsString], arch: Arch, directory: &Path) -> Result<[OsString; 2]> {
    let file = directory.join(NAME);
    std::fs::write(&file, encode(args)).context("write", file.display())?;
    if arch == Arch::Riscv64 {
        let loader = option("loader,addr=0x8000,force-raw=on,file=", file, "");
        Ok(["-device".into(), loader])
    } else {
        let entry = option(&format!("name=opt/sysinit/{NAME},file="), file, "");
        Ok(["-fw_cfg".into(), entry])
    }
}

/// Encodes `args` as [`START`], NUL-terminated strings, and [`END`].
fn encode(args: &[OsString]) -> Vec<u8> {
    let mut words = Vec::new();
    for word in args {
        words.extend(word.to_string_lossy().as_bytes());
        words.push(0);
    }
    words.truncate(MAX_LENGTH);
    [START, &words, &[END]].concat()
}
