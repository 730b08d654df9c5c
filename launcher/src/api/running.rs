//! [`Running`], the handle of a program that runs in a guest.

use std::io::{PipeReader, PipeWriter, Read};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use super::stdio::StdioConfig;
use crate::cancel::{self, CancelToken};
use crate::error::{Context, Result};
use crate::journal::Journal;
use crate::outcome::Outcome;
use crate::relay::{ControlQueue, ControlRequest, HostStdio};
use crate::settings::Spec;

/// A handle to a program that [`Guest::spawn`](crate::Guest::spawn) has started in a guest.
/// Dropping the handle ends the guest.
#[derive(Debug)]
pub struct Running {
    /// The writing end of the program's stdin, if stdin is a pipe.
    pub stdin: Option<PipeWriter>,
    /// The reading end of the program's stdout, if stdout is a pipe.
    pub stdout: Option<PipeReader>,
    /// The reading end of the program's stderr, if stderr is a pipe.
    pub stderr: Option<PipeReader>,
    run: RunThread,
}

/// The captured output of a finished program, and how that program ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Output {
    /// How the program ended.
    pub outcome: Outcome,
    /// All bytes that the program wrote to stdout. Empty unless stdout was a pipe.
    pub stdout: Vec<u8>,
    /// All bytes that the program wrote to stderr. Empty unless stderr was a pipe.
    pub stderr: Vec<u8>,
}

/// The thread that performs one run. Dropping this value kills the guest and joins the thread.
struct RunThread {
    control: Arc<ControlQueue>,
    thread: Option<JoinHandle<Result<Outcome>>>,
    /// The run's outcome, stored here if the thread finished without ever reporting that the
    /// program had started.
    early_outcome: Option<Outcome>,
}

impl Running {
    pub(super) fn start(
        spec: Spec,
        streams: &StdioConfig,
        token: Option<CancelToken>,
        journal: Journal,
    ) -> Result<Self> {
        let [stdin, stdout, stderr] = streams.open().context("open", "the program's streams")?;
        let descriptors = HostStdio {
            stdin: stdin.program_end,
            stdout: stdout.program_end,
            stderr: stderr.program_end,
        };
        Ok(Self {
            run: RunThread::start(spec, descriptors, token, journal)?,
            stdin: stdin.caller_end.map(Into::into),
            stdout: stdout.caller_end.map(Into::into),
            stderr: stderr.caller_end.map(Into::into),
        })
    }

    /// Sends the program a signal, such as 15 for `SIGTERM`.
    pub fn signal(&self, signal: i32) {
        self.run.control.request(ControlRequest::Signal(signal));
    }

    /// Ends the guest at once. The program is reported as killed by `SIGKILL`, and no output files
    /// are copied back.
    pub fn kill(&self) {
        self.run.control.request(ControlRequest::Kill);
    }

    /// Returns whether the run has ended, so that [`Self::wait`] would return at once.
    pub fn is_finished(&self) -> bool {
        self.run.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Closes the program's stdin if it is piped, and waits for the run to end. Anything that the
    /// program writes to a piped stdout or stderr is discarded, unless the caller has taken the
    /// reader out of the `stdout` or `stderr` field.
    ///
    /// # Errors
    ///
    /// Fails if the guest or QEMU stops before the program's end, if a set-up command fails, if the
    /// program cannot be executed in the guest, if a stream or an output file cannot be written, or
    /// if the run is cancelled. With [`Guest::strict`](crate::Guest::strict), it also fails after a
    /// kernel warning.
    pub fn wait(self) -> Result<Outcome> {
        let output = self.finish(|mut pipe| {
            std::io::copy(&mut pipe, &mut std::io::sink())?;
            Ok(Vec::new())
        })?;
        Ok(output.outcome)
    }

    /// Closes a piped stdin, reads the piped streams to their ends, and waits for the run to end.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::wait`] does, or if a piped stream cannot be read.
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
            .map_or(Ok(Vec::new()), join_thread)
            .context("read", "the program's stderr")?;
        Ok(Output {
            outcome: run.join()?,
            stdout,
            stderr,
        })
    }
}

/// Joins `thread`, and propagates its panic if it had one.
fn join_thread<T>(thread: JoinHandle<T>) -> T {
    thread
        .join()
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

impl RunThread {
    /// Starts the run's thread. Returns once the program has started, or the run has ended.
    fn start(
        spec: Spec,
        stdio: HostStdio,
        token: Option<CancelToken>,
        journal: Journal,
    ) -> Result<Self> {
        let control = Arc::new(ControlQueue::new().context("start", "the guest")?);
        let (started, has_started) = mpsc::channel();
        let shared = control.clone();
        let work = move || {
            let notify_started = || {
                let _ = started.send(());
            };
            cancel::with_token(token, || {
                let outcome = crate::run::run(&spec, stdio, &shared, &journal, &notify_started)?;
                // Cancelling a run kills its program, and `run` reports that as an ordinary
                // outcome. So check for a cancellation here, and return it as an error instead.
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
            early_outcome: None,
        };
        if has_started.recv().is_err() {
            run.early_outcome = Some(run.join()?);
        }
        Ok(run)
    }

    fn join(&mut self) -> Result<Outcome> {
        match self.thread.take() {
            Some(thread) => join_thread(thread),
            None => Ok(self.early_outcome.take().expect("a run is waited for once")),
        }
    }
}

impl Drop for RunThread {
    fn drop(&mut self) {
        if let Some(thread) = self.thread.take() {
            self.control.request(ControlRequest::Kill);
            let _ = thread.join();
        }
    }
}

impl std::fmt::Debug for RunThread {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("RunThread").finish_non_exhaustive()
    }
}
