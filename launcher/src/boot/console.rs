//! Collecting the console output of the guest's kernel. The last lines are quoted to explain a
//! failure, and all lines are scanned for kernel warnings. Console text is never taken as proof
//! that a run has succeeded.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use super::warnings::WarningParser;
use crate::error::{Context, Result, clone_io_error, printable};
use crate::journal::{Event, Journal};
use crate::settings::ConsoleSpec;
use crate::warning::KernelWarning;

/// Longer lines are truncated to this many bytes.
const MAX_LINE_BYTES: usize = 1024;
/// How many of the most recent lines are kept.
const TAIL_LINES: usize = 200;
/// How many lines an error message quotes.
const QUOTED_LINES: usize = 30;
/// The phrases by which the kernel reports that it has run out of memory.
const OUT_OF_MEMORY: [&str; 3] = [
    "Out of memory",
    "deadlocked on memory",
    "Initramfs unpacking failed: write error",
];

/// Parses the guest kernel's console output, passes it on to `-verbose` and `-kernelLog`, and keeps
/// what is needed to explain a failure.
pub struct KernelConsole {
    journal: Journal,
    /// Whether each line is shown to the user through `journal`, as `-verbose` requests.
    is_shown: bool,
    log: Option<KernelLogFile>,
    /// The start of a line whose newline has not arrived yet.
    line: Vec<u8>,
    /// The most recent complete lines.
    tail: VecDeque<String>,
    /// The lines that led up to the first kernel panic, and the panic message itself.
    panic: Option<Vec<String>>,
    pub warnings: WarningParser,
    pub ran_out_of_memory: bool,
    /// How the kernel has announced its stop: "rebooted", "powered off" or "halted".
    pub stopped: Option<&'static str>,
    /// The number of bytes that the kernel has printed.
    pub bytes: u64,
}

/// The file that `-kernelLog` names.
struct KernelLogFile {
    path: PathBuf,
    file: File,
    /// The first write error. Nothing more is written after it.
    failure: Option<io::Error>,
}

impl KernelConsole {
    pub fn new(spec: &ConsoleSpec, journal: &Journal) -> Result<Self> {
        let mut console = Self::hidden(journal);
        console.is_shown = spec.verbose;
        if let Some(path) = &spec.log {
            let file = File::create(path).context("write", path.display())?;
            console.log = Some(KernelLogFile {
                path: path.clone(),
                file,
                failure: None,
            });
        }
        Ok(console)
    }

    /// Returns a console whose output is neither shown nor logged. The boot that creates a snapshot
    /// uses such a console, for example.
    pub fn hidden(journal: &Journal) -> Self {
        Self {
            journal: journal.clone(),
            is_shown: false,
            log: None,
            line: Vec::new(),
            tail: VecDeque::new(),
            panic: None,
            warnings: WarningParser::default(),
            ran_out_of_memory: false,
            stopped: None,
            bytes: 0,
        }
    }

