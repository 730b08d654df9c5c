//! One run of a suite, as the host sees it. The notes are listed in sysinit's
//! `harness/platform/bare`.

use std::ffi::OsString;
use std::io;
use std::time::{Duration, Instant};

use serde_json::{Map, Value, json};

use super::notes::{Piece, Splitter};
use super::report::{Report, without_crate};
use super::{arguments, files};
use crate::arch::Arch;
use crate::error::{Context as _, Result, clone_io_error};
use crate::host::ScratchDir;
use crate::image::alarm::Alarm;
use crate::image::context::Context;
use crate::image::print::{say, write_fully};
use crate::image::run::{Ending, Handlers, IoAction, IoHandler, RunResult, Told, UserArguments};
use crate::qemu::option;

/// The file that gets what the guest writes to the debug console.
const DEBUGCON: &str = "debugcon";

/// It stands between the serial port and the user's handlers, or else stdout.
pub struct Follower {
    handlers: Handlers,
    scratch: ScratchDir,
    splitter: Splitter,
    alarm: Alarm,
    /// When the harness took over from the boot.
    begun: Option<Instant>,
    /// Whether stdout is for the records.
    is_json: bool,
    running: Option<RunningTest>,
    /// The records that came over the serial port.
    records: String,
    verdict: Option<Told>,
    has_restarted: bool,
    write_error: Option<io::Error>,
}

struct RunningTest {
    path: String,
    time_limit: Duration,
}

impl Follower {
    /// Has QEMU give `args` to the guest, and take its records.
    pub fn attach(context: &mut Context, args: &[OsString], handlers: Handlers) -> Result<Self> {
        let scratch = ScratchDir::new()?;
        let user = UserArguments::of(context).after_command(&context.settings);
        if context.arch() == Arch::Amd64 && !user.attach_debugcon() {
            let sink = option("file,id=records,path=", scratch.path().join(DEBUGCON), "");
            let console = "isa-debugcon,chardev=records";
            context.late_args.extend(["-chardev".into(), sink]);
            context.late_args.extend(["-device".into(), console.into()]);
        }
        let for_qemu = arguments::hand_over(args, context.arch(), scratch.path())?;
        context.late_args.extend(for_qemu);
        context.handled = true;
        Ok(Self {
            handlers,
            scratch,
            splitter: Splitter::default(),
            alarm: context.alarm.clone(),
            begun: None,
            is_json: false,
            running: None,
            records: String::new(),
            verdict: None,
            has_restarted: false,
            write_error: None,
        })
    }

    /// Completes the output of a suite that was cut short, saves its reports, and judges it.
    pub fn finish(mut self, context: &Context, result: RunResult) -> Result<RunResult> {
        let rest = self.splitter.finish();
        self.show(&rest);
        let mut records = self.whole_records();
        if self.verdict.is_none() {
            self.fail_running_test(&result, &mut records);
        }
        if self.is_json && self.handlers.is_empty() {
            write_fully(io::stdout(), records.as_bytes()).context("write", "the records")?;
        }
        if let Some(cause) = &self.write_error {
            return Err(clone_io_error(cause)).context("write", "the guest's output");
        }
        save_reports(context, &records);
        let reason = self.reason(&result);
        let verdict = self.verdict.unwrap_or(Told::Failure);
        Ok(self.handlers.finish(result).of_suite(verdict, reason))
    }

    /// Records and prints what the harness would have, had it outlived the current test.
    fn fail_running_test(&mut self, result: &RunResult, records: &mut String) {
        let Some(test) = &self.running else {
            return;
        };
        let failure = json!({
            "cycle_count": 0,
            "message": self.cause(result),
            "result": "fail",
            "test": test.path,
        });
        let duration = self.begun.map_or(0, |begun| begun.elapsed().as_millis());
        let end = json!({ "duration": duration });
        *records += &format!("{failure}\n{end}\n");
        let epilogue = match Report::read_all(records) {
            Ok(reports) => reports[0].epilogue(),
            Err(_) => String::new(),
        };
        self.show(format!("FAILED\n{epilogue}").as_bytes());
    }

