//! Finding the kernel's warnings, oopses and similar reports, with their stack traces, among its
//! console messages.

use serde::{Deserialize, Serialize};

use crate::warning::{KernelWarning, WarningKind};

/// The most warnings that are kept, since a guest can warn endlessly. Further warnings are only
/// counted.
const MAX_WARNINGS: usize = 32;
/// The most lines that are kept of one warning.
const MAX_LINES: usize = 300;
/// A gap of more than this many seconds between two console timestamps ends a kernel report. Some
/// reports have no closing line, but the kernel prints each report all at once.
const MAX_GAP_SECONDS: f64 = 2.0;

/// The prefixes of the console messages that begin a kernel report, each with the report's kind.
/// The first matching prefix wins. A prefix must be at the very start of the message, because
/// ordinary boot messages include text such as `Spectre V2 : WARNING: ...`.
const TITLES: &[(&str, WarningKind)] = &[
    ("WARNING: possible ", WarningKind::Lockdep),
    ("WARNING: inconsistent lock state", WarningKind::Lockdep),
    ("WARNING: suspicious RCU usage", WarningKind::Lockdep),
    ("WARNING: bad unlock balance", WarningKind::Lockdep),
    ("WARNING: bad contention", WarningKind::Lockdep),
    ("WARNING: held lock freed", WarningKind::Lockdep),
    ("WARNING: lock held when returning", WarningKind::Lockdep),
    ("WARNING: Nested lock", WarningKind::Lockdep),
    ("WARNING: HARDIRQ-", WarningKind::Lockdep),
    ("WARNING: SOFTIRQ-", WarningKind::Lockdep),
    ("[ BUG: Invalid wait context ]", WarningKind::Lockdep),
    (
        "INFO: trying to register non-static key",
        WarningKind::Lockdep,
    ),
    ("WARNING: ", WarningKind::Warning),
    ("BUG: KASAN: ", WarningKind::Kasan),
    ("UBSAN: ", WarningKind::Ubsan),
    ("rcu: INFO: ", WarningKind::RcuStall),
    ("INFO: rcu_", WarningKind::RcuStall),
    ("INFO: task ", WarningKind::HungTask),
    ("watchdog: BUG: soft lockup", WarningKind::Lockup),
    (
        "watchdog: Watchdog detected hard LOCKUP",
        WarningKind::Lockup,
    ),
    (
        "NMI watchdog: Watchdog detected hard LOCKUP",
        WarningKind::Lockup,
    ),
    ("BUG: ", WarningKind::Bug),
    ("kernel BUG at ", WarningKind::Bug),
    ("Unable to handle kernel ", WarningKind::Bug),
];

/// The prefixes of the console messages that begin an oops. If an oops is already being collected,
/// such a message continues that oops instead.
const OOPS: &[&str] = &[
    "Oops",
    "Internal error: ",
    "general protection fault",
    "divide error: ",
];

/// The warnings that one guest's kernel has printed. A snapshot stores this value, to preserve the
/// warnings from the boot.
#[derive(Default, Serialize, Deserialize)]
pub struct CollectedWarnings {
    kept: Vec<KernelWarning>,
    /// The number of further warnings that were counted but not kept.
    dropped: usize,
}

/// A state machine that collects kernel warnings from console lines.
#[derive(Default)]
pub struct WarningParser {
    collected: CollectedWarnings,
    state: ParserState,
    /// The most recent kernel timestamp, in seconds.
    time: Option<f64>,
}

/// Whether the console parser is currently inside a kernel report, such as a warning with its stack
/// trace, or between two reports.
#[derive(Default)]
enum ParserState {
    /// No report is in progress.
    #[default]
    Between,
    /// The kernel has printed `cut here` and then these lines, but no title yet.
    Announced(Vec<String>),
    /// New lines belong to the most recent warning.
    Inside,
    /// New lines belong to a warning that is not kept, because there are too many.
    Skipping,
}

impl WarningParser {
    /// Initialises the parser for a guest that is restored from a snapshot. `collected` holds the
    /// warnings that the kernel printed before the snapshot was saved.
    pub fn inherit(&mut self, collected: CollectedWarnings) {
        self.collected = collected;
    }

    pub fn collected(&self) -> &CollectedWarnings {
        &self.collected
    }

    pub fn all(&self) -> &[KernelWarning] {
        &self.collected.kept
    }

    pub fn dropped(&self) -> usize {
        self.collected.dropped
    }

    pub fn take_line(&mut self, line: &str) {
        let ConsoleLine { time, message } = ConsoleLine::parse(line);
        if let (Some(now), Some(before)) = (time, self.time)
            && now - before > MAX_GAP_SECONDS
        {
            self.state = ParserState::Between;
        }
        self.time = time.or(self.time);

        if message.starts_with("------------[ cut here ]") {
            self.state = ParserState::Announced(Vec::new());
        } else if let Some(kind) = self.opened_by(message) {
            self.open(kind, message);
        }
        match &mut self.state {
            ParserState::Announced(lines) if lines.len() < MAX_LINES => lines.push(line.into()),
            ParserState::Inside => self.add(line, message),
            _ => {}
        }
    }

    /// Returns the kind of report that `message` begins, if it begins one.
    fn opened_by(&self, message: &str) -> Option<WarningKind> {
        if let Some((_, kind)) = TITLES.iter().find(|(start, _)| message.starts_with(start)) {
            return Some(*kind);
        }
        let is_in_oops = matches!(self.state, ParserState::Inside)
            && self
                .collected
                .kept
                .last()
                .is_some_and(|last| last.kind == WarningKind::Bug);
        (!is_in_oops && OOPS.iter().any(|start| message.starts_with(start)))
            .then_some(WarningKind::Bug)
    }

