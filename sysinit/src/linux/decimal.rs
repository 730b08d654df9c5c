//! Formatting numbers as decimal text, without linking `core::fmt` into an init.

use super::bytes::AsBytes;

/// A number formatted as decimal digits. An init that uses this type instead of `write!` is several
/// KiB smaller.
///
/// ```
/// assert_eq!(sysinit::Decimal::new(42).as_bytes(), b"42");
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Decimal {
    digits: [u8; 10],
    /// The index of the first digit. The digits are right-aligned in `digits`.
    start: usize,
}

impl Decimal {
    /// Formats `number` in decimal.
    pub fn new(mut number: u32) -> Self {
        let mut digits = [0; _];
        let mut start = digits.len();
        for digit in digits.iter_mut().rev() {
            *digit = b'0' + (number % 10) as u8;
            number /= 10;
            start -= 1;
            if number == 0 {
                break;
            }
        }
        Self { digits, start }
    }

    /// Returns the digits as ASCII bytes.
    pub fn as_bytes(&self) -> &[u8] {
        self.digits.get(self.start..).unwrap_or_default()
    }
}

impl AsBytes for Decimal {
    fn as_text_bytes(&self) -> &[u8] {
        self.as_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_print_in_decimal() {
        assert_eq!(Decimal::new(0).as_bytes(), b"0");
        assert_eq!(Decimal::new(u32::MAX).as_bytes(), b"4294967295");
    }
}
