//! `-matrix`: runs the same program on several kernels, in parallel.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Seek, Write};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::coverage;
use super::print::{self, Verbosity};
use super::report::{self, CommandReport};
use super::shared_stdin::SharedStdin;
use crate::api::Guest;
use crate::error::{Context, Error, Result};
use crate::host::{map_in_parallel, processor};
use crate::inspect::runner::go;
use crate::journal::{Event, Journal, lock};
use crate::outcome::Outcome;
use crate::payload::labelled;
use crate::relay::{Ending, TerminationDetector, is_same_file};
use crate::settings::{Access, ProgramSpec, Source, Spec};

/// One of the kernels that `-matrix` names.
struct MatrixKernel<'a> {
    kernel: &'a OsStr,
    /// The kernel's name in messages, without any credentials.
    name: String,
    /// The text that is added to the names of this kernel's output files. It is unique within the
    /// matrix.
    label: String,
}

/// The result of the run on one kernel of the matrix.
struct KernelRunResult {
    result: Result<Outcome>,
    report: CommandReport,
    time: Duration,
}

/// Returns whether a test tool is only asking the program for its list of tests. That list must be
/// printed once, not once for each kernel.
pub fn is_listing(program: &ProgramSpec) -> bool {
    program.args.iter().any(|arg| {
        arg == "--list" || arg == "-test.list" || arg.as_encoded_bytes().starts_with(b"-test.list=")
    })
}

/// Runs the program on each kernel that `-matrix` names. The report's exit status is that of the
/// first kernel whose run failed, or 0.
pub fn run(spec: &Spec) -> Result<CommandReport> {
    refuse_what_cannot_be_shared(spec)?;
    let entries = entries(&spec.command.matrix);
    let stdin = temporary_file()
        .and_then(SharedStdin::new)
        .context("buffer", "stdin")?;
    let printing = Mutex::new(());
    let termination = TerminationDetector::start();
    let rows = map_in_parallel(&entries, processor::cores(), |entry| {
        run_one(spec, entry, &stdin, &printing, &termination)
    });
    let rows = rows.into_iter().collect::<Result<Vec<KernelRunResult>>>()?;
    print::message(summary_table(&entries, &rows));
    if let Some(profile) = go::coverage_profile(&spec.program, spec.files.workdir.as_deref()) {
        let labels: Vec<&str> = entries.iter().map(|entry| &*entry.label).collect();
        coverage::merge(&profile, &labels)?;
    }
    if let Some(outcome) = rows.iter().find_map(|row| row.result.as_ref().ok()) {
        print::hint_at_missing_tool(outcome, spec);
    }
    Ok(report::of_matrix(
        rows.into_iter().map(|row| row.report).collect(),
    ))
}

/// Fails if `spec` has a setting that cannot work when several guests run at the same time.
fn refuse_what_cannot_be_shared(spec: &Spec) -> Result<()> {
    let refuse = |flag: &str, cause: &str| {
        Err(Error::new(
            "use",
            format_args!("{flag} with -matrix"),
            cause,
        ))
    };
    if !spec.machine.publish.is_empty() {
        return refuse("-publish", "guests cannot share a port");
    }
    if spec.machine.gdb.is_some() {
        return refuse("-gdb", "guests cannot share a port");
    }
    if spec.program.shell {
        return refuse("-shell", "guests cannot share a terminal");
    }
    if spec
        .machine
        .disks
        .iter()
        .any(|disk| disk.access == Access::ReadWrite)
    {
        return refuse("-disk FILE:rw", "guests cannot share a writable disk");
    }
    if spec
        .files
        .shares
        .iter()
        .any(|share| share.access == Access::ReadWrite)
    {
        return refuse(
            "-share DIR:rw",
            "guests would overwrite each other's files; use -output",
        );
    }
    if spec.kernel.modules.is_some() && spec.command.matrix.len() > 1 {
        return refuse("-modules", "each kernel needs its own, beside it");
    }
    Ok(())
}

