//! The event loop of PID 1 under the launcher. It handles the host's frames, forwards the program's
//! streams, and reaps children.
//!
//! The larger functions are `inline(never)`, which makes the init about 2 KiB smaller.

use linux_raw_sys::general::{SIGCHLD, SIGKILL, SIGPIPE, SIGTSTP};
use rustix::event::{PollFd, PollFlags};
use rustix::fd::{AsRawFd, OwnedFd};
use rustix::fs::OFlags;
use rustix::io::Errno;

use super::channel::HostConnection;
use super::input::StdinQueue;
use super::output::OutputForwarder;
use super::program::{ProgramProcess, StartFailure};
use super::reader::FrameReader;
use super::setup::SetupState;
use super::{collect, job_control, modprobe};
use crate::linux::error::{Context, Result};
use crate::linux::fs;
use crate::linux::process::SUPERVISED_SIGNALS;
use crate::linux::status::Status;
use crate::linux::sys::{self, signal};
use crate::wire::{self, Frame, Stream, Target, ToGuest};

/// Receives a program from the launcher through the port `name`, runs the program while forwarding
/// its streams, and returns its status.
#[inline(never)]
pub fn serve(name: &[u8]) -> Result<Status> {
    occupy_standard_descriptors();
    // Start a new session. The kernel starts PID 1 with session ID 0 and process group ID 0, and no
    // program expects to inherit those IDs.
    let _ = rustix::process::setsid();
    let mut setup = SetupState::new()?;
    if fs::exists(wire::BOOT_SCRIPT) {
        setup.run_script(wire::BOOT_SCRIPT)?;
    }
    let blocked_before = signal::set_mask(SUPERVISED_SIGNALS.with(SIGPIPE));

    let mut reader = FrameReader::new().context("prepare", "the job")?;
    let mut relay = EventLoop::new(name, setup)?;
    relay.send_hello()?;
    while !relay.is_finished {
        relay.poll_and_dispatch(&mut reader)?;
    }

    if relay.lingers {
        // The init's later steps may make the kernel request a module. The event loop has ended and
        // no longer forwards such requests, so the modprobe helper would wait for ever. Delete the
        // helper's path, so that the kernel cannot start it.
        let _ = rustix::fs::unlink(wire::MODPROBE);
        signal::set_mask(blocked_before);
    }
    match relay.phase {
        JobPhase::Alive => Err(Errno::PROTO).context("run", "the job"),
        JobPhase::Draining(status) | JobPhase::Ended(status) => Ok(status),
    }
}

/// Opens `/dev/null` on each of descriptors 0 to 2 that is closed. All three are closed on a kernel
/// without a console, and a pipe or the port to the launcher could then get one of those numbers.
fn occupy_standard_descriptors() {
    while let Ok(null) = fs::open(c"/dev/null", OFlags::RDWR)
        && null.as_raw_fd() < sys::FIRST_FREE_FD
    {
        sys::keep_open(null);
    }
}

fn mount_on_demand() -> Result {
    // Load 9p's virtio transport explicitly, since kernels before 5.16 do not request that module
    // themselves.
    modprobe::fetch_and_load(b"9pnet_virtio")?;
    SetupState::new()?.run_script(wire::AUTOMOUNT_SCRIPT)
}

/// How far the user's program has got: not yet exited, exited, or exited and reported to the host.
#[derive(Clone, Copy, PartialEq, Eq)]
enum JobPhase {
    /// The process is waiting for the `Start` frame, or is running.
    Alive,
    /// The process has exited, and its pipes may still hold output.
    Draining(Status),
    /// All output and the `Ended` frame have been sent.
    Ended(Status),
}

/// The state of PID 1's event loop, which relays streams and signals between the launcher on the
/// host and the user's program.
struct EventLoop {
    channel: HostConnection,
    /// The signalfd for [`SUPERVISED_SIGNALS`].
    signals: OwnedFd,
    /// The FIFO on which modprobe helpers request modules.
    module_requests: OwnedFd,
    setup: SetupState,
    program: ProgramProcess,
    /// The process group that [`job_control::make_stoppable`] was last applied to, or 0.
    stoppable_group: i32,
    stdin: StdinQueue,
    /// The number of stdin bytes that were written to the program, but not yet acknowledged to the
    /// host with a `Credit` frame.
    uncredited: usize,
    stdout: OutputForwarder,
    stderr: OutputForwarder,
    phase: JobPhase,
    /// Whether the loop continues after the program exits, until the host sends `Finish`.
    lingers: bool,
    is_finished: bool,
}

