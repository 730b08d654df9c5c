//! Reading and splitting text files of rows and columns, such as `/proc/partitions`.

use core::ffi::CStr;

use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::{CWD, OFlags};

use super::error::{Context, Result};
use super::fs;
use super::sys::AnonymousMapping;

/// The largest file that can be read. Only the pages that the file fills use RAM. A distribution's
/// `modules.alias` is under 2 MiB.
const CAPACITY: usize = 16 << 20;

/// The whole content of a text file of rows and columns, held in memory.
pub struct TextTable {
    memory: AnonymousMapping,
    length: usize,
}

impl TextTable {
    pub fn read(path: &CStr) -> Result<Self> {
        Self::read_in(CWD, path).context("read", path)
    }

    pub fn read_in(directory: BorrowedFd<'_>, name: &CStr) -> rustix::io::Result<Self> {
        let file = fs::open_in(directory, name, OFlags::RDONLY)?;
        let mut memory = AnonymousMapping::new(CAPACITY)?;
        let length = fs::read_all(file.as_fd(), &mut memory)?.len();
        Ok(Self { memory, length })
    }

    pub fn text(&self) -> &[u8] {
        self.memory.get(..self.length).unwrap_or_default()
    }

    pub fn rows(&self) -> ByteSplitter<'_> {
        rows(self.text())
    }

    /// Returns the rest of the first row that starts with `key`, such as `DEVNAME=` in a uevent.
    #[inline(never)]
    pub fn value(&self, key: &[u8]) -> Option<&[u8]> {
        self.rows().find_map(|row| row.strip_prefix(key))
    }
}

/// Returns the non-empty lines of `text`.
pub fn rows(text: &[u8]) -> ByteSplitter<'_> {
    ByteSplitter::new(text, b'\n')
}

/// Returns the space-separated words of `row`.
pub fn columns(row: &[u8]) -> ByteSplitter<'_> {
    ByteSplitter::new(row, b' ')
}

/// An iterator over the non-empty parts of a text between separator bytes. Unlike `split` with a
/// closure, this is one type for all separators, so an init contains its code only once.
#[derive(Clone)]
pub struct ByteSplitter<'a> {
    rest: &'a [u8],
    separator: u8,
}

impl<'a> ByteSplitter<'a> {
    pub fn new(text: &'a [u8], separator: u8) -> Self {
        Self {
            rest: text,
            separator,
        }
    }

    /// Returns the text after the tokens that have been consumed so far.
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }
}

impl<'a> Iterator for ByteSplitter<'a> {
    type Item = &'a [u8];

    #[inline(never)]
    fn next(&mut self) -> Option<&'a [u8]> {
        while !self.rest.is_empty() {
            let end = self.rest.iter().position(|&byte| byte == self.separator);
            let (token, rest) = self.rest.split_at_checked(end.unwrap_or(self.rest.len()))?;
            self.rest = rest.get(1..).unwrap_or_default();
            if !token.is_empty() {
                return Some(token);
            }
        }
        None
    }
}

/// Parses decimal `digits`. Returns `None` if they are empty, contain a non-digit, or overflow.
pub fn number(digits: &[u8]) -> Option<u64> {
    let mut value: u64 = 0;
    for &digit in digits {
        let digit = char::from(digit).to_digit(10)?;
        value = value.checked_mul(10)?.checked_add(digit.into())?;
    }
    (!digits.is_empty()).then_some(value)
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::string::String;

    use super::*;

    #[test]
    fn tokens_and_numbers_match_those_of_std() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let text: String = (0..random.usize(..60))
                .map(|_| char::from(random.choice(*b"01234567890123456789 x").unwrap()))
                .collect();
            let words = text.split_whitespace();
            assert!(columns(text.as_bytes()).eq(words.clone().map(str::as_bytes)));
            for word in words.chain([""]) {
                assert_eq!(number(word.as_bytes()), word.parse().ok(), "{word}");
            }
        }
    }
}
