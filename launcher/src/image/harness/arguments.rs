//! Giving libtest's arguments to a guest, which has no other way to get them than from QEMU.

use std::ffi::OsString;
use std::path::Path;

use crate::arch::Arch;
use crate::error::{Context, Result};
use crate::qemu::option;

const NAME: &str = "test-args";
const START: &[u8] = b"args";
/// No text in UTF-8 holds this byte.
const END: u8 = 0xff;
/// The guest refuses far fewer bytes than this, and riscv64's ROM has room for them.
const LONGEST: usize = 16 * 1024;

/// Writes `args` to a file in `directory`, and gives the QEMU arguments that show it to the guest.
pub fn hand_over(args: &[OsString], arch: Arch, directory: &Path) -> Result<[OsString; 2]> {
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

/// Each word ends in a zero byte.
fn encode(args: &[OsString]) -> Vec<u8> {
    let mut words = Vec::new();
    for word in args {
        words.extend(word.to_string_lossy().as_bytes());
        words.push(0);
    }
    words.truncate(LONGEST);
    [START, &words, &[END]].concat()
}