    /// Why the suite has passed or failed.
    fn reason(&self, result: &RunResult) -> String {
        if let Some(told) = self.verdict {
            return format!("the harness tells of a {told}");
        }
        let cause = self.cause(result);
        match &self.running {
            Some(test) => format!("{cause}, in the test {}", without_crate(&test.path)),
            None if self.begun.is_none() => format!("{cause}, before the harness began"),
            None => format!("{cause}, outside any test"),
        }
    }

    /// The records from both sources, without one that the guest's end has cut off.
    fn whole_records(&self) -> String {
        let debugcon = std::fs::read(self.scratch.path().join(DEBUGCON)).unwrap_or_default();
        let mut records = String::new();
        for line in String::from_utf8_lossy(&debugcon).split_inclusive('\n') {
            // The kernel may have its own use for the debug console.
            if line.ends_with('\n') && serde_json::from_str::<Map<_, _>>(line).is_ok() {
                records += line;
            }
        }
        records + &self.records
    }

    /// Why there is no verdict.
    fn cause(&self, result: &RunResult) -> String {
        match (result.ending(), &self.running) {
            _ if self.has_restarted => "the kernel started again (as on a CPU fault)".into(),
            (Ending::TimedOut, Some(test)) if self.alarm.is_due() => {
                let limit = humantime::format_duration(test.time_limit);
                format!("it timed out after {limit}")
            }
            (Ending::Exited(0), _) => {
                "the machine reset (as on a triple fault) or powered off".into()
            }
            (Ending::Exited(code), _) => format!("QEMU exited with {code}"),
            _ => result.to_string(),
        }
    }

    /// Passes on the guest's text, without the notes.
    fn show(&mut self, text: &[u8]) -> IoAction {
        if text.is_empty() {
            return IoAction::Continue;
        }
        if !self.handlers.is_empty() {
            return self.handlers.on_output(text);
        }
        // What firmware prints would spoil a list of tests.
        if self.begun.is_none() || self.is_json {
            let _ = write_fully(io::stderr(), text);
        } else if let Err(cause) = write_fully(io::stdout(), text) {
            self.write_error = Some(cause);
            return IoAction::Shutdown;
        }
        IoAction::Continue
    }

    fn heed(&mut self, note: Map<String, Value>) {
        let note = Value::from(note);
        if note.get("harness").is_some() {
            self.has_restarted = self.begun.is_some();
            self.begun.get_or_insert_with(Instant::now);
            self.is_json = note["json"] == true;
        } else if let Some(path) = note.get("running") {
            let time_limit = Duration::from_millis(note["timeout"].as_u64().unwrap_or(0));
            self.running = path.as_str().map(|path| RunningTest {
                path: path.to_owned(),
                time_limit,
            });
            self.alarm.set(time_limit);
        } else if let Some(verdict) = note.get("verdict") {
            self.verdict = Some(Told::from_passed(verdict == "pass"));
        } else {
            self.records += &format!("{note}\n");
        }
    }
}

impl IoHandler for Follower {
    fn on_output(&mut self, data: &[u8]) -> IoAction {
        let mut action = IoAction::Continue;
        for piece in self.splitter.split(data) {
            match piece {
                Piece::Text(text) => action = action.and(self.show(&text)),
                Piece::Note(note) => self.heed(note),
            }
            // The guest stops QEMU itself, but only on a machine that has the device for that.
            if self.verdict.is_some() || self.has_restarted {
                return IoAction::Shutdown;
            }
        }
        action
    }

    fn on_stderr(&mut self, data: &[u8]) {
        self.handlers.on_stderr(data);
    }
}

/// The verdict does not depend on these files, so a failure to write them is only told of.
fn save_reports(context: &Context, records: &str) {
    let Ok(reports) = Report::read_all(records) else {
        return;
    };
    let directory = context.reports_dir();
    let saved = files::save(&directory, records, &reports[0]);
    if let Err(error) = saved.context("write to", directory.display()) {
        say(error);
    }
}
