//! Prints the launcher's own messages. Each line starts with `launcher:`.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::Arc;

use rustix::termios::{OutputModes, tcgetattr};

use crate::journal::{Event, EventListener};
use crate::outcome::Outcome;
use crate::relay::{Ending, is_in_foreground};
use crate::settings::Spec;

const CLEAR_LINE: &str = "\r\x1b[K";

/// Which optional events are printed, according to `-verbose` and `-debug`.
#[derive(Clone, Copy)]
pub struct Verbosity {
    details: bool,
    stages: bool,
}

impl Verbosity {
    pub fn of(spec: &Spec) -> Self {
        Self {
            details: spec.console.verbose || spec.command.debug,
            stages: spec.command.debug,
        }
    }
}

/// Returns `text` with `launcher: ` before each line.
fn prefixed(text: impl Display) -> String {
    text.to_string()
        .lines()
        .map(|line| format!("launcher: {line}\n"))
        .collect()
}

/// Prints a message on stderr.
pub fn message(text: impl Display) {
    write(std::io::stderr(), &prefixed(text));
}

/// Prints a hint that the guest may lack a command, if the program exited with 127, a shell's
/// status for "command not found". The hint is printed only if stderr is a terminal, so that piped
/// stderr is the same as when the program runs directly on the host.
pub fn hint_at_missing_tool(outcome: &Outcome, spec: &Spec) {
    let has_tools = spec.files.has_userland() || spec.program.shell;
    if outcome.ending() == Ending::Exited(127) && !has_tools && std::io::stderr().is_terminal() {
        message(
            "a command may be missing: the guest has none without -hostRoot, -root or -addFile",
        );
    }
}

/// Writes `text` to `stream`. On a terminal in raw mode, each line also needs a carriage return.
fn write(mut stream: impl AsFd + Write, text: &str) {
    let is_raw =
        tcgetattr(&stream).is_ok_and(|mode| !mode.output_modes.contains(OutputModes::OPOST));
    let text = if is_raw {
        text.replace('\n', "\r\n")
    } else {
        text.into()
    };
    let _ = stream.write_all(text.as_bytes());
}

/// Returns the text to print for `event`, or `None` if it is not shown at this `verbosity`.
pub fn describe(event: Event<'_>, verbosity: Verbosity) -> Option<String> {
    match event {
        Event::Notice(text) => Some(prefixed(text)),
        Event::Detail(text) if verbosity.details => Some(prefixed(text)),
        Event::Stage(name, time) if verbosity.stages => {
            let milliseconds = time.as_secs_f64() * 1e3;
            Some(prefixed(format_args!("stage {name}: {milliseconds:.1} ms")))
        }
        Event::Console(line) => Some(format!("{line}\n")),
        _ => None,
    }
}

/// Returns a listener that prints the launcher's messages to `stream`. If `stream` is a terminal,
/// the listener also shows a progress line.
pub fn listener<S>(verbosity: Verbosity, stream: S) -> EventListener
where
    S: AsFd + Send + Sync + 'static,
    for<'a> &'a S: Write,
{
    let wants_progress = stream.as_fd().is_terminal() && !verbosity.details;
    Arc::new(move |event| {
        let shows_progress = || wants_progress && is_in_foreground(stream.as_fd());
        let text = match event {
            Event::Progress(text) if shows_progress() => {
                Some(format!("{CLEAR_LINE}launcher: {text} ..."))
            }
            Event::ProgressEnded if shows_progress() => Some(CLEAR_LINE.into()),
            event => describe(event, verbosity),
        };
        if let Some(text) = text {
            write(&stream, &text);
        }
    })
}
