//! Parses the first console of a `-standalone` guest, in which the user's program is itself the
//! init. That console carries the program's stderr, mixed with marker lines for the launcher. The
//! *exit line* is the marker line that reports the exit status.

use crate::boot::HANDOVER_LINE;

/// The prefixes of the console line with which an init reports its exit status. The first is
/// sysinit's, and the others come from the older tools that sysinit replaces.
const EXIT_MARKERS: [&str; 4] = [
    sysinit::wire::EXIT_LINE,
    "SYSINIT_EXIT_CODE: ",
    "INIT_RC: ",
    "GO_PIDONETEST_RC: ",
];
/// The number of bytes at the end of an unfinished console line that are buffered, because they
/// could be part of the init's report of its exit status. Earlier bytes of the line are written to
/// stderr at once.
const HELD_BACK_BYTES: usize = 64;

/// A streaming parser for the console of a `-standalone` guest. It extracts the line in which the
/// init reports its exit status, and returns all other output for the host's stderr.
#[derive(Default)]
pub struct ExitLineScanner {
    line: Vec<u8>,
    /// Whether a blank line is being held back. An init prints a blank line before the line with
    /// its exit status, so a blank line is written to stderr only when ordinary output follows it.
    has_pending_blank_line: bool,
    /// Whether the start of the current line has already been returned for writing to stderr.
    is_midline: bool,
    lines_since_status: usize,
    /// Whether the console has shown the line that announces the start of the user's init. All
    /// earlier lines are boot messages, and are dropped.
    pub has_started: bool,
    /// The exit status that the init has reported. If it reported several, this is the last.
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

    /// Returns whether the init has reported its exit status, and has printed nothing since.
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
            // This is ordinary output. The condition above excludes the kernel's shutdown messages,
            // which follow the exit status.
            self.lines_since_status += 1;
            self.emit(&[line, b"\n"].concat(), output);
        }
    }
}

/// Parses a line that reports an exit status, such as `INIT_RC: 3`. Returns the text before the
/// marker, and the status. A status outside 0 to 255 becomes 255, so that it cannot wrap around to
/// 0.
fn exit_line(line: &[u8]) -> Option<(&[u8], u8)> {
    // The result must not depend on how the line was split across reads. Only the last
    // `HELD_BACK_BYTES` of a line are buffered, and earlier bytes may already have been printed. So
    // ignore a marker that starts earlier.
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