    /// Processes the next bytes of console output.
    pub fn feed(&mut self, bytes: &[u8]) {
        self.bytes += bytes.len() as u64;
        self.save(bytes);
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.line
                .extend(piece.iter().take(MAX_LINE_BYTES - self.line.len()));
            if piece.ends_with(b"\n") {
                self.end_line();
            }
        }
    }

    /// Shows and logs the messages that the kernel printed before the snapshot was saved.
    pub fn replay(&mut self, log: &[u8]) {
        for line in String::from_utf8_lossy(log).lines().map(without_level) {
            self.save(format!("{line}\n").as_bytes());
            self.show(&printable(line));
        }
    }

    fn save(&mut self, bytes: &[u8]) {
        if let Some(log) = &mut self.log
            && log.failure.is_none()
        {
            log.failure = log.file.write_all(bytes).err();
        }
    }

    /// Fails if any of the console output could not be written to the `-kernelLog` file.
    pub fn check_log_written(&self) -> Result<()> {
        match &self.log {
            Some(KernelLogFile {
                path,
                failure: Some(cause),
                ..
            }) => Err(clone_io_error(cause)).context("write", path.display()),
            _ => Ok(()),
        }
    }

    fn show(&self, line: &str) {
        if self.is_shown {
            self.journal.emit(Event::Console(line));
        }
    }

    /// Processes the bytes that are buffered in `self.line` as one complete line of console output.
    pub fn end_line(&mut self) {
        let line = printable(without_level(&String::from_utf8_lossy(&self.line)));
        self.line.clear();
        if line.is_empty() {
            return;
        }
        self.show(&line);
        self.scan_line(&line);
        if self.tail.len() == TAIL_LINES {
            self.tail.pop_front();
        }
        self.tail.push_back(line);
    }

    /// Looks for kernel warnings, a lack of memory, a shutdown or a panic in one line.
    fn scan_line(&mut self, line: &str) {
        self.warnings.take_line(line);
        self.ran_out_of_memory |= OUT_OF_MEMORY.iter().any(|sign| line.contains(sign));
        if line.contains("reboot: Restarting") {
            self.stopped = Some("rebooted");
        } else if line.contains("reboot: Power down") {
            self.stopped = Some("powered off");
        } else if line.contains("System halted") {
            self.stopped = Some("halted");
        }
        if self.panic.is_none() && line.contains("Kernel panic") {
            // Choose the lines to quote for the panic. If a recent warning or oops led up to it,
            // quote the first lines of that report, which say more than its last lines. Otherwise
            // quote the lines just before the panic.
            let before = self.last(QUOTED_LINES / 2);
            let is_recent =
                |warning: &&KernelWarning| before.iter().any(|line| warning.lines.contains(line));
            let mut lines = match self.warnings.all().last().filter(is_recent) {
                Some(warning) => warning.lines.iter().take(QUOTED_LINES).cloned().collect(),
                None => before,
            };
            if lines.last().is_none_or(|last| last != line) {
                lines.push(line.into());
            }
            self.panic = Some(lines);
        }
    }

    pub fn has_panicked(&self) -> bool {
        self.panic.is_some()
    }

    /// Returns whether the kernel has reported a panic, a reboot, a power-off or a halt.
    pub fn has_announced_stop(&self) -> bool {
        self.has_panicked() || self.stopped.is_some()
    }

    fn last(&self, count: usize) -> Vec<String> {
        self.tail
            .iter()
            .skip(self.tail.len().saturating_sub(count))
            .cloned()
            .collect()
    }

    /// Returns the lines that best explain a failure: those of a panic, or else the most recent
    /// lines.
    pub fn explanation(&self) -> String {
        match &self.panic {
            Some(lines) => lines.join("\n"),
            None => self.last(QUOTED_LINES).join("\n"),
        }
    }

    /// Returns the console's most recent lines, leaving out the lines that came from the guest's
    /// init rather than from the kernel.
    pub fn kernel_lines(&self) -> String {
        let mut lines = self.last(QUOTED_LINES / 2);
        lines.retain(|line| {
            !line.starts_with("sysinit: ") && !line.starts_with(sysinit::wire::EXIT_LINE)
        });
        lines.join("\n")
    }

    /// Returns the error that the guest's init printed on the console, if any. The init reports an
    /// error there if it fails before it has opened its serial port to the launcher.
    pub fn init_failure(&self) -> Option<&str> {
        self.tail
            .iter()
            .find_map(|line| Some(line.split_once("sysinit: step ")?.1))
    }
}

/// Removes a log level prefix such as `<4>` from `line`.
fn without_level(line: &str) -> &str {
    match line.strip_prefix('<').and_then(|rest| rest.split_once('>')) {
        Some((level, text)) if level.parse::<u16>().is_ok() => text,
        _ => line,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_is_explained_by_a_warning_only_if_that_led_up_to_it() {
        let explanation = |between: usize| {
            let mut console = KernelConsole::hidden(&Journal::new(None));
            console.feed(b"WARNING: first\n---[ end trace ]---\n");
            console.feed(&b"later\n".repeat(between));
            console.feed(b"Kernel panic - not syncing\n");
            console.explanation()
        };
        assert!(explanation(0).starts_with("WARNING: first"));
        assert!(explanation(50).starts_with("later"));
    }
}
