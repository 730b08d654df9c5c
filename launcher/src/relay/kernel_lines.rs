//! Removes the kernel's low-priority messages from the console of a `-standalone` guest. There the
//! user's program is itself the init, and its stderr shares a console with the kernel.
//!
//! The launcher lets the kernel print those messages in order to detect kernel warnings, but they
//! must not appear in the program's stderr. Each starts with a prefix such as `<4>[    1.234567]`.

/// The least urgent log level that is kept, which is `KERN_ERR`.
const MAX_KEPT_LEVEL: u32 = 3;
/// The pattern of the timestamp after the level: `9` matches a digit, and `_` a space or a digit.
const TIMESTAMP_PATTERN: &[u8] = b">[_____.999999]";
const LEVEL_DIGITS: usize = 4;

/// A streaming filter that drops the kernel's messages below error level from console output.
#[derive(Default)]
pub struct KernelMessageFilter {
    /// The bytes that are held back, because they may be the start of a kernel message's prefix.
    held: Vec<u8>,
    /// Whether the rest of the current line belongs to a dropped message.
    is_dropping: bool,
}

/// The result of matching console bytes against the prefix of a kernel message, such as
/// `<4>[    1.234567]`.
enum PrefixMatch {
    None,
    Partial,
    Complete { level: u32, time_at: usize },
}

impl KernelMessageFilter {
    /// Consumes the console's next bytes, and returns those that are kept.
    pub fn filter(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut kept = Vec::new();
        for &byte in bytes {
            if self.is_dropping {
                self.is_dropping = byte != b'\n';
                continue;
            }
            if byte == b'<' {
                kept.append(&mut self.held);
            }
            self.held.push(byte);
            match match_prefix(&self.held) {
                PrefixMatch::None => kept.append(&mut self.held),
                PrefixMatch::Partial => {}
                PrefixMatch::Complete { level, time_at } => {
                    self.is_dropping = level > MAX_KEPT_LEVEL;
                    if !self.is_dropping {
                        kept.extend_from_slice(&self.held[time_at..]);
                    }
                    self.held.clear();
                }
            }
        }
        kept
    }

    /// Returns the bytes that are still held back. Call it after the console's last byte.
    pub fn finish(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.held)
    }
}

fn match_prefix(text: &[u8]) -> PrefixMatch {
    let Some(rest) = text.strip_prefix(b"<") else {
        return PrefixMatch::None;
    };
    let digits = rest
        .iter()
        .take(LEVEL_DIGITS)
        .take_while(|byte| byte.is_ascii_digit())
        .count();
    let (number, time) = rest.split_at(digits);
    let matches = |(byte, wanted): (&u8, &u8)| match wanted {
        b'9' => byte.is_ascii_digit(),
        b'_' => byte.is_ascii_digit() || *byte == b' ',
        _ => byte == wanted,
    };
    if !time.iter().zip(TIMESTAMP_PATTERN).all(matches) || (digits == 0 && !time.is_empty()) {
        return PrefixMatch::None;
    }
    if time.len() < TIMESTAMP_PATTERN.len() {
        return PrefixMatch::Partial;
    }
    // The lowest three bits are the level, and the others are the syslog facility.
    let priority: u32 = String::from_utf8_lossy(number).parse().unwrap_or(0);
    PrefixMatch::Complete {
        level: priority & 7,
        time_at: "<>".len() + digits,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn low_priority_messages_are_dropped_and_errors_lose_their_level_however_the_bytes_arrive() {
        let text = "a<<4>[    1.000000] warning\r\nb <1> <12>[x\r\n\
            <14>[   10.000000] note\r\n<3>[    2.000000] error\r\n<4>[  ";
        for step in [1, 2, 7, 1000] {
            let mut lines = KernelMessageFilter::default();
            let mut kept: Vec<u8> = text
                .as_bytes()
                .chunks(step)
                .flat_map(|chunk| lines.filter(chunk))
                .collect();
            kept.extend(lines.finish());
            let expected = "a<b <1> <12>[x\r\n[    2.000000] error\r\n<4>[  ";
            assert_eq!(String::from_utf8(kept).unwrap(), expected);
        }
    }
}
