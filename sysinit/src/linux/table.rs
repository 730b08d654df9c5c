//! A text file of rows and columns, such as `/proc/partitions`, read whole.

use core::ffi::CStr;

use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::{CWD, OFlags};

use super::error::{Context, Result};
use super::fs;
use super::sys::Pages;

/// Only what the file fills takes memory. A distribution's `modules.alias` has under 2 MiB.
const CAPACITY: usize = 16 << 20;

pub struct Table {
    pages: Pages,
    length: usize,
}

impl Table {
    pub fn read(path: &CStr) -> Result<Self> {
        Self::read_in(CWD, path).context("read", path)
    }

    pub fn read_in(directory: BorrowedFd<'_>, name: &CStr) -> rustix::io::Result<Self> {
        let file = fs::open_in(directory, name, OFlags::RDONLY)?;
        let mut pages = Pages::new(CAPACITY)?;
        let length = fs::read_all(file.as_fd(), &mut pages)?.len();
        Ok(Self { pages, length })
    }

    pub fn text(&self) -> &[u8] {
        self.pages.get(..self.length).unwrap_or_default()
    }

    pub fn rows(&self) -> Pieces<'_> {
        rows(self.text())
    }
}

/// The lines of `text` that are not empty.
pub fn rows(text: &[u8]) -> Pieces<'_> {
    Pieces::new(text, b'\n')
}

/// The words between the spaces of `row`.
pub fn columns(row: &[u8]) -> Pieces<'_> {
    Pieces::new(row, b' ')
}

/// The pieces between the separators of a text, but for empty ones. As one type for all
/// separators, it is in an init only once.
#[derive(Clone)]
pub struct Pieces<'a> {
    rest: &'a [u8],
    separator: u8,
}

impl<'a> Pieces<'a> {
    pub fn new(text: &'a [u8], separator: u8) -> Self {
        Self {
            rest: text,
            separator,
        }
    }

    /// The text after the pieces that were taken.
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }
}

impl<'a> Iterator for Pieces<'a> {
    type Item = &'a [u8];

    #[inline(never)]
    fn next(&mut self) -> Option<&'a [u8]> {
        while !self.rest.is_empty() {
            let end = self.rest.iter().position(|&byte| byte == self.separator);
            let (piece, rest) = self.rest.split_at_checked(end.unwrap_or(self.rest.len()))?;
            self.rest = rest.get(1..).unwrap_or_default();
            if !piece.is_empty() {
                return Some(piece);
            }
        }
        None
    }
}

/// The value of decimal `digits`, unless they are none or it is too large.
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
    fn pieces_and_numbers_are_those_that_std_finds() {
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
