//! The `launcher` command's control flow, from its arguments to its exit status.

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;

use super::false_pass::refuse_pass_without_tests;
use super::print::{self, Verbosity};
use super::report::{self, CommandReport};
use super::shell::{self, ShellSession};
use super::{check, matrix};
use crate::api::{Guest, Running};
use crate::cache::Cache;
use crate::destination::{ResultFile, check_destinations};
use crate::error::Result;
use crate::inspect::runner::cargo;
use crate::journal::Journal;
use crate::outcome::Outcome;
use crate::settings::{self, Spec};
use crate::{boot, pack};

/// Runs the command with the arguments that follow its name, and returns its exit status.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let arguments = arguments.into_iter().collect();
    match std::panic::catch_unwind(|| dispatch(arguments)) {
        Ok(Ok(status)) => status,
        Ok(Err(error)) => {
            print::message(&error);
            error.status()
        }
        // The launcher has panicked. Exit with 255, because a panic's usual status, 101, would be
        // mistaken for a failed Rust test in the guest.
        Err(_) => 255,
    }
}

fn dispatch(arguments: Vec<OsString>) -> Result<u8> {
    let (mut spec, settings) = settings::gather(arguments, cargo::package_of)?;
    if spec.command.help {
        print_to_stdout(&settings::help());
        return refuse_pass_without_tests("-help", &spec.program).map(|()| 0);
    }
    if spec.command.version {
        print_to_stdout(concat!("launcher ", env!("CARGO_PKG_VERSION"), "\n"));
        return refuse_pass_without_tests("-version", &spec.program).map(|()| 0);
    }
    if !spec.command.check {
        // Check that no output file, such as the file that `-report` names, would overwrite one of
        // the run's input files. This must happen before the run starts, because the report is
        // written even if the run is refused.
        check_destinations(&spec)?;
    }
    if spec.command.clean {
        boot::dismiss_standby_guests(&Cache::directory(None)?);
        Cache::clean(None)?;
        if spec.program.path.is_none() && !spec.command.check && !spec.program.shell {
            return Ok(0);
        }
    }
    if spec.program.shell && shell::is_nextest_listing(&spec.program) {
        spec.program.shell = false;
    }
    let is_for_one_kernel = spec.command.check || matrix::is_listing(&spec.program);
    if is_for_one_kernel && spec.command.pack.is_none() && !spec.command.matrix.is_empty() {
        spec.kernel.source = Some(spec.command.matrix.remove(0));
        spec.command.matrix.clear();
    }
    let journal = Journal::new(Some(print::listener(
        Verbosity::of(&spec),
        std::io::stderr(),
    )));
    if spec.command.check {
        let diagnosis = match &spec.command.pack {
            Some(path) => check::check_packing(&spec, path, &settings, &journal),
            None => check::check(&spec, &settings, &journal),
        };
        print_to_stdout(&diagnosis.text);
        if !diagnosis.can_start {
            return Ok(1);
        }
        return refuse_pass_without_tests("-check", &spec.program).map(|()| 0);
    }

    let destination = match &spec.command.report {
        Some(path) => Some(ResultFile::open("write the report", path)?),
        None => None,
    };
    let report = if let Some(path) = &spec.command.pack {
        pack(&spec, path, &journal)
    } else if spec.command.matrix.is_empty() {
        run(&spec, &journal)
    } else {
        matrix::run(&spec)?
    };
    if let Some(destination) = destination {
        let text = format!("{:#}\n", report.json);
        destination.write(|mut file| file.write_all(text.as_bytes()))?;
    }
    Ok(report.status)
}

/// Runs the program in one guest, through the library's [`Guest`].
fn run(spec: &Spec, journal: &Journal) -> CommandReport {
    let mut guest = Guest::from_spec(spec.clone());
    let result = if spec.program.shell {
        run_shell(&mut guest, spec, journal)
    } else {
        guest.spawn_with(journal.clone()).and_then(Running::wait)
    };
    match &result {
        Ok(outcome) => print::hint_at_missing_tool(outcome, spec),
        Err(error) => print::message(error),
    }
    report::of_run(&result, &journal.facts(), spec)
}

/// Implements `-shell`: runs a shell in the guest, in place of the user's program.
fn run_shell(guest: &mut Guest, spec: &Spec, journal: &Journal) -> Result<Outcome> {
    let session = ShellSession::open(&spec.program)?;
    session.connect(guest)?;
    // If the shell runs on `/dev/tty`, print the launcher's messages there too. `go test` holds
    // stderr back until the end, but the shell's user needs to see the messages at once.
    let journal = match session.terminal()? {
        Some(tty) => journal.with_listener(print::listener(Verbosity::of(spec), tty)),
        None => journal.clone(),
    };
    let outcome = guest.spawn_with(journal.clone())?.wait()?;
    let has_forwarded_stdin = journal.facts().has_forwarded_stdin;
    session.judge(outcome, has_forwarded_stdin)
}

fn pack(spec: &Spec, path: &Path, journal: &Journal) -> CommandReport {
    let result = pack::write(spec, path, journal)
        .and_then(|()| refuse_pass_without_tests("-pack", &spec.program));
    if let Err(error) = &result {
        print::message(error);
    }
    report::of_pack(&result, &journal.facts())
}

fn print_to_stdout(text: &str) {
    let _ = std::io::stdout().write_all(text.as_bytes());
}
