//! Follows, on the host, the progress of a guest that runs sysinit's `no_std` test harness. The
//! harness mixes control messages into its serial output, such as "this test starts" and the final
//! verdict. `harness/platform/bare` in the `sysinit` crate lists the messages.
//!
//! A "record" is one JSON line of the harness's machine-readable report.

use std::ffi::OsString;
use std::io;
use std::time::{Duration, Instant};

use serde_json::{Map, Value, json};

use super::report::{SuiteReport, without_crate};
use super::splitter::{ControlMessageSplitter, SerialChunk};
use super::{arguments, save};
use crate::arch::Arch;
use crate::error::{Context as _, Result, clone_io_error};
use crate::host::ScratchDir;
use crate::image::context::ImageContext;
use crate::image::print::{log, write_fully};
use crate::image::run::{
    EmulatorEnding, HandlerList, IoAction, IoHandler, OutputVerdict, RunResult, UserQemuArguments,
};
use crate::image::test_deadline::TestDeadline;
use crate::qemu::option;

/// The name of the file that receives the guest's writes to the debug console.
const DEBUGCON: &str = "debugcon";

/// A serial port handler that follows the progress of a test suite in a guest that uses sysinit's
/// test harness. It removes the harness's control messages from the serial output, and forwards the
/// rest to the user's handlers or to stdout.
pub struct SuiteTracker {
    handlers: HandlerList,
    scratch: ScratchDir,
    splitter: ControlMessageSplitter,
    test_deadline: TestDeadline,
    /// When the harness started, or `None` while the guest is still booting.
    started: Option<Instant>,
    /// Whether the suite runs with `--format json`. Stdout then carries only the JSON report, and
    /// the guest's other output goes to stderr.
    is_json: bool,
    running: Option<RunningTest>,
    /// The JSON records that arrived over the serial port.
    records: String,
    verdict: Option<OutputVerdict>,
    has_restarted: bool,
    write_error: Option<io::Error>,
}

/// The test that the harness has started and not yet finished.
struct RunningTest {
    path: String,
    time_limit: Duration,
}

impl SuiteTracker {
    /// Creates a tracker, and adds QEMU arguments to `context` that pass `args` to the guest's test
    /// harness and collect the harness's JSON report.
    pub fn attach(
        context: &mut ImageContext,
        args: &[OsString],
        handlers: HandlerList,
    ) -> Result<Self> {
        let scratch = ScratchDir::new()?;
        let user = UserQemuArguments::of(context).after_command(&context.settings);
        if context.arch() == Arch::Amd64 && !user.attaches_debugcon() {
            let sink = option("file,id=records,path=", scratch.path().join(DEBUGCON), "");
            let console = "isa-debugcon,chardev=records";
            context.trailing_qemu_args.extend(["-chardev".into(), sink]);
            context
                .trailing_qemu_args
                .extend(["-device".into(), console.into()]);
        }
        let for_qemu = arguments::pass_to_guest(args, context.arch(), scratch.path())?;
        context.trailing_qemu_args.extend(for_qemu);
        context.has_serial_handlers = true;
        Ok(Self {
            handlers,
            scratch,
            splitter: ControlMessageSplitter::default(),
            test_deadline: context.test_deadline.clone(),
            started: None,
            is_json: false,
            running: None,
            records: String::new(),
            verdict: None,
            has_restarted: false,
            write_error: None,
        })
    }

    /// Saves the suite's reports, and returns `result` with the suite's verdict added. If the guest
    /// ended in the middle of the suite, also prints the libtest summary that the guest could not
    /// print.
    pub fn finish(mut self, context: &ImageContext, result: RunResult) -> Result<RunResult> {
        let rest = self.splitter.finish();
        self.forward_output(&rest);
        let mut records = self.complete_records();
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
        let verdict = self.verdict.unwrap_or(OutputVerdict::Failure);
        Ok(self
            .handlers
            .finish(result)
            .with_suite_verdict(verdict, reason))
    }

