//! What sysfs says about a block device.

use core::ffi::CStr;

use rustix::fs::CWD;

use crate::linux::c_text::CStrBuffer;
use crate::linux::decimal::Decimal;
use crate::linux::table::TextTable;

/// Builds the path of a block device's sysfs attribute in the buffer `path`. `number` is the device
/// number. `name` is the attribute with a leading slash, such as `/size`, or is empty for the
/// device's sysfs directory itself.
#[inline(never)]
pub fn path<'a>(number: u64, name: &[u8], path: &'a mut CStrBuffer) -> Option<&'a CStr> {
    let major = Decimal::new(rustix::fs::major(number));
    let minor = Decimal::new(rustix::fs::minor(number));
    let parts = [
        b"/sys/dev/block/",
        major.as_bytes(),
        b":",
        minor.as_bytes(),
        name,
    ];
    path.join(&parts).ok()
}

/// Reads a sysfs attribute of the block device whose device number is `number`. `name` must start
/// with a slash, as in `/size`.
#[inline(never)]
pub fn read(number: u64, name: &[u8]) -> Option<TextTable> {
    TextTable::read_in(CWD, path(number, name, &mut CStrBuffer::new())?).ok()
}
