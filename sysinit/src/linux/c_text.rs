//! NUL-terminated strings for system calls, built without an allocator.

use core::ffi::CStr;

use rustix::io::Errno;

use super::error::{Error, Result};

pub const PATH_MAX: usize = 4096;

/// A stack buffer for one NUL-terminated string of up to `PATH_MAX` bytes.
pub struct CStrBuffer {
    bytes: heapless::Vec<u8, PATH_MAX>,
}

impl CStrBuffer {
    pub const fn new() -> Self {
        Self {
            bytes: heapless::Vec::new(),
        }
    }

    /// Replaces the buffer's content with `text`, and returns it as a C string.
    pub fn set(&mut self, text: &[u8]) -> Result<&CStr> {
        self.join(&[text])
    }

    /// Replaces the buffer's content with the concatenation of `parts`, and returns it as a C
    /// string. Fails with `ENAMETOOLONG` if the string does not fit, and with `EINVAL` if it
    /// contains a NUL.
    pub fn join(&mut self, parts: &[&[u8]]) -> Result<&CStr> {
        self.bytes.clear();
        for part in parts {
            if self.bytes.extend_from_slice(part).is_err() {
                let too_long = if self.bytes.is_empty() {
                    *part
                } else {
                    &self.bytes
                };
                return Err(Error::os("use", too_long, Errno::NAMETOOLONG));
            }
        }
        if self.bytes.push(0).is_err() {
            return Err(Error::os("use", &self.bytes, Errno::NAMETOOLONG));
        }
        CStr::from_bytes_with_nul(&self.bytes)
            .map_err(|_| Error::os("use", &self.bytes, Errno::INVAL))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_is_refused_rather_than_cut() {
        let mut text = CStrBuffer::new();
        assert_eq!(text.set(&[b'a'; 4095]).unwrap().count_bytes(), 4095);
        assert_eq!(text.set(&[b'a'; 4096]).unwrap_err().errno(), Some(36));
        assert_eq!(text.set(b"a\0b").unwrap_err().errno(), Some(22));
    }
}