    /// If the guest ended in the middle of a test, records and prints that test as failed. The
    /// harness in the guest had no chance to do so.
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
        let duration = self
            .started
            .map_or(0, |started| started.elapsed().as_millis());
        let end = json!({ "duration": duration });
        *records += &format!("{failure}\n{end}\n");
        let epilogue = match SuiteReport::read_all(records) {
            Ok(reports) => reports[0].epilogue(),
            Err(_) => String::new(),
        };
        self.forward_output(format!("FAILED\n{epilogue}").as_bytes());
    }

    /// Describes why the suite passed or failed.
    fn reason(&self, result: &RunResult) -> String {
        if let Some(verdict) = self.verdict {
            return format!("the harness reported a {verdict}");
        }
        let cause = self.cause(result);
        match &self.running {
            Some(test) => format!("{cause}, in the test {}", without_crate(&test.path)),
            None if self.started.is_none() => format!("{cause}, before the harness began"),
            None => format!("{cause}, outside any test"),
        }
    }

    /// Returns the lines of the JSON report that arrived on QEMU's debug console and on the serial
    /// port. A last line that was cut off when the guest ended is left out.
    fn complete_records(&self) -> String {
        let debugcon = std::fs::read(self.scratch.path().join(DEBUGCON)).unwrap_or_default();
        let mut records = String::new();
        for line in String::from_utf8_lossy(&debugcon).split_inclusive('\n') {
            // Keep only complete JSON objects, because the kernel may also write other text to the
            // debug console.
            if line.ends_with('\n') && serde_json::from_str::<Map<_, _>>(line).is_ok() {
                records += line;
            }
        }
        records + &self.records
    }

    /// Describes why the guest ended before its test harness had reported a pass or a failure.
    fn cause(&self, result: &RunResult) -> String {
        match (result.ending(), &self.running) {
            _ if self.has_restarted => "the kernel started again (as on a CPU fault)".into(),
            (EmulatorEnding::TimedOut, Some(test)) if self.test_deadline.has_expired() => {
                let limit = humantime::format_duration(test.time_limit);
                format!("it timed out after {limit}")
            }
            (EmulatorEnding::Exited(0), _) => {
                "the machine reset (as on a triple fault) or powered off".into()
            }
            (EmulatorEnding::Exited(code), _) => format!("QEMU exited with {code}"),
            _ => result.to_string(),
        }
    }

    /// Forwards the guest's ordinary output to the user's handlers, or else prints it.
    fn forward_output(&mut self, text: &[u8]) -> IoAction {
        if text.is_empty() {
            return IoAction::Continue;
        }
        if !self.handlers.is_empty() {
            return self.handlers.on_output(text);
        }
        // Send the text to stderr if the test harness has not started yet (the firmware's messages,
        // for example), or if the suite runs with `--format json`. On stdout, such text would
        // corrupt the list of tests or the JSON report.
        if self.started.is_none() || self.is_json {
            let _ = write_fully(io::stderr(), text);
        } else if let Err(cause) = write_fully(io::stdout(), text) {
            self.write_error = Some(cause);
            return IoAction::Shutdown;
        }
        IoAction::Continue
    }

    fn handle_control_message(&mut self, message: Map<String, Value>) {
        let message = Value::from(message);
        if message.get("harness").is_some() {
            self.has_restarted = self.started.is_some();
            self.started.get_or_insert_with(Instant::now);
            self.is_json = message["json"] == true;
        } else if let Some(path) = message.get("running") {
            let time_limit = Duration::from_millis(message["timeout"].as_u64().unwrap_or(0));
            self.running = path.as_str().map(|path| RunningTest {
                path: path.to_owned(),
                time_limit,
            });
            self.test_deadline.set(time_limit);
        } else if let Some(verdict) = message.get("verdict") {
            self.verdict = Some(OutputVerdict::from_passed(verdict == "pass"));
        } else {
            self.records += &format!("{message}\n");
        }
    }
}

impl IoHandler for SuiteTracker {
    fn on_output(&mut self, data: &[u8]) -> IoAction {
        let mut action = IoAction::Continue;
        for piece in self.splitter.split(data) {
            match piece {
                SerialChunk::Text(text) => action = action.and(self.forward_output(&text)),
                SerialChunk::ControlMessage(message) => self.handle_control_message(message),
            }
            // The suite is over, so stop QEMU from the host. The guest can make QEMU exit only if
            // the machine has an exit device such as `isa-debug-exit`.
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

/// Saves the suite's JSON reports. The verdict does not depend on the saved files, so an error in
/// saving them is only logged.
fn save_reports(context: &ImageContext, records: &str) {
    let Ok(reports) = SuiteReport::read_all(records) else {
        return;
    };
    let directory = context.reports_dir();
    let saved = save::save(&directory, records, &reports[0]);
    if let Err(error) = saved.context("write to", directory.display()) {
        log(error);
    }
}