/// The result of one `poll` call: for each descriptor of the event loop, whether it is ready.
struct ReadyFds {
    channel: bool,
    signals: bool,
    module_requests: bool,
    automount: bool,
    stdin: bool,
    stdout: bool,
    stderr: bool,
}

impl EventLoop {
    /// Forks the program's process and opens every descriptor. The launcher snapshots the VM after
    /// this call, so a restored guest does not repeat the work.
    #[inline(never)]
    fn new(port: &[u8], mut setup: SetupState) -> Result<Self> {
        let program = ProgramProcess::prepare().context("prepare", "the job")?;
        setup.set_child(program.pid);
        Ok(Self {
            signals: signal::signalfd(SUPERVISED_SIGNALS).context("prepare", "the job")?,
            stdin: StdinQueue::new().context("prepare", "the job")?,
            module_requests: modprobe::listen()?,
            channel: HostConnection::open(port)?,
            setup,
            program,
            stdout: OutputForwarder::new(wire::Stdout::KIND),
            stderr: OutputForwarder::new(wire::Stderr::KIND),
            stoppable_group: 0,
            uncredited: 0,
            phase: JobPhase::Alive,
            lingers: false,
            is_finished: false,
        })
    }

    fn send_hello(&self) -> Result {
        self.channel.send(&wire::GuestHello {
            version: wire::VERSION,
            release: rustix::system::uname().release().into(),
        })
    }

    /// Runs one iteration of the event loop: waits for a descriptor to be ready, and handles each
    /// one that is.
    #[inline(never)]
    fn poll_and_dispatch(&mut self, reader: &mut FrameReader) -> Result {
        let ready = self.poll();
        if ready.stdout {
            self.stdout
                .forward(&mut self.program.stdout, &mut self.channel)?;
        }
        if ready.stderr {
            self.stderr
                .forward(&mut self.program.stderr, &mut self.channel)?;
        }
        if ready.stdin {
            self.write_queued_stdin()?;
        }
        if ready.module_requests {
            modprobe::forward(&self.module_requests, &self.channel)?;
        }
        if ready.automount
            && let Some(automount) = self.setup.automount.take()
        {
            automount.serve(mount_on_demand);
        }
        if ready.signals {
            self.handle_signal()?;
        }
        if ready.channel {
            self.receive_frames(reader)?;
        }
        if let JobPhase::Draining(status) = self.phase {
            self.drain(status)?;
        }
        Ok(())
    }

    fn poll(&self) -> ReadyFds {
        // A stream that is closed, or should not be polled now, gets a placeholder entry that never
        // becomes ready. The placeholder polls the signalfd for `OUT`, since a signalfd is never
        // writable.
        let never = || PollFd::new(&self.signals, PollFlags::OUT);
        let stdin = match &self.program.stdin {
            Some(stream) if self.stdin.has_queued_bytes() => PollFd::new(stream, PollFlags::OUT),
            _ => never(),
        };
        let stdout = match &self.program.stdout {
            Some(stream) if self.stdout.has_credit() => PollFd::new(stream, PollFlags::IN),
            _ => never(),
        };
        let stderr = match &self.program.stderr {
            Some(stream) if self.stderr.has_credit() => PollFd::new(stream, PollFlags::IN),
            _ => never(),
        };
        let automount = match &self.setup.automount {
            Some(automount) => PollFd::new(&automount.requests, PollFlags::IN),
            None => never(),
        };
        let channel = PollFd::new(&self.channel.port, PollFlags::IN);
        let signals = PollFd::new(&self.signals, PollFlags::IN);
        let module_requests = PollFd::new(&self.module_requests, PollFlags::IN);

        let mut polled = [
            channel,
            signals,
            module_requests,
            automount,
            stdin,
            stdout,
            stderr,
        ];
        let _ = rustix::event::poll(&mut polled, None);
        let [
            channel,
            signals,
            module_requests,
            automount,
            stdin,
            stdout,
            stderr,
        ] = polled.map(|fd| !fd.revents().is_empty());
        ReadyFds {
            channel,
            signals,
            module_requests,
            automount,
            stdin,
            stdout,
            stderr,
        }
    }

