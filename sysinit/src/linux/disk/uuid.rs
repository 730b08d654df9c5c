//! The ids of file systems and partitions, formatted as `blkid` prints them.

use crate::linux::buffer::Buffer;

/// A file system's or partition's id in text form. The text is empty if there is no id.
///
/// The `set_*` methods append to the text, so call them only while the text is empty.
pub struct UuidText(Buffer<[u8; 40]>);

impl UuidText {
    pub const NONE: Self = Self(Buffer::new([0; _]));

    /// Formats `bytes` in hexadecimal, with a hyphen before the 5th, 7th, 9th and 11th byte. An id
    /// of all zeros counts as no id.
    pub fn set_binary(&mut self, bytes: &[u8]) {
        const DIGITS: &[u8; 16] = b"0123456789abcdef";
        if bytes.iter().all(|&byte| byte == 0) {
            return;
        }
        for (index, &byte) in bytes.iter().enumerate() {
            if matches!(index, 4 | 6 | 8 | 10) {
                self.append(b"-");
            }
            self.append(&[
                DIGITS[usize::from(byte >> 4)],
                DIGITS[usize::from(byte & 0xf)],
            ]);
        }
    }

    /// Formats the 32 `characters` of an LVM id in groups of 6, 4, 4, 4, 4, 4 and 6.
    pub fn set_lvm(&mut self, characters: &[u8]) {
        for (index, &character) in characters.iter().enumerate() {
            if (6..=26).contains(&index) && index % 4 == 2 {
                self.append(b"-");
            }
            self.append(&[character]);
        }
    }

    /// Sets the id from `text`, for an on-disk format that stores its id as text already.
    pub fn set_text(&mut self, text: &[u8]) {
        self.append(text);
    }

    #[inline(never)]
    fn append(&mut self, text: &[u8]) {
        // This cannot fail: the buffer fits the longest id, which is that of LUKS.
        let _ = self.0.extend(&[text]);
    }

    pub fn text(&self) -> &[u8] {
        self.0.bytes()
    }
}
