//! `-matrix`: the same run on several kernels.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Seek, Write};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::coverage;
use super::print::{self, Verbosity};
use super::report::{self, Report};
use super::shared_stdin::SharedStdin;
use crate::api::Guest;
use crate::error::{Context, Error, Result};
use crate::host::{map_in_parallel, processor};
use crate::inspect::runner::go;
use crate::journal::{Event, Journal, lock};
use crate::outcome::Outcome;
use crate::payload::labelled;
use crate::relay::{Ending, TerminationWatch, is_same_file};
use crate::settings::{Access, ProgramSpec, Source, Spec};

/// One kernel of the matrix.
struct Member<'a> {
    kernel: &'a OsStr,
    /// What messages call it.
    name: String,
    /// A file name that no other member has.
    label: String,
}

/// How one of them did.
struct Row {
    result: Result<Outcome>,
    report: Report,
    time: Duration,
}

/// A tool that asks for the list of tests must get it once.
pub fn is_listing(program: &ProgramSpec) -> bool {
    program.args.iter().any(|arg| {
        arg == "--list" || arg == "-test.list" || arg.as_encoded_bytes().starts_with(b"-test.list=")
    })
}

/// Runs on each kernel. The status is the first that is not 0.
pub fn run(spec: &Spec) -> Result<Report> {
    refuse_what_cannot_be_shared(spec)?;
    let members = members(&spec.command.matrix);
    let stdin = temporary_file()
        .and_then(SharedStdin::new)
        .context("hold", "stdin")?;
    let printing = Mutex::new(());
    let termination = TerminationWatch::start();
    let rows = map_in_parallel(&members, processor::cores(), |member| {
        run_one(spec, member, &stdin, &printing, &termination)
    });
    let rows = rows.into_iter().collect::<Result<Vec<Row>>>()?;
    print::say(table(&members, &rows));
    if let Some(profile) = go::coverage_profile(&spec.program, spec.files.workdir.as_deref()) {
        let labels: Vec<&str> = members.iter().map(|member| &*member.label).collect();
        coverage::merge(&profile, &labels)?;
    }
    if let Some(outcome) = rows.iter().find_map(|row| row.result.as_ref().ok()) {
        print::hint_at_missing_tool(outcome, spec);
    }
    Ok(report::of_matrix(
        rows.into_iter().map(|row| row.report).collect(),
    ))
}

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

fn members(kernels: &[OsString]) -> Vec<Member<'_>> {
    let names: Vec<String> = kernels.iter().map(|kernel| file_name_for(kernel)).collect();
    let mut members = Vec::new();
    for (index, (kernel, name)) in kernels.iter().zip(&names).enumerate() {
        let is_unique =
            !name.is_empty() && names.iter().filter(|other| *other == name).count() == 1;
        let label = if is_unique {
            name.clone()
        } else {
            format!("{name}-{}", index + 1)
        };
        members.push(Member {
            kernel,
            name: Source::shown(kernel),
            label,
        });
    }
    members
}

fn file_name_for(kernel: &OsStr) -> String {
    let whole = Source::shown(kernel);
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

fn table(members: &[Member<'_>], rows: &[Row]) -> String {
    let width = members
        .iter()
        .map(|member| member.name.len())
        .fold("kernel".len(), usize::max);
    let mut table = format!("{:width$}  {:10}  time\n", "kernel", "result");
    for (member, row) in members.iter().zip(rows) {
        let result: String = match row.result.as_ref().map(Outcome::ending) {
            Ok(Ending::Exited(0)) => "ok".into(),
            Ok(Ending::Exited(code)) => format!("exit {code}"),
            Ok(Ending::Signaled(signal)) => format!("signal {signal}"),
            Ok(Ending::TimedOut) => "timeout".into(),
            Err(_) => "error".into(),
        };
        let kernel = &member.name;
        table += &format!(
            "{kernel:width$}  {result:10}  {:.2} s\n",
            row.time.as_secs_f64()
        );
    }
    table
}

fn run_one(
    spec: &Spec,
    member: &Member<'_>,
    stdin: &SharedStdin,
    printing: &Mutex<()>,
    termination: &TerminationWatch,
) -> Result<Row> {
    let held = HeldOutput::new().context("hold", "a kernel's output")?;
    let journal = held.journal(Verbosity::of(spec));
    let mut guest = Guest::from_spec(spec_for(member, spec));
    held.connect(&mut guest)
        .context("hold", "a kernel's output")?;

    let start = Instant::now();
    let run = |pipe: io::PipeReader| {
        if termination.is_triggered() {
            return Err(Error::new(
                "start",
                &member.name,
                "the launcher was interrupted",
            ));
        }
        let running = guest.stdin(pipe).spawn_with(journal.clone())?;
        // A signal that came during the start has reached only the other guests.
        if termination.is_triggered() {
            running.kill();
        }
        running.wait()
    };
    let result = stdin.serve(run).context("hold", "stdin")?;
    let time = start.elapsed();
    let mut report = report::of_run(&result, &journal.facts(), spec);
    report.json["kernel"] = member.name.as_str().into();
    report.json["label"] = member.label.as_str().into();

    let _alone = lock(printing);
    print::say(format_args!("kernel {}", member.name));
    let replayed = held.replay();
    if let Err(error) = &result {
        print::say(error);
    }
    match replayed {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::new("write", "a kernel's output", cause))
        }
        _ => Ok(Row {
            result,
            report,
            time,
        }),
    }
}

fn spec_for(member: &Member<'_>, common: &Spec) -> Spec {
    let mut spec = common.clone();
    spec.kernel.source = Some(member.kernel.into());
    spec.files.output_label = Some(member.label.clone());
    spec.console.log = common
        .console
        .log
        .as_ref()
        .map(|path| labelled(path, &member.label));
    spec
}

/// What one kernel's run prints, kept until it is over.
struct HeldOutput {
    /// `None` if stdout is the same file as stderr.
    stdout: Option<File>,
    stderr: Arc<File>,
}

impl HeldOutput {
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

    /// One that holds the launcher's own words too. Only progress shows at once.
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

    /// stderr is printed even if stdout cannot be.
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