    /// Reads frames (protocol messages) from the port to the host, and handles each one. If only
    /// part of a frame has arrived, blocks until the rest arrives, which saves a `poll` call for
    /// each page of data. Blocking is safe because the host always writes whole frames.
    fn receive_frames(&mut self, reader: &mut FrameReader) -> Result {
        loop {
            if reader
                .fill(self.channel.port)
                .context("read", "the channel")?
                == 0
            {
                return Err(Errno::PIPE).context("read", "the channel");
            }
            let mut handled_any = false;
            while let Some(frame) = reader.next_frame().context("read", "the channel")? {
                self.handle_frame(&frame)?;
                handled_any = true;
            }
            if handled_any || !reader.has_partial_frame() {
                return Ok(());
            }
        }
    }

    /// Handles one frame (protocol message) from the host. Only `Start` and the set-up frames, such
    /// as `File` or `Mount`, close a file that the host is uploading. Any other frame may therefore
    /// arrive between that file's `Data` frames.
    #[inline(never)]
    fn handle_frame(&mut self, frame: &ToGuest<'_>) -> Result {
        match frame {
            ToGuest::HostHello(_) | ToGuest::Optional(_) => {}
            ToGuest::Ping(ping) => return self.channel.send(ping),
            ToGuest::LogRequest(_) => return self.send_kernel_log(),
            ToGuest::Start(start) => return self.start(start),
            ToGuest::Stdin(stdin) => return self.handle_stdin(stdin),
            ToGuest::Credit(credit) => self.handle_credit(credit),
            ToGuest::Close(close) => return self.close(close.stream),
            ToGuest::Resize(resize) => self.program.resize(resize.size),
            ToGuest::Signal(signal) => self.send_signal(signal.target, signal.signal),
            ToGuest::Collect(request) => return collect::send(&mut self.channel, request),
            ToGuest::Finish(_) => self.finish(),
            ToGuest::Reset(_) => return self.reset(),
            _ => return self.setup.apply(frame),
        }
        Ok(())
    }

    fn send_kernel_log(&mut self) -> Result {
        let length = sys::kernel_log(self.channel.payload_buffer(wire::MAX_PAYLOAD)).unwrap_or(0);
        self.channel.send_buffered(wire::Log::KIND, length)
    }

    fn start(&mut self, start: &wire::Start<'_>) -> Result {
        self.setup.finish();
        self.lingers = start.flags.linger;
        self.program
            .start(start, &self.setup)
            .context("start", "the program")?;
        self.channel.send(&wire::Started {
            process: self.program.pid as u32,
        })
    }

    fn handle_stdin(&mut self, stdin: &wire::Stdin<'_>) -> Result {
        let written = self.stdin.receive(stdin.bytes, self.program.stdin.as_ref());
        self.send_credit(written.context("buffer", "stdin")?)
    }

    fn write_queued_stdin(&mut self) -> Result {
        let count = self.stdin.write_queued(&mut self.program.stdin);
        self.send_credit(count)
    }

    /// Records that `written` more bytes went into the program's stdin, and tells the host in a
    /// `Credit` frame how many bytes the program has read. The host consumes only that many bytes
    /// from its own stdin.
    #[inline(never)]
    fn send_credit(&mut self, written: usize) -> Result {
        self.uncredited += written;
        if self.uncredited == 0 {
            return Ok(());
        }
        let count = self.uncredited.saturating_sub(self.program.unread_input());
        if count == 0 {
            return Ok(());
        }
        self.uncredited -= count;
        self.channel.send(&wire::Credit {
            stream: Stream::STDIN,
            count: count as u32,
        })
    }

    fn handle_credit(&mut self, credit: &wire::Credit) {
        match credit.stream {
            Stream::STDOUT => self.stdout.credit += credit.count as usize,
            Stream::STDERR => self.stderr.credit += credit.count as usize,
            _ => {}
        }
    }

