//! A program that runs in a guest.

use std::io::{PipeReader, PipeWriter, Read};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use super::stdio::StreamChoices;
use crate::cancel::{self, CancelToken};
use crate::error::{Context, Result};
use crate::journal::Journal;
use crate::outcome::Outcome;
use crate::relay::{Control, ControlRequest, Descriptors};
use crate::settings::Spec;

/// A program that [`Guest::spawn`](crate::Guest::spawn) started. Dropping this ends its guest.
#[derive(Debug)]
pub struct Running {
    /// The program's stdin, if that is piped.
    pub stdin: Option<PipeWriter>,
    /// The program's stdout, if that is piped.
    pub stdout: Option<PipeReader>,
    /// The program's stderr, if that is piped.
    pub stderr: Option<PipeReader>,
    run: Run,
}

/// All that a program wrote, and how it ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Output {
    /// How it ended.
    pub outcome: Outcome,
    /// Its stdout, if that was piped.
    pub stdout: Vec<u8>,
    /// Its stderr, if that was piped.
    pub stderr: Vec<u8>,
}

struct Run {
    control: Arc<Control>,
    thread: Option<JoinHandle<Result<Outcome>>>,
    /// The outcome of a run that ended before its program was seen to start.
    early: Option<Outcome>,
}

impl Running {
    pub(super) fn start(
        spec: Spec,
        streams: &StreamChoices,
        token: Option<CancelToken>,
        journal: Journal,
    ) -> Result<Self> {
        let [stdin, stdout, stderr] = streams.open().context("open", "the program's streams")?;
        let descriptors = Descriptors {
            stdin: stdin.programs,
            stdout: stdout.programs,
            stderr: stderr.programs,
        };
        Ok(Self {
            run: Run::start(spec, descriptors, token, journal)?,
            stdin: stdin.callers.map(Into::into),
            stdout: stdout.callers.map(Into::into),
            stderr: stderr.callers.map(Into::into),
        })
    }

    /// Sends the program a signal, such as 15 for `SIGTERM`.
    pub fn signal(&self, signal: i32) {
        self.run.control.request(ControlRequest::Signal(signal));
    }

    /// Ends the guest at once. The program counts as ended by `SIGKILL`, and no output files come
    /// back.
    pub fn kill(&self) {
        self.run.control.request(ControlRequest::Kill);
    }

    /// Whether [`Self::wait`] would return at once.
    pub fn is_finished(&self) -> bool {
        self.run.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Closes a piped stdin and waits for the end. Piped output that nobody has taken is dropped as
    /// it comes.
    pub fn wait(self) -> Result<Outcome> {
        let output = self.finish(|mut pipe| {
            std::io::copy(&mut pipe, &mut std::io::sink())?;
            Ok(Vec::new())
        })?;
        Ok(output.outcome)
    }

    /// Closes a piped stdin, reads the piped streams to their ends, and waits.
    pub fn wait_with_output(self) -> Result<Output> {
        self.finish(|mut pipe| {
            let mut bytes = Vec::new();
            pipe.read_to_end(&mut bytes)?;
            Ok(bytes)
        })
    }

    fn finish(self, read: fn(PipeReader) -> std::io::Result<Vec<u8>>) -> Result<Output> {
        let Self {
            stdin,
            stdout,
            stderr,
            mut run,
        } = self;
        drop(stdin);
        let errors = stderr.map(|pipe| std::thread::spawn(move || read(pipe)));
        let stdout = stdout
            .map_or(Ok(Vec::new()), read)
            .context("read", "the program's stdout")?;
        let stderr = errors
            .map_or(Ok(Vec::new()), joined)
            .context("read", "the program's stderr")?;
        Ok(Output {
            outcome: run.join()?,
            stdout,
            stderr,
        })
    }
}

fn joined<T>(thread: JoinHandle<T>) -> T {
    thread
        .join()
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

impl Run {
    /// Returns once the program has started, or the run has ended.
    fn start(
        spec: Spec,
        stdio: Descriptors,
        token: Option<CancelToken>,
        journal: Journal,
    ) -> Result<Self> {
        let control = Arc::new(Control::new().context("start", "the guest")?);
        let (started, has_started) = mpsc::channel();
        let shared = control.clone();
        let work = move || {
            let tell_of_start = || {
                let _ = started.send(());
            };
            cancel::with_token(token, || {
                let outcome = crate::run::run(&spec, stdio, &shared, &journal, &tell_of_start)?;
                // The relay kills the program of a cancelled run, and reports that as an outcome.
                cancel::check()?;
                Ok(outcome)
            })
        };
        let thread = std::thread::Builder::new()
            .name("guest".into())
            .spawn(work)
            .context("start", "the guest")?;
        let mut run = Self {
            control,
            thread: Some(thread),
            early: None,
        };
        if has_started.recv().is_err() {
            run.early = Some(run.join()?);
        }
        Ok(run)
    }

    fn join(&mut self) -> Result<Outcome> {
        match self.thread.take() {
            Some(thread) => joined(thread),
            None => Ok(self.early.take().expect("a run is waited for once")),
        }
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if let Some(thread) = self.thread.take() {
            self.control.request(ControlRequest::Kill);
            let _ = thread.join();
        }
    }
}

impl std::fmt::Debug for Run {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Run").finish_non_exhaustive()
    }
}
