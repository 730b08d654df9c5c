//! The path and the arguments of a [`Command`](super::Command).

use core::ffi::CStr;

use rustix::io::Errno;

use crate::linux::error::{Error, Result};

#[cfg(not(feature = "alloc"))]
use fixed::{ArgumentBuffer, new_strings, reserve};
#[cfg(feature = "alloc")]
use growing::{ArgumentBuffer, new_strings, reserve};

/// A program's path and its `argv`, as consecutive NUL-terminated strings.
pub struct ArgumentList {
    strings: ArgumentBuffer,
    /// The offset of `argv[0]` in `strings`. It is 0 if the path also serves as `argv[0]`.
    argv_start: usize,
    /// The first error from adding a string. Starting the program reports it.
    error: Option<Errno>,
}

impl ArgumentList {
    #[inline(always)]
    pub fn new() -> Self {
        Self {
            strings: new_strings(),
            argv_start: 0,
            error: None,
        }
    }

    /// Appends a string. The first string is the program's path.
    pub fn push(&mut self, argument: &[u8]) {
        let added = if argument.contains(&0) {
            Err(Errno::INVAL)
        } else {
            self.strings.extend(&[argument, b"\0"])
        };
        self.error = self.error.or(added.err());
    }

    pub fn reserve(&mut self, additional: usize) {
        self.error = self.error.or(reserve(&mut self.strings, additional).err());
    }

    /// Makes `name` the program's `argv[0]`, which is stored right after the path. Replaces the
    /// name from any earlier call.
    pub fn set_arg0(&mut self, name: &[u8]) {
        if self.argv_start != 0 {
            let earlier = first_string(self.argv()).count_bytes() + 1;
            self.strings
                .remove(self.argv_start..self.argv_start + earlier);
            self.argv_start = 0;
        }
        self.push(name);
        if self.error.is_none() {
            self.argv_start = self.path().count_bytes() + 1;
            self.strings.bytes_mut()[self.argv_start..].rotate_right(name.len() + 1);
        }
    }

    pub fn path(&self) -> &CStr {
        first_string(self.strings.bytes())
    }

    pub fn argv(&self) -> &[u8] {
        let strings = self.strings.bytes();
        strings.get(self.argv_start..).unwrap_or_default()
    }

    /// Fails if a string could not be added.
    pub fn check(&self) -> Result {
        let Some(errno) = self.error else {
            return Ok(());
        };
        let action = match errno {
            Errno::TOOBIG => "exceed sysinit's capacity for arguments to execute",
            _ => "execute",
        };
        Err(Error::os(action, self.path().to_bytes(), errno))
    }
}

fn first_string(strings: &[u8]) -> &CStr {
    CStr::from_bytes_until_nul(strings).unwrap_or_default()
}

#[cfg(feature = "alloc")]
mod growing {
    pub use crate::linux::heap_buffer::HeapBuffer as ArgumentBuffer;

    pub fn new_strings() -> ArgumentBuffer {
        ArgumentBuffer::new()
    }

    pub fn reserve(_strings: &mut ArgumentBuffer, _additional: usize) -> rustix::io::Result<()> {
        Ok(())
    }
}

#[cfg(not(feature = "alloc"))]
mod fixed {
    use crate::linux::buffer::Buffer;
    use crate::linux::sys::AnonymousMapping;

    /// A program's path and arguments as consecutive NUL-terminated strings, without an allocator.
    pub type ArgumentBuffer = Buffer<ArgumentStorage>;

    /// The memory that holds a command's path and arguments: an inline array, or the larger mapping
    /// that [`reserve`] has replaced the array with.
    #[allow(clippy::large_enum_variant)]
    pub enum ArgumentStorage {
        Inline([u8; 16 << 10]),
        Mapped(AnonymousMapping),
    }

    impl AsRef<[u8]> for ArgumentStorage {
        fn as_ref(&self) -> &[u8] {
            match self {
                Self::Inline(bytes) => bytes,
                Self::Mapped(bytes) => bytes,
            }
        }
    }

    impl AsMut<[u8]> for ArgumentStorage {
        fn as_mut(&mut self) -> &mut [u8] {
            match self {
                Self::Inline(bytes) => bytes,
                Self::Mapped(bytes) => bytes,
            }
        }
    }

    #[inline(always)]
    pub fn new_strings() -> ArgumentBuffer {
        Buffer::new(ArgumentStorage::Inline([0; _]))
    }

    /// Moves `strings` into a larger mapping, unless `additional` bytes fit already.
    pub fn reserve(strings: &mut ArgumentBuffer, additional: usize) -> rustix::io::Result<()> {
        let needed = strings.bytes().len().saturating_add(additional);
        if needed > strings.capacity() {
            let mut larger = Buffer::new(ArgumentStorage::Mapped(AnonymousMapping::new(needed)?));
            larger.extend(&[strings.bytes()])?;
            *strings = larger;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::vec::Vec;
    use std::{format, vec};

    use super::*;

    #[test]
    fn any_sequence_of_changes_keeps_the_path_and_the_arguments() {
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..300 {
            let mut list = ArgumentList::new();
            list.push(b"/path");
            let mut argv = vec![b"/path".to_vec()];
            for _ in 0..random.usize(..12) {
                let length = random.choice([0, 1, 9, 9000]).unwrap();
                let text = vec![random.u8(1..); length];
                list.reserve(length + 1);
                if random.bool() {
                    list.push(&text);
                    argv.push(text);
                } else {
                    list.set_arg0(&text);
                    argv[0] = text;
                }
            }
            let expected: Vec<u8> = [argv.join(&0), vec![0]].concat();
            assert_eq!((list.check(), list.path()), (Ok(()), c"/path"));
            assert!(list.argv() == expected);
        }
    }

    #[test]
    fn only_the_feature_alloc_lifts_the_capacity() {
        let mut list = ArgumentList::new();
        list.push(b"/path");
        list.push(&[b'x'; 16 << 10]);
        let refusal = "cannot exceed sysinit's capacity for arguments to execute /path: E2BIG (7)";
        let message = list.check().err().map(|error| format!("{error}"));
        assert_eq!(
            message.as_deref(),
            (!cfg!(feature = "alloc")).then_some(refusal)
        );
    }

    #[test]
    fn a_name_with_a_nul_is_refused() {
        let mut list = ArgumentList::new();
        list.push(b"/path");
        list.set_arg0(b"a\0b");
        assert!(list.check().unwrap_err().is(Errno::INVAL));
    }
}
