//! The host's event loop for `-standalone`, where the user's program is itself the guest's init.
//! Such an init does not speak the launcher's binary protocol. Its streams and output files are
//! plain bytes on the guest's consoles, and it prints its exit status as a line of text.

use std::fs::File;
use std::io::{self, PipeWriter, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fs::FallocateFlags;
use rustix::process::Signal;

use super::context::{HostStdio, RelayContext};
use super::control::{ControlReceiver, Waker};
use super::ending::Ending;
use super::exit_line::ExitLineScanner;
use super::flush::FlushTimeout;
use super::kernel_lines::KernelMessageFilter;
use super::stream_writer::StreamWriters;
use super::terminal;
use crate::boot::{GuestFailure, RunPhase, StandaloneConsoles, Vm};
use crate::error::{Context as _, Result};
use crate::host::{AtomicFile, ReplacementModePolicy, resolve_existing};
use crate::machine::Machine;
use crate::settings::Transport;

/// The number of bytes that may wait for a slow reader before QEMU is paused.
const MAX_BACKLOG: u64 = 8 << 20;
/// How often the consoles are read. They are files, which `poll` cannot wait for.
const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// Ctrl-D, which signals the end of input on a terminal.
const END_OF_INPUT: u8 = 0x04;

/// The host's event loop for a guest in which the user's program is itself the init
/// (`-standalone`). It copies the guest's consoles to stdout, stderr and the output files.
pub struct StandaloneRelay<'a> {
    context: &'a RelayContext<'a>,
    input: ConsoleStdinForwarder,
    /// Console 0, which carries the program's stderr, the kernel's messages and the line with the
    /// exit status.
    stderr: ConsoleTail,
    kernel_filter: Option<KernelMessageFilter>,
    scanner: ExitLineScanner,
    /// Console 1, which carries stdout.
    stdout: ConsoleTail,
    files: Vec<ConsoleOutputFile>,
    pub writers: StreamWriters,
    pub flush_timeout: FlushTimeout,
    /// When the user's init started, or `None` while the guest is still booting.
    started: Option<Instant>,
    /// When the guest reported that it had exited or halted. QEMU should exit soon after this time.
    overdue_since: Option<Instant>,
    /// Whether QEMU is stopped with `SIGSTOP`, because the guest produces output faster than the
    /// host's stdout or stderr accepts it.
    is_qemu_paused: bool,
}

impl<'a> StandaloneRelay<'a> {
    pub fn new(
        context: &'a RelayContext<'a>,
        machine: &Machine,
        consoles: StandaloneConsoles,
        stdio: HostStdio,
        waker: &Arc<Waker>,
    ) -> Self {
        let mut tails = consoles
            .outputs
            .into_iter()
            .map(|file| ConsoleTail { file, offset: 0 });
        let mut next = || tails.next().expect("the machine has a console for each");
        Self {
            context,
            input: ConsoleStdinForwarder {
                stdin: Some(stdio.stdin),
                console: consoles.input,
            },
            stderr: next(),
            kernel_filter: machine.is_quiet.then(KernelMessageFilter::default),
            scanner: ExitLineScanner::default(),
            stdout: next(),
            files: context
                .job
                .outputs
                .iter()
                .map(|output| ConsoleOutputFile {
                    console: next(),
                    path: resolve_existing(&output.host),
                    temporary: None,
                })
                .collect(),
            writers: StreamWriters::new(stdio.stdout, stdio.stderr, waker),
            flush_timeout: FlushTimeout::Endless,
            started: None,
            overdue_since: None,
            is_qemu_paused: false,
        }
    }

    pub fn phase(&self) -> RunPhase {
        if self.scanner.has_started {
            RunPhase::Standalone
        } else {
            RunPhase::Boot
        }
    }

    /// Relays the consoles until the guest stops, and then moves the output files into place on the
    /// host.
    pub fn run(
        &mut self,
        vm: &mut Vm,
        control: &mut ControlReceiver<'_>,
    ) -> Result<Ending, GuestFailure> {
        let watched = self.watch(vm, control);
        if !matches!(watched, Err(GuestFailure::Stopped)) {
            vm.stop();
        }
        self.drain_all(vm)?;
        let has_qemu_failed = vm
            .qemu
            .wait(Duration::ZERO)
            .is_some_and(|status| !status.success());
        let ending = match (watched, self.scanner.status) {
            (Err(GuestFailure::Stopped), Some(status)) if !has_qemu_failed => {
                Ending::Exited(status)
            }
            (watched, _) => watched?,
        };
        for file in self.files.drain(..) {
            if let Some(temporary) = file.temporary {
                temporary
                    .replace_existing(0o644, ReplacementModePolicy::NoWiderThanExisting)
                    .context("write the output", file.path.display())?;
            }
        }
        Ok(ending)
    }