/// Returns each of `kernels` with its name for messages and its label for file names. If a label
/// would be empty or not unique, the kernel's position in the list is appended to it.
fn entries(kernels: &[OsString]) -> Vec<MatrixKernel<'_>> {
    let names: Vec<String> = kernels.iter().map(|kernel| label_for(kernel)).collect();
    let mut entries = Vec::new();
    for (index, (kernel, name)) in kernels.iter().zip(&names).enumerate() {
        let is_unique =
            !name.is_empty() && names.iter().filter(|other| *other == name).count() == 1;
        let label = if is_unique {
            name.clone()
        } else {
            format!("{name}-{}", index + 1)
        };
        entries.push(MatrixKernel {
            kernel,
            name: Source::redacted(kernel),
            label,
        });
    }
    entries
}

/// Derives a label from a kernel's name, with only characters that are safe in a file name.
fn label_for(kernel: &OsStr) -> String {
    let whole = Source::redacted(kernel);
    let last_part = whole
        .trim_end_matches('/')
        .rsplit('/')
        .next()
        .unwrap_or_default();
    let is_package = matches!(Source::list(kernel)[..], [Source::Package(_)]);
    let name = if is_package { &whole } else { last_part };
    name.trim_start_matches('.').replace(
        |c: char| !c.is_ascii_alphanumeric() && !"+-._".contains(c),
        "-",
    )
}

/// Formats the summary with a row for each kernel.
fn summary_table(entries: &[MatrixKernel<'_>], rows: &[KernelRunResult]) -> String {
    let width = entries
        .iter()
        .map(|entry| entry.name.len())
        .fold("kernel".len(), usize::max);
    let mut table = format!("{:width$}  {:10}  time\n", "kernel", "result");
    for (entry, row) in entries.iter().zip(rows) {
        let result: String = match row.result.as_ref().map(Outcome::ending) {
            Ok(Ending::Exited(0)) => "ok".into(),
            Ok(Ending::Exited(code)) => format!("exit {code}"),
            Ok(Ending::Signaled(signal)) => format!("signal {signal}"),
            Ok(Ending::TimedOut) => "timeout".into(),
            Err(_) => "error".into(),
        };
        let kernel = &entry.name;
        table += &format!(
            "{kernel:width$}  {result:10}  {:.2} s\n",
            row.time.as_secs_f64()
        );
    }
    table
}

/// Runs the program on one kernel, and then prints all of its output together.
fn run_one(
    spec: &Spec,
    entry: &MatrixKernel<'_>,
    stdin: &SharedStdin,
    printing: &Mutex<()>,
    termination: &TerminationDetector,
) -> Result<KernelRunResult> {
    let buffered = BufferedOutput::new().context("buffer", "a kernel's output")?;
    let journal = buffered.journal(Verbosity::of(spec));
    let mut guest = Guest::from_spec(spec_for(entry, spec));
    buffered
        .connect(&mut guest)
        .context("buffer", "a kernel's output")?;

    let start = Instant::now();
    let run = |pipe: io::PipeReader| {
        if termination.is_triggered() {
            return Err(Error::new(
                "start",
                &entry.name,
                "the launcher was interrupted",
            ));
        }
        let running = guest.stdin(pipe).spawn_with(journal.clone())?;
        // Check again for a signal such as Ctrl-C. A signal that arrived while this guest was
        // starting was forwarded only to the guests that were already running, so kill this guest
        // now.
        if termination.is_triggered() {
            running.kill();
        }
        running.wait()
    };
    let result = stdin.with_pipe(run).context("buffer", "stdin")?;
    let time = start.elapsed();
    let mut report = report::of_run(&result, &journal.facts(), spec);
    report.json["kernel"] = entry.name.as_str().into();
    report.json["label"] = entry.label.as_str().into();

    let _printing = lock(printing);
    print::message(format_args!("kernel {}", entry.name));
    let replayed = buffered.replay();
    if let Err(error) = &result {
        print::message(error);
    }
    match replayed {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::new("write", "a kernel's output", cause))
        }
        _ => Ok(KernelRunResult {
            result,
            report,
            time,
        }),
    }
}

/// Returns the settings for the run on one kernel.
fn spec_for(entry: &MatrixKernel<'_>, common: &Spec) -> Spec {
    let mut spec = common.clone();
    spec.kernel.source = Some(entry.kernel.into());
    spec.files.output_label = Some(entry.label.clone());
    spec.console.log = common
        .console
        .log
        .as_ref()
        .map(|path| labelled(path, &entry.label));
    spec
}

