//! The launcher's own words. Each line starts with `launcher:`.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::Arc;

use rustix::termios::{OutputModes, tcgetattr};

use crate::journal::{Event, Listener};
use crate::outcome::Outcome;
use crate::relay::{Ending, is_in_foreground};
use crate::settings::Spec;

const CLEAR_LINE: &str = "\r\x1b[K";

/// How much the user wants to be told.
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

/// `text` with the prefix on each line.
fn lines(text: impl Display) -> String {
    text.to_string()
        .lines()
        .map(|line| format!("launcher: {line}\n"))
        .collect()
}

pub fn say(text: impl Display) {
    write(std::io::stderr(), &lines(text));
}

/// 127 is how a shell ends that has not found a command. Piped bytes stay as they are natively.
pub fn hint_at_missing_tool(outcome: &Outcome, spec: &Spec) {
    let has_tools = spec.files.has_userland() || spec.program.shell;
    if outcome.ending() == Ending::Exited(127) && !has_tools && std::io::stderr().is_terminal() {
        say("a command may be missing: the guest has none without -hostRoot, -root or -addFile");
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

/// The text for an event, if it is to be told.
pub fn describe(event: Event<'_>, verbosity: Verbosity) -> Option<String> {
    match event {
        Event::Notice(text) => Some(lines(text)),
        Event::Detail(text) if verbosity.details => Some(lines(text)),
        Event::Stage(name, time) if verbosity.stages => {
            let milliseconds = time.as_secs_f64() * 1e3;
            Some(lines(format_args!("stage {name}: {milliseconds:.1} ms")))
        }
        Event::Console(line) => Some(format!("{line}\n")),
        _ => None,
    }
}

/// Returns a listener that prints events to `stream`, and a progress line too if that is a
/// terminal.
pub fn listener<S>(verbosity: Verbosity, stream: S) -> Listener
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