    /// Copies the consoles until a signal or the timeout ends the run, or until the guest stops. A
    /// stopped guest is the normal case, but is returned as `Err(GuestFailure::Stopped)`.
    fn watch(
        &mut self,
        vm: &mut Vm,
        control: &mut ControlReceiver<'_>,
    ) -> Result<Ending, GuestFailure> {
        loop {
            control.wait(POLL_INTERVAL);
            // Plain consoles offer no way to send a signal to the guest, so a signal ends the run
            // at once.
            if let Some(signal) = control.take().iter().find_map(|request| request.signal()) {
                self.flush_timeout = FlushTimeout::Short;
                return Ok(Ending::Signaled(signal));
            }
            self.drain(vm, MAX_BACKLOG)?;
            vm.qemu.stderr().trim();
            // If nothing reads stdout or stderr any more, end the run as `SIGPIPE` would. A console
            // cannot be closed, so the init would never notice and would write for ever.
            let has_lost_reader =
                self.writers.stdout.error().is_some() || self.writers.stderr.error().is_some();
            if has_lost_reader && self.scanner.status.is_none() {
                return Ok(Ending::Signaled(libc::SIGPIPE));
            }
            self.throttle_qemu(vm);
            self.detect_start(vm)?;
            if vm.qemu.wait(Duration::ZERO).is_some() || self.is_overdue(vm) {
                return Err(GuestFailure::Stopped);
            }
            let Some(started) = self.started else {
                vm.check_liveness()?;
                continue;
            };
            self.input.feed();
            if self
                .context
                .timeout(&vm.machine)
                .is_some_and(|time| started.elapsed() > time)
            {
                self.flush_timeout = FlushTimeout::Short;
                return Ok(Ending::TimedOut);
            }
        }
    }

    /// Reports that the program has started, once the console shows that. Does nothing on later
    /// calls.
    fn detect_start(&mut self, vm: &Vm) -> Result<(), GuestFailure> {
        if !self.scanner.has_started || self.started.is_some() {
            return Ok(());
        }
        // Fail if the guest ran out of memory while booting. The kernel starts the init even if it
        // could unpack only a part of the initramfs.
        if vm.console().ran_out_of_memory {
            return Err(GuestFailure::OutOfMemory);
        }
        self.context.journal.stage("boot");
        self.started = Some(Instant::now());
        (self.context.started)();
        Ok(())
    }

    /// Returns whether QEMU is still running too long after the guest has finished. An init powers
    /// the machine off after printing its exit status, but a machine without ACPI only halts, and
    /// QEMU then never exits.
    fn is_overdue(&mut self, vm: &Vm) -> bool {
        let has_stopped = vm.console().has_announced_stop() || vm.has_kvm_failed();
        if !has_stopped && !self.scanner.ends_with_exit_line() {
            self.overdue_since = None;
            return false;
        }
        let allowed = Duration::from_secs(if has_stopped { 1 } else { 10 });
        self.overdue_since
            .get_or_insert_with(Instant::now)
            .elapsed()
            > allowed
    }

    /// Pauses QEMU while a console's backlog is too large, and resumes it afterwards.
    fn throttle_qemu(&mut self, vm: &mut Vm) {
        let should_pause = self.largest_backlog() > MAX_BACKLOG;
        if should_pause != self.is_qemu_paused
            && let Some(qemu) = vm.qemu.child()
        {
            self.is_qemu_paused = should_pause;
            qemu.signal(if should_pause {
                Signal::STOP
            } else {
                Signal::CONT
            });
        }
    }

    fn largest_backlog(&self) -> u64 {
        let files = self.files.iter().map(|file| &file.console);
        files
            .chain([&self.stderr, &self.stdout])
            .map(ConsoleTail::unread)
            .max()
            .unwrap_or(0)
    }

