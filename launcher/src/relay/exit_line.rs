//! Parses console 0 of a standalone init. That console carries the init's stderr, mixed with the
//! lines of the console protocol, such as the one with the exit status.

use crate::boot::HANDOVER_LINE;

/// The prefixes of an exit line: sysinit's own, and those of the tools that it replaces.
const EXIT_MARKERS: [&str; 4] = [
    sysinit::wire::EXIT_LINE,
    "SYSINIT_EXIT_CODE: ",
    "INIT_RC: ",
    "GO_PIDONETEST_RC: ",
];
/// The number of bytes of an unfinished line that are held back, because they could be part of an
/// exit line. Earlier bytes of the line are passed on at once.
const HELD_BACK_BYTES: usize = 64;

/// Finds the exit line in a standalone init's console, and passes the other output on.
#[derive(Default)]
pub struct ExitLineScanner {
    line: Vec<u8>,
    /// Whether a blank line is being held back. The protocol prints one before the exit line, so a
    /// blank line is passed on only when other output follows it.
    has_pending_blank_line: bool,
    /// Whether the start of the current line has already been passed on.
    is_midline: bool,
    lines_since_status: usize,
    /// Whether the init has taken over. The boot messages before that are dropped.
    pub has_started: bool,
    /// The status from the latest exit line.
    pub status: Option<u8>,
}

impl ExitLineScanner {
    /// Consumes the console's next bytes, and returns those that belong on stderr.
    pub fn scan(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut output = Vec::new();
        for chunk in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.line.extend_from_slice(chunk);
            if chunk.ends_with(b"\n") {
                let line = std::mem::take(&mut self.line);
                self.end_line(
                    line.strip_suffix(b"\r\n")
                        .unwrap_or(&line[..line.len() - 1]),
                    &mut output,
                );
                self.is_midline = false;
            } else if self.line.len() > HELD_BACK_BYTES {
                let early: Vec<u8> = self
                    .line
                    .drain(..self.line.len() - HELD_BACK_BYTES)
                    .collect();
                self.emit(&early, &mut output);
                self.is_midline = true;
            }
        }
        output
    }

    /// Returns whether an exit line was seen, and no output has followed it.
    pub fn ends_with_exit_line(&self) -> bool {
        self.status.is_some() && self.lines_since_status == 0
    }

    /// Returns the bytes that are still held back. Call it after the console's last byte.
    pub fn finish(&mut self) -> Vec<u8> {
        let line = std::mem::take(&mut self.line);
        let mut output = Vec::new();
        self.emit(&line, &mut output);
        output
    }

    fn emit(&mut self, text: &[u8], output: &mut Vec<u8>) {
        if self.has_started {
            if self.has_pending_blank_line {
                output.push(b'\n');
                self.has_pending_blank_line = false;
            }
            output.extend_from_slice(text);
        }
    }

    fn end_line(&mut self, line: &[u8], output: &mut Vec<u8>) {
        let has = |text: &str| memchr::memmem::find(line, text.as_bytes()).is_some();
        if !self.has_started {
            self.has_started = has(HANDOVER_LINE);
        } else if let Some((before, status)) = exit_line(line) {
            self.has_pending_blank_line = false;
            self.status = Some(status);
            self.lines_since_status = 0;
            self.emit(before, output);
        } else if line.is_empty() && !self.is_midline {
            self.emit(b"", output);
            self.has_pending_blank_line = true;
        } else if self.status.is_none() || !(line.starts_with(b"[") || has("reboot: ")) {
            // After the exit line, the kernel's shutdown messages are dropped.
            self.lines_since_status += 1;
            self.emit(&[line, b"\n"].concat(), output);
        }
    }
}

/// Parses an exit line into the text before its marker and the status. A status outside 0 to 255
/// becomes 255, so it cannot wrap around to a success.
fn exit_line(line: &[u8]) -> Option<(&[u8], u8)> {
    // A marker counts only near the end of the line. Earlier bytes may have been passed on already,
    // and the result must not depend on how the bytes were split into reads.
    EXIT_MARKERS.iter().find_map(|marker| {
        let at = memchr::memmem::rfind(line, marker.as_bytes())
            .filter(|at| line.len() - at < HELD_BACK_BYTES)?;
        let number: i64 = str::from_utf8(&line[at + marker.len()..])
            .ok()?
            .trim()
            .parse()
            .ok()?;
        Some((&line[..at], u8::try_from(number).unwrap_or(255)))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_mark_is_found_however_the_bytes_arrive() {
        for (marker, step) in EXIT_MARKERS.iter().zip([1, 3, 50, 1000]) {
            let long = "x".repeat(300);
            let text = format!(
                "boot\r\n{HANDOVER_LINE}\r\n{long}\r\n\r\nb\r\n\r\n\
                 {marker}7\r\n[ 1.0] reboot: Power down\r\n"
            );
            let mut scanner = ExitLineScanner::default();
            let output: Vec<u8> = text
                .as_bytes()
                .chunks(step)
                .flat_map(|chunk| scanner.scan(chunk))
                .collect();
            assert_eq!(
                (String::from_utf8(output).unwrap(), scanner.status),
                (format!("{long}\n\nb\n"), Some(7))
            );
        }
    }

    #[test]
    fn a_mark_that_is_far_from_the_line_end_never_counts() {
        assert_eq!(exit_line(format!("INIT_RC: {:80}", 0).as_bytes()), None);
    }

    #[test]
    fn a_status_past_a_byte_is_never_a_pass() {
        assert_eq!(
            [b"INIT_RC: 256", b"INIT_RC:  -1"].map(|line| exit_line(line).unwrap().1),
            [255, 255]
        );
    }
}
