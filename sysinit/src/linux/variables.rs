//! Editing an environment in the form that `execve` needs: consecutive NUL-terminated `name=value`
//! entries.

use core::ops::Range;

use rustix::io::{Errno, Result};

use super::error::Error;
use super::sys::entries;

/// NUL-terminated `name=value` entries, on the heap.
#[cfg(feature = "alloc")]
pub type VariableList = super::heap_buffer::HeapBuffer;
#[cfg(feature = "alloc")]
pub const NO_VARIABLES: VariableList = VariableList::new();

/// Up to 32 KiB of NUL-terminated `name=value` entries.
#[cfg(not(feature = "alloc"))]
pub type VariableList = super::buffer::Buffer<[u8; 32 << 10]>;
#[cfg(not(feature = "alloc"))]
pub const NO_VARIABLES: VariableList = VariableList::new([0; _]);

/// Returns the error for a variable that cannot be set. `E2BIG` comes from a full [`VariableList`],
/// and never from the kernel.
pub fn set_error(name: &[u8], errno: Errno) -> Error {
    const FULL: &str = "exceed sysinit's capacity to set the variable";
    const PLAIN: &str = FULL.split_at("exceed sysinit's capacity to ".len()).1;
    Error::os(
        if errno == Errno::TOOBIG { FULL } else { PLAIN },
        name,
        errno,
    )
}

/// Returns the value of the variable `name` in `list`.
pub fn get<'a>(list: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    entries(list).find_map(|entry| value_of(entry, name))
}

/// Fails with `EINVAL` if `name` is empty or contains `=`, or if `name` or `value` contains a NUL.
pub fn check(name: &[u8], value: &[u8]) -> Result<()> {
    let is_bad_name = name.is_empty() || name.iter().any(|&byte| matches!(byte, 0 | b'='));
    if is_bad_name || value.contains(&0) {
        return Err(Errno::INVAL);
    }
    Ok(())
}

/// Sets `name=value` in `list`, and removes the variable's earlier entry. If the new entry does not
/// fit, the list is left unchanged.
pub fn set(list: &mut VariableList, name: &[u8], value: &[u8]) -> Result<()> {
    let earlier = locate(list.bytes(), name);
    list.extend(&[name, b"=", value, b"\0"])?;
    if let Some(earlier) = earlier {
        list.remove(earlier);
    }
    Ok(())
}

/// Returns the byte range of the first entry for `name` in `list`, including its NUL.
pub fn locate(list: &[u8], name: &[u8]) -> Option<Range<usize>> {
    let mut start = 0;
    for entry in entries(list) {
        let end = start + entry.len() + 1;
        if value_of(entry, name).is_some() {
            return Some(start..end);
        }
        start = end;
    }
    None
}

fn value_of<'a>(entry: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    entry.strip_prefix(name)?.strip_prefix(b"=")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_variable_is_replaced_or_left_whole() {
        let mut list = NO_VARIABLES;
        set(&mut list, b"A", b"1").unwrap();
        set(&mut list, b"AB", b"2").unwrap();
        set(&mut list, b"A", b"3").unwrap();
        #[cfg(not(feature = "alloc"))]
        assert_eq!(set(&mut list, b"A", &[b'x'; 32 << 10]), Err(Errno::TOOBIG));
        assert_eq!(list.bytes(), b"AB=2\0A=3\0");
    }
}
