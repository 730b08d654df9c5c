//! Console 0 of a standalone init: stderr, without the lines that belong to the protocol.

use crate::boot::HANDOVER_LINE;

const MARKS: [&str; 4] = [
    sysinit::wire::EXIT_LINE,
    "SYSINIT_EXIT_CODE: ",
    "INIT_RC: ",
    "GO_PIDONETEST_RC: ",
];
/// A line that is longer than this is passed on before its end has come, but for a tail that could
/// hold a mark.
const HELD: usize = 64;

#[derive(Default)]
pub struct Scanner {
    line: Vec<u8>,
    /// A line end is passed on only with what follows it, since the one before the exit line is the
    /// protocol's.
    owes_blank_line: bool,
    is_midline: bool,
    lines_since_status: usize,
    pub has_started: bool,
    pub status: Option<u8>,
}

impl Scanner {
    /// Takes the console's next bytes, and gives those for stderr.
    pub fn scan(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut passed = Vec::new();
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.line.extend_from_slice(piece);
            if piece.ends_with(b"\n") {
                let line = std::mem::take(&mut self.line);
                self.end_line(
                    line.strip_suffix(b"\r\n")
                        .unwrap_or(&line[..line.len() - 1]),
                    &mut passed,
                );
                self.is_midline = false;
            } else if self.line.len() > HELD {
                let early: Vec<u8> = self.line.drain(..self.line.len() - HELD).collect();
                self.pass(&early, &mut passed);
                self.is_midline = true;
            }
        }
        passed
    }

    /// Whether nothing has followed the exit line.
    pub fn is_last(&self) -> bool {
        self.status.is_some() && self.lines_since_status == 0
    }

    /// The rest, after the console's last byte.
    pub fn finish(&mut self) -> Vec<u8> {
        let line = std::mem::take(&mut self.line);
        let mut passed = Vec::new();
        self.pass(&line, &mut passed);
        passed
    }

    fn pass(&mut self, text: &[u8], passed: &mut Vec<u8>) {
        if self.has_started {
            if self.owes_blank_line {
                passed.push(b'\n');
                self.owes_blank_line = false;
            }
            passed.extend_from_slice(text);
        }
    }

    fn end_line(&mut self, line: &[u8], passed: &mut Vec<u8>) {
        let has = |text: &str| memchr::memmem::find(line, text.as_bytes()).is_some();
        if !self.has_started {
            self.has_started = has(HANDOVER_LINE);
        } else if let Some((before, status)) = exit_line(line) {
            self.owes_blank_line = false;
            self.status = Some(status);
            self.lines_since_status = 0;
            self.pass(before, passed);
        } else if line.is_empty() && !self.is_midline {
            self.pass(b"", passed);
            self.owes_blank_line = true;
        } else if self.status.is_none() || !(line.starts_with(b"[") || has("reboot: ")) {
            // After the exit line, the kernel's words on shutting down are left out.
            self.lines_since_status += 1;
            self.pass(&[line, b"\n"].concat(), passed);
        }
    }
}

/// What precedes the mark, and the status. One that no process could have is a failure.
fn exit_line(line: &[u8]) -> Option<(&[u8], u8)> {
    // Only the end of a line is sure to be held, however its bytes arrive.
    MARKS.iter().find_map(|mark| {
        let at =
            memchr::memmem::rfind(line, mark.as_bytes()).filter(|at| line.len() - at < HELD)?;
        let number: i64 = str::from_utf8(&line[at + mark.len()..])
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
        for (mark, step) in MARKS.iter().zip([1, 3, 50, 1000]) {
            let long = "x".repeat(300);
            let text = format!(
                "boot\r\n{HANDOVER_LINE}\r\n{long}\r\n\r\nb\r\n\r\n\
                 {mark}7\r\n[ 1.0] reboot: Power down\r\n"
            );
            let mut scanner = Scanner::default();
            let passed: Vec<u8> = text
                .as_bytes()
                .chunks(step)
                .flat_map(|piece| scanner.scan(piece))
                .collect();
            assert_eq!(
                (String::from_utf8(passed).unwrap(), scanner.status),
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
