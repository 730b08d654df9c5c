//! Picking the kernel's reports of trouble, each with its trace, out of its other messages.

use serde::{Deserialize, Serialize};

use crate::warning::{KernelWarning, WarningKind};

/// A guest can warn without end, and these bound what is kept of it.
const MOST_WARNINGS: usize = 32;
const MOST_LINES: usize = 300;
/// Some reports have no last line. They are printed in one go, so a pause of this many seconds in
/// the kernel's own time ends them.
const PAUSE: f64 = 2.0;

/// How a message starts that opens a report. The first that fits counts. Only the start does, since
/// ordinary boot messages say things like `Spectre V2 : WARNING: ...`.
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

/// These open an oops, unless a line above has opened it already.
const OOPS: &[&str] = &[
    "Oops",
    "Internal error: ",
    "general protection fault",
    "divide error: ",
];

/// What a snapshot keeps of its boot's warnings.
#[derive(Default, Serialize, Deserialize)]
pub struct CollectedWarnings {
    kept: Vec<KernelWarning>,
    /// How many more there were.
    dropped: usize,
}

#[derive(Default)]
pub struct WarningParser {
    found: CollectedWarnings,
    state: State,
    /// The time of the last line.
    time: Option<f64>,
}

#[derive(Default)]
enum State {
    #[default]
    Between,
    /// These lines have followed `cut here`, and a title should follow them.
    Announced(Vec<String>),
    /// Lines belong to the last warning.
    Inside,
    /// Lines belong to a warning that was dropped.
    Skipping,
}

impl WarningParser {
    /// Starts from those of the boot that a snapshot was made of.
    pub fn inherit(&mut self, found: CollectedWarnings) {
        self.found = found;
    }

    pub fn found(&self) -> &CollectedWarnings {
        &self.found
    }

    pub fn all(&self) -> &[KernelWarning] {
        &self.found.kept
    }

    pub fn dropped(&self) -> usize {
        self.found.dropped
    }

    pub fn take_line(&mut self, line: &str) {
        let Line { time, message } = Line::parse(line);
        if let (Some(now), Some(before)) = (time, self.time)
            && now - before > PAUSE
        {
            self.state = State::Between;
        }
        self.time = time.or(self.time);

        if message.starts_with("------------[ cut here ]") {
            self.state = State::Announced(Vec::new());
        } else if let Some(kind) = self.opened_by(message) {
            self.open(kind, message);
        }
        match &mut self.state {
            State::Announced(lines) if lines.len() < MOST_LINES => lines.push(line.into()),
            State::Inside => self.add(line, message),
            _ => {}
        }
    }

    fn opened_by(&self, message: &str) -> Option<WarningKind> {
        if let Some((_, kind)) = TITLES.iter().find(|(start, _)| message.starts_with(start)) {
            return Some(*kind);
        }
        let is_in_oops = matches!(self.state, State::Inside)
            && self
                .found
                .kept
                .last()
                .is_some_and(|last| last.kind == WarningKind::Bug);
        (!is_in_oops && OOPS.iter().any(|start| message.starts_with(start)))
            .then_some(WarningKind::Bug)
    }

    fn open(&mut self, kind: WarningKind, title: &str) {
        if self.found.kept.len() == MOST_WARNINGS {
            self.found.dropped += 1;
            self.state = State::Skipping;
            return;
        }
        let lines = match std::mem::replace(&mut self.state, State::Inside) {
            State::Announced(lines) => lines,
            _ => Vec::new(),
        };
        self.found.kept.push(KernelWarning {
            kind,
            title: title.into(),
            lines,
        });
    }

    fn add(&mut self, line: &str, message: &str) {
        let Some(warning) = self.found.kept.last_mut() else {
            return;
        };
        warning.lines.push(line.into());
        if is_last_line(message, warning) || warning.lines.len() >= MOST_LINES {
            self.state = State::Between;
        }
    }
}

fn is_last_line(message: &str, warning: &KernelWarning) -> bool {
    let is_own_end = match warning.kind {
        WarningKind::Kasan | WarningKind::Ubsan => message.starts_with("=========="),
        // Of its several traces, this one comes last.
        WarningKind::Lockdep => {
            let is_heading = |line: &String| line.ends_with("stack backtrace:");
            message.ends_with("</TASK>") && warning.lines.iter().any(is_heading)
        }
        _ => false,
    };
    is_own_end || message.starts_with("---[ end ")
}

/// A line such as `[    1.234567][    T1] message`. Both brackets depend on the kernel's options.
struct Line<'a> {
    time: Option<f64>,
    message: &'a str,
}

impl<'a> Line<'a> {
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
                .all(|warning| warning.lines.len() == MOST_LINES)
        );
    }
}