    fn close(&mut self, stream: Stream) -> Result {
        match stream {
            Stream::STDIN => self.stdin.has_ended = true,
            Stream::STDOUT => self.program.stdout = None,
            Stream::STDERR => self.program.stderr = None,
            _ => {}
        }
        // If the host's stdin has ended and the queue is empty, this closes the program's stdin.
        self.write_queued_stdin()
    }

    #[inline(never)]
    fn send_signal(&mut self, target: Target, number: u32) {
        let (JobPhase::Alive, Ok(group)) = (self.phase, sys::process_group(self.program.pid))
        else {
            return;
        };
        if number == SIGTSTP
            && self.stoppable_group != group
            && job_control::make_stoppable(group).is_ok()
        {
            self.stoppable_group = group;
        }
        let pid = match target {
            Target::Program => self.program.pid,
            Target::Group => -group,
            Target::All => signal::ALL_PROCESSES,
            Target::Process(id) => id as i32,
        };
        let _ = signal::send(pid, number);
    }

    /// Discards the state of the program that has exited, and forks a child for the next program.
    fn reset(&mut self) -> Result {
        self.program = ProgramProcess::prepare().context("prepare", "the job")?;
        self.setup.set_child(self.program.pid);
        self.setup.clear_arguments();
        self.stdin.has_ended = false;
        self.stdout = OutputForwarder::new(wire::Stdout::KIND);
        self.stderr = OutputForwarder::new(wire::Stderr::KIND);
        self.phase = JobPhase::Alive;
        Ok(())
    }

    fn finish(&mut self) {
        self.is_finished = true;
        rustix::fs::sync();
    }

    /// Reads one signal from the signalfd, and forwards it to the program unless it is `SIGCHLD`.
    /// Then reaps every child that has exited.
    fn handle_signal(&mut self) -> Result {
        let number = signal::read(&self.signals).context("read", "a signal")?;
        if number != SIGCHLD {
            self.send_signal(Target::Program, number);
        }
        while let Ok(Some(child)) = sys::try_wait_or_stop() {
            if child.pid == self.program.pid && self.phase == JobPhase::Alive {
                match child.status.stop_signal() {
                    Some(signal) => self.channel.send(&wire::Stopped { signal })?,
                    None => self.handle_exit(child.status),
                }
            }
        }
        Ok(())
    }

    fn handle_exit(&mut self, status: Status) {
        // Kill the processes that the program left running. They could write for ever, or change an
        // output file while it is being sent.
        let has_children = sys::try_wait(sys::ANY_CHILD).is_ok();
        if has_children {
            let _ = signal::send(signal::ALL_PROCESSES, SIGKILL);
        }
        // Once the program has exited, the protocol lets the guest send `WINDOW` more bytes of both
        // stdout and stderr without waiting for the host. That is usually enough for all remaining
        // output, so the exit is reported promptly even if the host's reader of that output is
        // blocked.
        self.stdout.credit += wire::WINDOW;
        self.stderr.credit += wire::WINDOW;
        self.phase = JobPhase::Draining(status);
    }

    /// Sends the output that is left after the program has exited. Once both streams are empty,
    /// sends the `Ended` frame.
    fn drain(&mut self, status: Status) -> Result {
        let stdout_is_empty = self
            .stdout
            .drain(&mut self.program.stdout, &mut self.channel)?;
        let stderr_is_empty = self
            .stderr
            .drain(&mut self.program.stderr, &mut self.channel)?;
        if !stdout_is_empty || !stderr_is_empty {
            return Ok(());
        }
        self.send_credit(0)?;
        let mut start_error = 0;
        match self.program.start_failure(status) {
            Some(StartFailure::Exec(errno)) => start_error = errno,
            Some(StartFailure::SetupCommand(failed)) => self.channel.send(&failed)?,
            None => {}
        }
        self.program.close_streams();
        self.phase = JobPhase::Ended(status);
        self.is_finished = !self.lingers;
        self.channel.send(&wire::Ended {
            status: status.0,
            start_error: start_error.into(),
        })
    }
}
