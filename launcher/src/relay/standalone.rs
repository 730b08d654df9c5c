//! A standalone init, over the console protocol.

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

use super::context::{Descriptors, RelayContext};
use super::control::{Inbox, Waker};
use super::ending::Ending;
use super::exit_line::Scanner;
use super::flush::FlushTimeout;
use super::kernel_lines::KernelLines;
use super::sink::Sinks;
use super::terminal;
use crate::boot::{GuestFailure, RunPhase, StandaloneConsoles, Vm};
use crate::error::{Context as _, Result};
use crate::host::{AtomicFile, resolve_existing};
use crate::machine::Machine;
use crate::settings::Transport;

/// The most that may wait for a slow reader before QEMU is stopped.
const BACKLOG: u64 = 8 << 20;
/// A file cannot be polled, so the consoles are looked at this often.
const LOOK: Duration = Duration::from_millis(5);
const END_OF_INPUT: u8 = 0x04;

pub struct Relay<'a> {
    context: &'a RelayContext<'a>,
    input: Input,
    /// Console 0: stderr, the kernel's messages and the exit line.
    errors: Tail,
    kernel_lines: Option<KernelLines>,
    scanner: Scanner,
    /// Console 1.
    output: Tail,
    files: Vec<OutputFile>,
    pub sinks: Sinks,
    pub flush_timeout: FlushTimeout,
    /// When the init took over.
    started: Option<Instant>,
    /// Since when the guest should have been gone.
    overdue_since: Option<Instant>,
    is_qemu_held: bool,
}

impl<'a> Relay<'a> {
    pub fn new(
        context: &'a RelayContext<'a>,
        machine: &Machine,
        consoles: StandaloneConsoles,
        stdio: Descriptors,
        waker: &Arc<Waker>,
    ) -> Self {
        let mut tails = consoles
            .outputs
            .into_iter()
            .map(|file| Tail { file, offset: 0 });
        let mut next = || tails.next().expect("the machine has a console for each");
        Self {
            context,
            input: Input {
                stdin: Some(stdio.stdin),
                console: consoles.input,
            },
            errors: next(),
            kernel_lines: machine.is_quiet.then(KernelLines::default),
            scanner: Scanner::default(),
            output: next(),
            files: context
                .payload
                .job
                .outputs
                .iter()
                .map(|output| OutputFile {
                    console: next(),
                    path: resolve_existing(&output.host),
                    draft: None,
                })
                .collect(),
            sinks: Sinks::new(stdio.stdout, stdio.stderr, waker),
            flush_timeout: FlushTimeout::Endless,
            started: None,
            overdue_since: None,
            is_qemu_held: false,
        }
    }

    pub fn phase(&self) -> RunPhase {
        if self.scanner.has_started {
            RunPhase::Standalone
        } else {
            RunPhase::Boot
        }
    }