    /// Copies new console output to its destinations. A stream is skipped for now if more than
    /// `backlog` of its bytes are still waiting to be written on the host.
    fn drain(&mut self, vm: &Vm, backlog: u64) -> Result<()> {
        if self.writers.stderr.pending() as u64 <= backlog
            && let Some(mut bytes) = self.stderr.read()
        {
            // With ISA serial ports, the kernel's messages arrive on this console too. So also pass
            // the bytes to the parser of kernel messages.
            if vm.machine.transport == Transport::Isa {
                vm.console().feed(&bytes);
            }
            if let Some(kernel_filter) = &mut self.kernel_filter {
                bytes = kernel_filter.filter(&bytes);
            }
            self.writers
                .stderr
                .push(&self.scanner.scan(&bytes))
                .context("write", "the init's output")?;
        }
        if self.writers.stdout.pending() as u64 <= backlog
            && let Some(bytes) = self.stdout.read()
        {
            self.writers
                .stdout
                .push(&bytes)
                .context("write", "the init's output")?;
        }
        for file in &mut self.files {
            file.drain()
                .context("write the output", file.path.display())?;
        }
        Ok(())
    }

    /// Copies all remaining console output, after the guest has stopped.
    fn drain_all(&mut self, vm: &Vm) -> Result<()> {
        while self.largest_backlog() > 0 {
            self.drain(vm, u64::MAX)?;
        }
        let held = self.kernel_filter.as_mut().map(KernelMessageFilter::finish);
        let mut rest = self.scanner.scan(&held.unwrap_or_default());
        rest.extend(self.scanner.finish());
        self.writers.stderr.push(&rest).context("write", "stderr")
    }
}

/// Copies the host's stdin to console 0.
struct ConsoleStdinForwarder {
    /// The host's stdin, or `None` after its end.
    stdin: Option<OwnedFd>,
    /// The pipe to the console. It stays open after the end of stdin, since QEMU would treat
    /// closing it as a hang-up.
    console: PipeWriter,
}

impl ConsoleStdinForwarder {
    fn feed(&mut self) {
        let Some(stdin) = &self.stdin else { return };
        let mut polled = [
            PollFd::new(stdin, PollFlags::IN),
            PollFd::new(&self.console, PollFlags::OUT),
        ];
        let are_both_ready = rustix::event::poll(&mut polled, Some(&Timespec::default())) == Ok(2);
        if !are_both_ready || !terminal::is_in_foreground(stdin.as_fd()) {
            return;
        }
        let mut bytes = [0; 4096];
        let count = rustix::io::read(stdin, &mut bytes[..]).unwrap_or(0);
        if count == 0 {
            // Console 0 is a terminal, so the end of stdin is Ctrl-D.
            let _ = self.console.write_all(&[END_OF_INPUT]);
            self.stdin = None;
        } else if self.console.write_all(&bytes[..count]).is_err() {
            self.stdin = None;
        }
    }
}

/// An output file, and the console through which the init writes it.
struct ConsoleOutputFile {
    console: ConsoleTail,
    path: PathBuf,
    /// The new file, which is created with the first byte. An output that the init never writes to
    /// is not created.
    temporary: Option<AtomicFile>,
}

impl ConsoleOutputFile {
    fn drain(&mut self) -> io::Result<()> {
        let Some(bytes) = self.console.read() else {
            return Ok(());
        };
        let temporary = match &mut self.temporary {
            Some(temporary) => temporary,
            None => self.temporary.insert(AtomicFile::at(&self.path)?),
        };
        temporary.file.write_all(&bytes)
    }
}

/// A reader that follows the file to which QEMU writes one console, like `tail -f`. It frees the
/// disk space of the bytes that it has read.
struct ConsoleTail {
    file: File,
    offset: u64,
}

impl ConsoleTail {
    /// Returns the next chunk of the file, or `None` if nothing is new.
    fn read(&mut self) -> Option<Vec<u8>> {
        const CHUNK_SIZE: u64 = 1 << 20;
        const FREED_AT_ONCE: u64 = 1 << 16;
        let mut bytes = vec![0; self.unread().min(CHUNK_SIZE) as usize];
        let count = self.file.read_at(&mut bytes, self.offset).unwrap_or(0);
        if count == 0 {
            return None;
        }
        bytes.truncate(count);
        self.offset += count as u64;
        let free = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        let _ = rustix::fs::fallocate(
            &self.file,
            free,
            0,
            self.offset / FREED_AT_ONCE * FREED_AT_ONCE,
        );
        Some(bytes)
    }

    fn unread(&self) -> u64 {
        self.file
            .metadata()
            .map_or(0, |metadata| metadata.len())
            .saturating_sub(self.offset)
    }
}
