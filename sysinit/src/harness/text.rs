//! Formatted text without an allocator.

use core::fmt::{self, Display, Write};

const ELLIPSIS: &str = "...";

/// A string of at most `N` bytes. Text that does not fit is dropped, and the string then ends in
/// `...`.
pub struct TruncatingString<const N: usize> {
    bytes: [u8; N],
    length: usize,
    is_truncated: bool,
}

impl<const N: usize> TruncatingString<N> {
    pub const fn new() -> Self {
        Self {
            bytes: [0; N],
            length: 0,
            is_truncated: false,
        }
    }

    pub fn add(&mut self, value: impl Display) {
        let _ = write!(self, "{value}");
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.bytes[..self.length]).unwrap_or_default()
    }

    /// Returns the number of bytes that still fit.
    pub fn remaining_capacity(&self) -> usize {
        N - self.length
    }

    pub fn is_truncated(&self) -> bool {
        self.is_truncated
    }

    pub fn clear(&mut self) {
        self.length = 0;
        self.is_truncated = false;
    }

    /// Ends a full string with `...`, after shortening it at a character boundary to make space.
    fn truncate(&mut self) {
        let kept = self.bytes[..N - ELLIPSIS.len()].utf8_chunks().next();
        self.length = kept.map_or(0, |kept| kept.valid().len());
        self.push(ELLIPSIS.as_bytes());
        self.is_truncated = true;
    }

    fn push(&mut self, bytes: &[u8]) {
        self.bytes[self.length..][..bytes.len()].copy_from_slice(bytes);
        self.length += bytes.len();
    }
}

impl<const N: usize> Write for TruncatingString<N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if self.is_truncated {
            return Ok(());
        }
        let fitting = text.len().min(self.remaining_capacity());
        self.push(&text.as_bytes()[..fitting]);
        if fitting < text.len() {
            self.truncate();
        }
        Ok(())
    }
}

/// Displays bytes as text, with U+FFFD in place of invalid UTF-8.
pub struct LossyUtf8<'a>(pub &'a [u8]);

impl Display for LossyUtf8<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            f.write_str(chunk.valid())?;
            if !chunk.invalid().is_empty() {
                f.write_char(char::REPLACEMENT_CHARACTER)?;
            }
        }
        Ok(())
    }
}

/// Displays a string as a quoted and escaped JSON string.
pub struct JsonString<'a>(pub &'a str);

impl Display for JsonString<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_special = |letter| matches!(letter, '"' | '\\' | '\0'..' ');
        let mut rest = self.0;
        f.write_char('"')?;
        while let Some(at) = rest.find(is_special) {
            f.write_str(&rest[..at])?;
            match rest.as_bytes()[at] {
                b'\n' => f.write_str("\\n")?,
                byte @ (b'"' | b'\\') => write!(f, "\\{}", byte as char)?,
                byte => write!(f, "\\u{byte:04x}")?,
            }
            rest = &rest[at + 1..];
        }
        write!(f, "{rest}\"")
    }
}

/// Formats `value`, and calls `consume` with each piece of the text as it is produced.
pub fn for_each_piece(value: impl Display, consume: impl FnMut(&str)) {
    /// Adapts a closure to `fmt::Write`.
    struct CallbackWriter<F>(F);
    impl<F: FnMut(&str)> Write for CallbackWriter<F> {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.0(text);
            Ok(())
        }
    }
    let _ = write!(CallbackWriter(consume), "{value}");
}

/// Returns whether the formatted `value` contains `wanted`. The text is searched as it is produced,
/// so it can be of any length.
pub fn contains(value: impl Display, wanted: &str) -> bool {
    let wanted = wanted.as_bytes();
    // `matched` is the search's progress: the text so far ends with the first `matched` bytes of
    // `wanted`.
    let mut matched = 0;
    for_each_piece(value, |piece| {
        for byte in piece.bytes() {
            if matched < wanted.len() {
                matched = matched_after(byte, wanted, matched);
            }
        }
    });
    matched == wanted.len()
}

/// Advances the substring search by one `byte`. Given that the text ended with the first `matched`
/// bytes of `wanted`, returns the length of the longest prefix of `wanted` that the text ends with
/// now.
fn matched_after(byte: u8, wanted: &[u8], matched: usize) -> usize {
    for length in (0..=matched).rev() {
        if wanted[length] == byte && wanted[..matched].ends_with(&wanted[..length]) {
            return length + 1;
        }
    }
    0
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::format;
    use std::string::String;

    use super::*;

    fn word(random: &mut fastrand::Rng, longest: usize) -> String {
        (0..random.usize(..=longest))
            .filter_map(|_| random.choice(['a', 'a', 'b', '€']))
            .collect()
    }

    #[test]
    fn a_text_is_found_across_pieces() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let [first, second, wanted] = [9, 9, 5].map(|longest| word(&mut random, longest));
            let expected = format!("{first}{second}").contains(&wanted);
            assert_eq!(
                contains(format_args!("{first}{second}"), &wanted),
                expected,
                "{first}{second} {wanted}"
            );
        }
    }

    #[test]
    fn a_long_text_is_cut_between_characters_and_marked() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let parts = [6, 6, 6].map(|longest| word(&mut random, longest));
            let mut text = TruncatingString::<12>::new();
            for part in &parts {
                text.add(part);
            }
            match parts.concat() {
                whole if whole.len() <= 12 => assert_eq!(text.as_str(), whole),
                whole => assert!(
                    text.remaining_capacity() < 3
                        && whole.starts_with(text.as_str().strip_suffix(ELLIPSIS).unwrap())
                ),
            }
        }
    }
}
