//! The ids of file systems and partitions, formatted as `blkid` prints them.

use crate::linux::buffer::Buffer;

/// A file system's or partition's id in text form. The text is empty if there is no id.
pub struct UuidText(Buffer<[u8; 36]>);

impl UuidText {
    pub const NONE: Self = Self(Buffer::new([0; _]));

    /// Formats `bytes` in hexadecimal, with a hyphen before the 5th, 7th, 9th and 11th byte. An id
    /// of all zeros counts as no id.
    pub fn new(bytes: &[u8]) -> Self {
        const DIGITS: &[u8; 16] = b"0123456789abcdef";
        let mut text = Self::NONE;
        if bytes.iter().all(|&byte| byte == 0) {
            return text;
        }
        for (index, &byte) in bytes.iter().enumerate() {
            let hyphen: &[u8] = if matches!(index, 4 | 6 | 8 | 10) {
                b"-"
            } else {
                b""
            };
            let digits = [
                DIGITS[usize::from(byte >> 4)],
                DIGITS[usize::from(byte & 0xf)],
            ];
            // This cannot fail: the buffer fits a 16-byte id, and no id is longer.
            let _ = text.0.extend(&[hyphen, &digits]);
        }
        text
    }

    pub fn text(&self) -> &[u8] {
        self.0.bytes()
    }
}