/// Temporary files that buffer the output of one kernel's run until that run ends.
struct BufferedOutput {
    /// The buffer for the program's stdout. It is `None` if the launcher's own stdout and stderr
    /// are the same file. Both streams are then buffered in `stderr`, so that their order is kept.
    stdout: Option<File>,
    stderr: Arc<File>,
}

impl BufferedOutput {
    fn new() -> io::Result<Self> {
        let spool = || -> io::Result<File> {
            let file = temporary_file()?;
            rustix::fs::fcntl_setfl(&file, rustix::fs::OFlags::APPEND)?;
            Ok(file)
        };
        let is_merged = is_same_file(io::stdout(), io::stderr());
        Ok(Self {
            stdout: if is_merged { None } else { Some(spool()?) },
            stderr: Arc::new(spool()?),
        })
    }

    fn connect(&self, guest: &mut Guest) -> io::Result<()> {
        guest.stdout(self.stdout.as_ref().unwrap_or(&self.stderr).try_clone()?);
        guest.stderr(self.stderr.try_clone()?);
        Ok(())
    }

    /// Returns a journal (the sink for the launcher's own messages) that writes into the `stderr`
    /// buffer. Only progress updates bypass the buffer, and are shown at once.
    fn journal(&self, verbosity: Verbosity) -> Journal {
        let progress = print::listener(verbosity, io::stderr());
        let stderr = self.stderr.clone();
        Journal::new(Some(Arc::new(move |event| {
            if matches!(event, Event::Progress(_) | Event::ProgressEnded) {
                progress(event);
            } else if let Some(text) = print::describe(event, verbosity) {
                let _ = stderr.as_ref().write_all(text.as_bytes());
            }
        })))
    }

    /// Prints the buffered output. stderr is printed even if writing stdout fails.
    fn replay(&self) -> io::Result<()> {
        let stdout = match &self.stdout {
            Some(file) => replay(file, io::stdout()),
            None => Ok(()),
        };
        stdout.and(replay(&self.stderr, io::stderr()))
    }
}

fn replay(mut file: &File, mut to: impl Write) -> io::Result<()> {
    file.rewind()?;
    io::copy(&mut file, &mut to)?;
    to.flush()
}

fn temporary_file() -> io::Result<File> {
    tempfile::tempfile().or_else(|_| tempfile::tempfile_in("/tmp"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::spec_from_flags;

    #[test]
    fn labels_are_safe_file_names_and_distinct() {
        let kernels = [
            "debian:sid/cloud",
            "a/vmlinuz",
            "b/vmlinuz",
            "..",
            "/k/my linux/",
        ];
        let kernels = kernels.map(OsString::from);
        let labels: Vec<String> = entries(&kernels)
            .into_iter()
            .map(|entry| entry.label)
            .collect();
        assert_eq!(
            labels,
            [
                "debian-sid-cloud",
                "vmlinuz-2",
                "vmlinuz-3",
                "-4",
                "my-linux"
            ]
        );
    }

    #[test]
    fn ports_terminals_and_writable_files_cannot_be_shared() {
        let check = |flags: &str| {
            let spec = spec_from_flags(&format!("-matrix=a -matrix=b {flags}")).unwrap();
            refuse_what_cannot_be_shared(&spec)
        };
        for flag in [
            "-publish=1",
            "-gdb=1",
            "-shell",
            "-disk=d:rw",
            "-share=s:rw",
            "-modules=m",
        ] {
            let message = check(flag).unwrap_err().to_string();
            assert!(
                message.contains(flag.split('=').next().unwrap()),
                "{message}"
            );
        }
        check("-net -disk=d -share=s -output=o").unwrap();
    }

    #[test]
    fn a_request_for_the_list_of_tests_is_recognised_for_go_and_rust() {
        let lists = |argument: &str| {
            is_listing(&ProgramSpec {
                args: vec![argument.into()],
                ..ProgramSpec::default()
            })
        };
        assert!(lists("--list") && lists("-test.list") && lists("-test.list=."));
        assert!(!lists("--listen") && !lists("-test.run=list"));
    }
}