    fn open(&mut self, kind: WarningKind, title: &str) {
        if self.collected.kept.len() == MAX_WARNINGS {
            self.collected.dropped += 1;
            self.state = ParserState::Skipping;
            return;
        }
        let lines = match std::mem::replace(&mut self.state, ParserState::Inside) {
            ParserState::Announced(lines) => lines,
            _ => Vec::new(),
        };
        self.collected.kept.push(KernelWarning {
            kind,
            title: title.into(),
            lines,
        });
    }

    fn add(&mut self, line: &str, message: &str) {
        let Some(warning) = self.collected.kept.last_mut() else {
            return;
        };
        warning.lines.push(line.into());
        if is_last_line(message, warning) || warning.lines.len() >= MAX_LINES {
            self.state = ParserState::Between;
        }
    }
}

/// Returns whether `message` is the closing line of `warning`.
fn is_last_line(message: &str, warning: &KernelWarning) -> bool {
    let is_own_end = match warning.kind {
        WarningKind::Kasan | WarningKind::Ubsan => message.starts_with("=========="),
        // A lockdep report has several stack traces, and the one under this heading is the last.
        WarningKind::Lockdep => {
            let is_heading = |line: &String| line.ends_with("stack backtrace:");
            message.ends_with("</TASK>") && warning.lines.iter().any(is_heading)
        }
        _ => false,
    };
    is_own_end || message.starts_with("---[ end ")
}

/// A console line such as `[    1.234567][    T1] message`. Whether each bracket is present depends
/// on the kernel's configuration.
struct ConsoleLine<'a> {
    time: Option<f64>,
    message: &'a str,
}

impl<'a> ConsoleLine<'a> {
    fn parse(line: &'a str) -> Self {
        let mut parsed = Self {
            time: None,
            message: line,
        };
        while let Some((inside, rest)) = parsed
            .message
            .strip_prefix('[')
            .and_then(|rest| rest.split_once(']'))
        {
            let inside = inside.trim();
            let is_caller = inside
                .strip_prefix(['T', 'C'])
                .is_some_and(|number| number.parse::<u32>().is_ok());
            if let Ok(time) = inside.parse() {
                parsed.time = Some(time);
            } else if !is_caller {
                break;
            }
            parsed.message = rest;
        }
        parsed.message = parsed.message.strip_prefix(' ').unwrap_or(parsed.message);
        parsed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> WarningParser {
        let mut warnings = WarningParser::default();
        for line in text.lines() {
            warnings.take_line(line);
        }
        warnings
    }

    fn shapes(text: &str) -> Vec<(WarningKind, usize)> {
        read(text)
            .all()
            .iter()
            .map(|warning| (warning.kind, warning.lines.len()))
            .collect()
    }

    #[test]
    fn a_warning_runs_from_its_cut_line_to_the_end_of_its_trace() {
        let text = "[    1.0] ordinary\n\
            [    1.1] ------------[ cut here ]------------\n\
            [    1.1] the reason\n\
            [    1.1][   T55] WARNING: CPU: 0 PID: 55 at a.c:1\n\
            [    1.2] Call Trace:\n\
            [    1.2] ---[ end trace 0000000000000000 ]---\n\
            [    1.3] ordinary";
        assert_eq!(shapes(text), [(WarningKind::Warning, 5)]);
        assert_eq!(
            read(text).all()[0].title,
            "WARNING: CPU: 0 PID: 55 at a.c:1"
        );
    }

    #[test]
    fn each_kind_is_told_apart_and_ends_at_its_frame_or_at_a_pause() {
        let text = "[ 1.0] ==================\n\
            [ 1.0] BUG: KASAN: slab-use-after-free in f\n\
            [ 1.0] Call Trace:\n\
            [ 1.0] ==================\n\
            [ 1.0] ordinary\n\
            [ 2.0] WARNING: possible circular locking dependency detected\n\
            [ 2.0] ------------------\n\
            [ 2.1] stack backtrace:\n\
            [ 9.0] ordinary\n\
            [ 9.0] BUG: kernel NULL pointer dereference\n\
            [ 9.0] Oops: 0000 [#1]\n\
            UBSAN: shift-out-of-bounds in a.c:1:1";
        let kinds = [
            (WarningKind::Kasan, 3),
            (WarningKind::Lockdep, 3),
            (WarningKind::Bug, 2),
            (WarningKind::Ubsan, 1),
        ];
        assert_eq!(shapes(text), kinds);
    }

    #[test]
    fn ordinary_messages_that_say_warning_are_none() {
        let text = "[    0.1] Spectre V2 : WARNING: Unprivileged eBPF is enabled\n\
            [    0.2] RETBleed: WARNING: Spectre v2 mitigation leaves CPU vulnerable\n\
            [    0.3] [Firmware Bug]: TSC doesn't count with P0 frequency!\n\
            [    0.4] DEBUG: nothing";
        assert_eq!(shapes(text), []);
    }

    #[test]
    fn endless_warnings_are_counted_and_not_kept() {
        let warnings = read(&format!("WARNING: a\n{}", "trace\n".repeat(1000)).repeat(100));
        assert_eq!((warnings.all().len(), warnings.dropped()), (32, 68));
        assert!(
            warnings
                .all()
                .iter()
                .all(|warning| warning.lines.len() == MAX_LINES)
        );
    }
}
