//! The kernel's console: its tail explains a failure, and its lines may tell of trouble. It never
//! gives a pass.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use super::warnings::WarningParser;
use crate::error::{Context, Result, clone_io_error, printable};
use crate::journal::{Event, Journal};
use crate::settings::ConsoleSpec;
use crate::warning::KernelWarning;

const LINE_BYTES: usize = 1024;
const TAIL_LINES: usize = 200;
const QUOTED_LINES: usize = 30;
const OUT_OF_MEMORY: [&str; 3] = [
    "Out of memory",
    "deadlocked on memory",
    "Initramfs unpacking failed: write error",
];

pub struct KernelConsole {
    journal: Journal,
    is_shown: bool,
    log: Option<Log>,
    /// The line that has begun.
    line: Vec<u8>,
    tail: VecDeque<String>,
    /// The line of the first panic, after those that led up to it.
    panic: Option<Vec<String>>,
    pub warnings: WarningParser,
    pub ran_out_of_memory: bool,
    /// What the kernel said it was doing when it stopped.
    pub stopped: Option<&'static str>,
    pub bytes: u64,
}

/// The file of `-kernelLog`.
struct Log {
    path: PathBuf,
    file: File,
    failure: Option<io::Error>,
}

impl KernelConsole {
    pub fn new(spec: &ConsoleSpec, journal: &Journal) -> Result<Self> {
        let mut console = Self::hidden(journal);
        console.is_shown = spec.verbose;
        if let Some(path) = &spec.log {
            let file = File::create(path).context("write", path.display())?;
            console.log = Some(Log {
                path: path.clone(),
                file,
                failure: None,
            });
        }
        Ok(console)
    }

    /// The console of a boot that is not the user's.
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

    pub fn feed(&mut self, bytes: &[u8]) {
        self.bytes += bytes.len() as u64;
        self.save(bytes);
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.line
                .extend(piece.iter().take(LINE_BYTES - self.line.len()));
            if piece.ends_with(b"\n") {
                self.end_line();
            }
        }
    }

    /// Shows and saves what the kernel logged before the snapshot.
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

    /// Whether all of the console reached `-kernelLog`.
    pub fn check_log_written(&self) -> Result<()> {
        match &self.log {
            Some(Log {
                path,
                failure: Some(cause),
                ..
            }) => Err(clone_io_error(cause)).context("write", path.display()),
            _ => Ok(()),
        }
    }

    fn show(&self, line: &str) {
        if self.is_shown {
            self.journal.tell(Event::Console(line));
        }
    }

    pub fn end_line(&mut self) {
        let line = printable(without_level(&String::from_utf8_lossy(&self.line)));
        self.line.clear();
        if line.is_empty() {
            return;
        }
        self.show(&line);
        self.watch(&line);
        if self.tail.len() == TAIL_LINES {
            self.tail.pop_front();
        }
        self.tail.push_back(line);
    }

    fn watch(&mut self, line: &str) {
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
            // An oops is the usual cause, and its start says more than its end.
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

    /// Whether the kernel has said that it will not go on.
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

    /// The lines that best explain a failure.
    pub fn explanation(&self) -> String {
        match &self.panic {
            Some(lines) => lines.join("\n"),
            None => self.last(QUOTED_LINES).join("\n"),
        }
    }

    /// The last lines, without the init's own.
    pub fn kernel_lines(&self) -> String {
        let mut lines = self.last(QUOTED_LINES / 2);
        lines.retain(|line| {
            !line.starts_with("sysinit: ") && !line.starts_with(sysinit::wire::EXIT_LINE)
        });
        lines.join("\n")
    }

    /// The message of an init that failed before it had a channel.
    pub fn init_failure(&self) -> Option<&str> {
        self.tail
            .iter()
            .find_map(|line| Some(line.split_once("sysinit: step ")?.1))
    }
}

/// Takes a mark such as `<4>` off the start.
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