    pub fn run(&mut self, vm: &mut Vm, inbox: &mut Inbox<'_>) -> Result<Ending, GuestFailure> {
        let watched = self.watch(vm, inbox);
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
            if let Some(draft) = file.draft {
                draft
                    .finish(0o644)
                    .context("write the output", file.path.display())?;
            }
        }
        Ok(ending)
    }

    /// Runs until the guest is gone, which is the usual end, or until it is to be ended.
    fn watch(&mut self, vm: &mut Vm, inbox: &mut Inbox<'_>) -> Result<Ending, GuestFailure> {
        loop {
            inbox.wait(LOOK);
            // The console protocol carries no signals.
            if let Some(signal) = inbox.take().iter().find_map(|request| request.signal()) {
                self.flush_timeout = FlushTimeout::Short;
                return Ok(Ending::Signaled(signal));
            }
            self.drain(vm, BACKLOG)?;
            vm.qemu.stderr().trim();
            // A console cannot be closed, so the init would write for ever.
            let has_lost_reader =
                self.sinks.stdout.error().is_some() || self.sinks.stderr.error().is_some();
            if has_lost_reader && self.scanner.status.is_none() {
                return Ok(Ending::Signaled(libc::SIGPIPE));
            }
            self.hold_qemu_for_readers(vm);
            self.notice_start(vm)?;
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

    fn notice_start(&mut self, vm: &Vm) -> Result<(), GuestFailure> {
        if !self.scanner.has_started || self.started.is_some() {
            return Ok(());
        }
        // A kernel boots on with what it could unpack of an initramfs.
        if vm.console().ran_out_of_memory {
            return Err(GuestFailure::OutOfMemory);
        }
        self.context.journal.stage("boot");
        self.started = Some(Instant::now());
        (self.context.started)();
        Ok(())
    }

    /// An init that has reported should shut down, but a machine without ACPI only halts.
    fn is_overdue(&mut self, vm: &Vm) -> bool {
        let has_stopped = vm.console().has_announced_stop() || vm.has_kvm_failed();
        if !has_stopped && !self.scanner.is_last() {
            self.overdue_since = None;
            return false;
        }
        let allowed = Duration::from_secs(if has_stopped { 1 } else { 10 });
        self.overdue_since
            .get_or_insert_with(Instant::now)
            .elapsed()
            > allowed
    }

    fn hold_qemu_for_readers(&mut self, vm: &mut Vm) {
        let should_hold = self.most_unread() > BACKLOG;
        if should_hold != self.is_qemu_held
            && let Some(qemu) = vm.qemu.child()
        {
            self.is_qemu_held = should_hold;
            qemu.signal(if should_hold {
                Signal::STOP
            } else {
                Signal::CONT
            });
        }
    }

    fn most_unread(&self) -> u64 {
        let files = self.files.iter().map(|file| &file.console);
        files
            .chain([&self.errors, &self.output])
            .map(Tail::unread)
            .max()
            .unwrap_or(0)
    }

    /// Moves on what the consoles hold, while less than `backlog` waits for a reader.
    fn drain(&mut self, vm: &Vm, backlog: u64) -> Result<()> {
        if self.sinks.stderr.pending() as u64 <= backlog
            && let Some(mut bytes) = self.errors.read()
        {
            // On a serial port the kernel has no console of its own.
            if vm.machine.transport == Transport::Isa {
                vm.console().feed(&bytes);
            }
            if let Some(kernel_lines) = &mut self.kernel_lines {
                bytes = kernel_lines.filter(&bytes);
            }
            self.sinks
                .stderr
                .push(&self.scanner.scan(&bytes))
                .context("write", "the init's output")?;
        }
        if self.sinks.stdout.pending() as u64 <= backlog
            && let Some(bytes) = self.output.read()
        {
            self.sinks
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

    /// Moves on all that is left, after the guest's end.
    fn drain_all(&mut self, vm: &Vm) -> Result<()> {
        while self.most_unread() > 0 {
            self.drain(vm, u64::MAX)?;
        }
        let held = self.kernel_lines.as_mut().map(KernelLines::finish);
        let mut rest = self.scanner.scan(&held.unwrap_or_default());
        rest.extend(self.scanner.finish());
        self.sinks.stderr.push(&rest).context("write", "stderr")
    }
}

/// The host's stdin, on its way to console 0.
struct Input {
    /// `None` once it has ended.
    stdin: Option<OwnedFd>,
    /// It stays open even then, since QEMU would take its end for a hang-up.
    console: PipeWriter,
}

impl Input {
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

/// A console that carries a file.
struct OutputFile {
    console: Tail,
    path: PathBuf,
    /// A file that the init never writes to is not made.
    draft: Option<AtomicFile>,
}

impl OutputFile {
    fn drain(&mut self) -> io::Result<()> {
        let Some(bytes) = self.console.read() else {
            return Ok(());
        };
        let draft = match &mut self.draft {
            Some(draft) => draft,
            None => self.draft.insert(AtomicFile::at(&self.path)?),
        };
        draft.file.write_all(&bytes)
    }
}

/// A console's file, which is read as it grows and freed as it is read.
struct Tail {
    file: File,
    offset: u64,
}

impl Tail {
    /// The next piece, if there is one.
    fn read(&mut self) -> Option<Vec<u8>> {
        const PIECE: u64 = 1 << 20;
        const FREED_AT_ONCE: u64 = 1 << 16;
        let mut bytes = vec![0; self.unread().min(PIECE) as usize];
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
            .map_or(0, |found| found.len())
            .saturating_sub(self.offset)
    }
}
