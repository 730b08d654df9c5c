//! The host's event loop while a program runs in the guest. The launcher and the guest's init
//! exchange *frames*, the messages of their binary protocol, over one serial port, the *channel*.
//! This loop sends the frame `Start`, and ends when it receives `Exit`.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::time::Duration;

use libc::{SIGCONT, SIGKILL, SIGQUIT, SIGSTOP, SIGTSTP};
use sysinit::wire::{self, StartFlags, Stream, Target, ToHost};

use super::context::RelayContext;
use super::control::{ControlReceiver, ControlRequest};
use super::ending::Ending;
use super::flush::FlushTimeout;
use super::kill_timer::{KillEscalation, KillTimer};
use super::outputs::OutputReceiver;
use super::signals::{TERMINATION_SIGNALS, stop_this_process};
use super::streams::StdioRelay;
use crate::boot::{ExtraPollFd, GuestFailure, ProtocolVersion, TICK, Vm, Watchdog};
use crate::cancel;
use crate::error::{BoxedCause, Error, ErrorKind};
use crate::host::resolve_existing;
use crate::host::signal_name;
use crate::machine::Machine;
use crate::payload::{self, CORE, PayloadItem, text};

/// How long a program has to print its stacks, or to exit, before it is killed.
const GRACE_PERIOD: Duration = Duration::from_secs(2);
/// The maximum number of unanswered requests from the guest for kernel modules. A guest that sends
/// more is violating the protocol.
const MAX_MODULE_REQUESTS: usize = 1024;
/// The length to which the name in a module request is truncated.
const MAX_MODULE_NAME: usize = 128;

/// Whether the program in the guest is starting, running or has ended, as the guest's init has
/// reported it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ProgramState {
    Starting,
    Running { process: u32 },
    Ended,
}

/// The progress of a Ctrl-Z. The launcher stops itself only after the program has stopped, which
/// the program may refuse to do.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SuspendState {
    /// No suspension is under way.
    None,
    /// The stop signal was sent, and the guest has not yet confirmed that the program stopped.
    Requested,
    /// The program has stopped, or the guest is unable to confirm a stop. The launcher now stops
    /// itself.
    Confirmed,
}

/// Identifies a descriptor that the event loop polls: a standard stream, or a source of signals and
/// other control requests. The connection to the guest is always polled too.
#[derive(Clone, Copy)]
enum PollSource {
    Stream(Stream),
    Control,
}

/// A request from the guest to send it a kernel module. The guest process `process` is blocked
/// until the module is loaded.
struct ModuleRequest {
    process: u32,
    name: String,
}

/// The host's event loop while a program runs in the guest. It relays streams, signals and output
/// files as frames, the binary messages that the launcher exchanges with the guest's init.
pub struct FramedRelay<'a> {
    context: &'a RelayContext<'a>,
    state: ProgramState,
    /// Whether the guest's init must keep running after the program has ended, until the host sends
    /// the message `Finish`. This is needed if files must be copied to the host, or file systems
    /// must be flushed.
    lingers: bool,
    receiver: OutputReceiver<'a>,
    module_requests: VecDeque<ModuleRequest>,
    kill_timer: Option<KillTimer>,
    suspension: SuspendState,
    timed_out: bool,
    pub flush_timeout: FlushTimeout,
    core_directory: PathBuf,
    /// The host path for the core dump, once one has been requested.
    pub core: Option<PathBuf>,
}

impl<'a> FramedRelay<'a> {
    pub fn new(context: &'a RelayContext<'a>, machine: &Machine) -> Self {
        let job = context.job;
        let lingers = !job.outputs.is_empty()
            || job.keeps_core
            || !machine.disks.is_empty()
            || machine.has_writable_export()
            || context.has_custom_init;
        Self {
            context,
            state: ProgramState::Starting,
            lingers,
            receiver: OutputReceiver::new(job, context.journal),
            module_requests: VecDeque::new(),
            kill_timer: None,
            suspension: SuspendState::None,
            timed_out: false,
            flush_timeout: FlushTimeout::Endless,
            core_directory: if job.keeps_core {
                resolve_existing(&job.working_dir)
            } else {
                PathBuf::new()
            },
            core: None,
        }
    }

    /// Starts the program, and relays its streams, signals and outputs until the `Exit` frame.
    pub fn run(
        &mut self,
        vm: &mut Vm,
        streams: &mut StdioRelay,
        control: &mut ControlReceiver<'_>,
    ) -> Result<Ending, GuestFailure> {
        self.start(vm, streams);
        if let (Some(signals), ProtocolVersion::V2) = (&mut control.signals, vm.protocol) {
            // Flush the queued `Start` frame before `watch_group` spawns its helper process, so
            // that the guest starts the program in the meantime.
            vm.channel.write()?;
            signals.watch_group();
        }
        // The VM's own watchdog detects only a guest that stops answering pings. This second
        // watchdog detects a guest that still answers but makes no progress, so only a message that
        // advances the run resets it. It applies before the program starts and after the program
        // ends.
        let mut progress = vm.watchdog.clone();
        progress.reset();
        loop {
            let requests = match self.wait(vm, streams, control) {
                // The guest has stopped, but that is no failure if it sent `Exit` first. So handle
                // the frames that have already arrived.
                Err(GuestFailure::Stopped) => {
                    return self
                        .handle_frames(vm, streams, &mut progress)?
                        .ok_or(GuestFailure::Stopped);
                }
                waited => waited?,
            };
            if let Some(ending) = self.handle_frames(vm, streams, &mut progress)? {
                return Ok(ending);
            }
            if !matches!(self.state, ProgramState::Running { .. }) && progress.has_expired() {
                return Err(GuestFailure::Unresponsive);
            }
            for request in requests {
                if let Some(ending) = self.handle_request(vm, streams, request) {
                    return Ok(ending);
                }
            }
            if self.suspension == SuspendState::Confirmed {
                self.suspend(vm, streams);
            }
            if let Some(ending) = self.on_timer(vm) {
                return Ok(ending);
            }
            self.answer_module_request(vm)?;
        }
    }

    fn start(&self, vm: &mut Vm, streams: &StdioRelay) {
        let job = self.context.job;
        vm.channel.send(wire::Start {
            flags: StartFlags {
                pid_one: self.context.program.pid_one,
                linger: self.lingers,
                prelude: job.has_prelude,
                ..streams.flags
            },
            size: streams.refresh_terminal(),
            path: text(&job.path),
            working_dir: text(&job.working_dir),
        });
    }

    /// Waits for the next event, services the standard streams, and returns the pending control
    /// requests.
    fn wait(
        &mut self,
        vm: &mut Vm,
        streams: &mut StdioRelay,
        control: &mut ControlReceiver<'_>,
    ) -> Result<Vec<ControlRequest>, GuestFailure> {
        let mut watched = Vec::new();
        for stream in streams.watched(vm) {
            watched.push(ExtraPollFd {
                name: PollSource::Stream(stream),
                fd: streams.poll_fd(stream),
            });
        }
        for fd in control.poll_fds() {
            watched.push(ExtraPollFd {
                name: PollSource::Control,
                fd,
            });
        }
        let waits = [
            self.kill_timer.as_mut().map(KillTimer::remaining),
            streams.until_stdin_query(),
        ];
        let timeout = waits.into_iter().flatten().min().unwrap_or(TICK);
        let mut ready = Vec::new();
        let mut has_requests = cancel::is_requested();
        for source in vm.wait(&watched, timeout)? {
            match source {
                PollSource::Stream(stream) => ready.push(stream),
                PollSource::Control => has_requests = true,
            }
        }
        // Take the requests before servicing the streams. Taking them resets the eventfd that wakes
        // this loop, so in the opposite order a wake-up from a thread that writes stdout or stderr
        // could be lost.
        let requests = if has_requests {
            control.take()
        } else {
            Vec::new()
        };
        streams.service(vm, &ready)?;
        Ok(requests)
    }

    /// Handles all frames that have arrived. Returns the program's ending if `Exit` was among them.
    fn handle_frames(
        &mut self,
        vm: &mut Vm,
        streams: &mut StdioRelay,
        progress: &mut Watchdog,
    ) -> Result<Option<Ending>, GuestFailure> {
        while let Some(received) = vm.frame()? {
            let frame = received.read();
            if let Some(ending) = self.handle_frame(vm, streams, frame)? {
                return Ok(Some(ending));
            }
            if !matches!(
                frame,
                ToHost::Credit(_) | ToHost::Want(_) | ToHost::Stopped(_)
            ) {
                progress.reset();
            }
        }
        Ok(None)
    }

    /// Handles one frame. Each kind of frame is valid only in some states, and is a protocol
    /// violation in the others.
    fn handle_frame(
        &mut self,
        vm: &mut Vm,
        streams: &mut StdioRelay,
        frame: ToHost<'_>,
    ) -> Result<Option<Ending>, GuestFailure> {
        match (frame, self.state) {
            (ToHost::Started(started), ProgramState::Starting) => {
                self.on_started(started, &vm.machine)
            }
            (ToHost::Stdout(output), ProgramState::Running { .. }) => {
                streams.write_output(Stream::STDOUT, output.bytes)?
            }
            (ToHost::Stderr(output), ProgramState::Running { .. }) => {
                streams.write_output(Stream::STDERR, output.bytes)?
            }
            (ToHost::Credit(credit), _) => streams.acknowledge_stdin(credit.count),
            (ToHost::Want(request), _) if self.module_requests.len() < MAX_MODULE_REQUESTS => {
                let name = String::from_utf8_lossy(request.name.as_bytes());
                self.module_requests.push_back(ModuleRequest {
                    process: request.process,
                    name: name.chars().take(MAX_MODULE_NAME).collect(),
                });
            }
            (ToHost::Stopped(_), ProgramState::Running { .. }) => {
                if self.suspension == SuspendState::Requested {
                    self.suspension = SuspendState::Confirmed;
                }
            }
            (ToHost::BeforeFailed(failed), ProgramState::Running { .. }) => {
                let error = self.before_command_error(failed);
                return Err(
                    error.map_or(GuestFailure::unexpected(frame.kind()), GuestFailure::from)
                );
            }
            (ToHost::Ended(ended), ProgramState::Running { process }) => {
                streams.stop_reading();
                self.on_ended(ended, process, vm)?;
            }
            (
                ToHost::LowerFile(_) | ToHost::Entry(_) | ToHost::Data(_) | ToHost::Complete(_),
                ProgramState::Ended,
            ) if self.lingers => self.receiver.receive(frame)?,
            (
                ToHost::Exit(wire::Exit {
                    status: Some(status),
                }),
                ProgramState::Ended,
            ) if self.receiver.is_between_files() => {
                return self.verdict(status).map(Some);
            }
            _ => return Err(GuestFailure::unexpected(frame.kind())),
        }
        Ok(None)
    }

    fn on_started(&mut self, started: wire::Started, machine: &Machine) {
        self.state = ProgramState::Running {
            process: started.process,
        };
        if self.kill_timer.is_none()
            && let Some(time) = self.context.timeout(machine)
        {
            self.kill_timer = Some(KillTimer::after(time, KillEscalation::Quit));
        }
        (self.context.started)();
    }

    /// Returns the error for a failed `-before` command, or `None` if the frame names no such
    /// command.
    fn before_command_error(&self, failed: wire::BeforeFailed) -> Option<Error> {
        let command = self.context.before_commands.get(failed.number as usize)?;
        let cause: BoxedCause = match (failed.start_error, Ending::from_wait_status(failed.status))
        {
            (errno @ 1.., _) => std::io::Error::from_raw_os_error(errno as i32).into(),
            (_, Ending::Exited(code)) => format!("it exited with {code}").into(),
            (_, Ending::Signaled(signal)) => {
                format!("it was ended by {}", signal_name(signal)).into()
            }
            (_, Ending::TimedOut) => return None,
        };
        Some(Error::new(
            "finish",
            format_args!("the set-up command `{}`", command.line),
            cause,
        ))
    }

    /// Stops this process, after restoring the terminal's mode for the user's shell. Returns when
    /// the process is continued.
    fn suspend(&mut self, vm: &mut Vm, streams: &StdioRelay) {
        self.suspension = SuspendState::None;
        streams.writers.flush_briefly();
        streams.release_terminal();
        if !stop_this_process() {
            self.resume(vm, streams);
        }
        if let Some(kill_timer) = &mut self.kill_timer {
            kill_timer.resume();
        }
    }

    fn resume(&mut self, vm: &mut Vm, streams: &StdioRelay) {
        self.suspension = SuspendState::None;
        vm.channel.send(wire::Resize {
            size: streams.refresh_terminal(),
        });
        if vm.protocol == ProtocolVersion::V2 {
            send_signal(vm, Target::Group, SIGCONT);
        }
    }

    fn on_ended(&mut self, ended: wire::Ended, process: u32, vm: &mut Vm) -> Result<(), Error> {
        let job = self.context.job;
        self.state = ProgramState::Ended;
        self.kill_timer = None;
        self.module_requests.clear();
        self.context.journal.stage("program");
        if ended.start_error != 0 {
            let cause = std::io::Error::from_raw_os_error(ended.start_error as i32);
            let kind = match cause.kind() {
                std::io::ErrorKind::NotFound => ErrorKind::NotFound,
                _ => ErrorKind::NotExecutable,
            };
            let program = format!("{} in the guest", job.path.display());
            return Err(Error::new("execute", program, cause).with_kind(kind));
        }
        if libc::WCOREDUMP(ended.status as i32) && job.keeps_core && !self.timed_out {
            self.request_core_dump(process);
        }
        if self.lingers {
            vm.channel.bulk.extend(self.receiver.requests());
            vm.channel
                .bulk
                .extend([PayloadItem::frame(wire::Finish {})]);
        }
        Ok(())
    }

    /// Adds the core dump of `process` to the files that are copied back.
    fn request_core_dump(&mut self, process: u32) {
        let program = self.context.job.path.file_name().unwrap_or_default();
        let mut name = format!("core.{}.{}", program.display(), std::process::id());
        if let Some(label) = self.context.output_label {
            name += &format!(".{label}");
        }
        let host = self.core_directory.join(name);
        let guest = format!("{CORE}.{process}").into();
        self.core = Some(self.receiver.add_core(guest, &host));
    }

    /// Returns how the program ended, given the wait `status` from the guest's `Exit` frame. Fails
    /// if an output file could not be written on the host.
    fn verdict(&mut self, status: u32) -> Result<Ending, GuestFailure> {
        self.receiver.finish()?;
        Ok(if self.timed_out {
            Ending::TimedOut
        } else {
            Ending::from_wait_status(status)
        })
    }

    /// Sends the kernel module that the guest has waited for longest, unless another upload is
    /// still in progress. Sending one module at a time bounds the host's memory use.
    fn answer_module_request(&mut self, vm: &mut Vm) -> Result<(), Error> {
        if vm.channel.bulk.is_empty()
            && let Some(ModuleRequest { process, name }) = self.module_requests.pop_front()
        {
            self.context
                .journal
                .detail(format_args!("the kernel asks for the module {name:?}"));
            vm.channel
                .bulk
                .extend(payload::answer(self.context.kernel, process, &name)?);
        }
        Ok(())
    }

    /// Acts on a signal or on a call from the library's user. Returns `Some` with the run's result
    /// if the request ends the run at once.
    fn handle_request(
        &mut self,
        vm: &mut Vm,
        streams: &StdioRelay,
        request: ControlRequest,
    ) -> Option<Ending> {
        match request {
            ControlRequest::Kill => {
                self.flush_timeout = FlushTimeout::Short;
                Some(Ending::Signaled(SIGKILL))
            }
            ControlRequest::Resize => {
                vm.channel.send(wire::Resize {
                    size: streams.refresh_terminal(),
                });
                None
            }
            ControlRequest::Signal(signal) => self.forward(vm, Target::Program, signal),
            ControlRequest::Broadcast(signal) => match vm.protocol {
                ProtocolVersion::V1 => self.forward(vm, Target::All, signal),
                ProtocolVersion::V2 => self.forward(vm, Target::Group, signal),
            },
            ControlRequest::Stop => {
                // PID 1 ignores SIGTSTP, so send it SIGSTOP. A guest that is hung, or that gdb has
                // paused, cannot confirm the stop, so in those cases the launcher does not wait for
                // a confirmation.
                let signal = if self.context.program.pid_one {
                    SIGSTOP
                } else {
                    SIGTSTP
                };
                let can_confirm = self.state != ProgramState::Ended
                    && vm.machine.gdb.is_none()
                    && vm.watchdog.silence() <= GRACE_PERIOD;
                send_signal(vm, Target::Group, signal);
                self.suspension = if can_confirm {
                    SuspendState::Requested
                } else {
                    SuspendState::Confirmed
                };
                None
            }
            ControlRequest::Continue => {
                self.resume(vm, streams);
                None
            }
        }
    }

    /// Sends `signal` to the guest. If it is a termination signal such as `SIGINT` and the guest
    /// cannot deliver it, returns `Some` to end the run as if the signal had killed the program.
    fn forward(&mut self, vm: &mut Vm, target: Target, signal: i32) -> Option<Ending> {
        send_signal(vm, target, signal);
        if !TERMINATION_SIGNALS.contains(&signal) {
            return None;
        }
        self.flush_timeout = FlushTimeout::Short;
        // A paused or hung guest cannot deliver the signal, and once the program has ended, no
        // process would receive it. The user still expects the launcher to exit, so end the run
        // here.
        if vm.machine.gdb.is_some()
            || self.state == ProgramState::Ended
            || vm.watchdog.silence() > GRACE_PERIOD
        {
            return Some(Ending::Signaled(signal));
        }
        vm.watchdog.shorten_deadline();
        // PID 1 ignores the signals that it has no handler for, and an interactive shell ignores
        // most termination signals, so kill either after a grace period.
        let may_ignore = self.context.program.pid_one || self.context.program.shell;
        let is_being_killed = self
            .kill_timer
            .is_some_and(|kill_timer| kill_timer.step != KillEscalation::Quit);
        if may_ignore && !is_being_killed {
            self.kill_timer = Some(KillTimer::after(GRACE_PERIOD, KillEscalation::Kill));
        }
        None
    }

    /// If the kill timer has expired, takes the next step in ending the program: `SIGQUIT`, then
    /// `SIGKILL`, then giving up. Returns the run's result only when it gives up.
    fn on_timer(&mut self, vm: &mut Vm) -> Option<Ending> {
        let kill_timer = self
            .kill_timer
            .take_if(|kill_timer| kill_timer.remaining().is_zero())?;
        self.flush_timeout = FlushTimeout::Short;
        match kill_timer.step {
            KillEscalation::Quit => {
                self.timed_out = true;
                send_signal(vm, Target::Program, SIGQUIT);
                self.kill_timer = Some(KillTimer::after(GRACE_PERIOD, KillEscalation::Kill));
                None
            }
            KillEscalation::Kill => {
                send_signal(vm, Target::Program, SIGKILL);
                self.kill_timer = Some(KillTimer::after(3 * GRACE_PERIOD, KillEscalation::GiveUp));
                None
            }
            KillEscalation::GiveUp if self.timed_out => Some(Ending::TimedOut),
            KillEscalation::GiveUp => Some(Ending::Signaled(SIGKILL)),
        }
    }
}

fn send_signal(vm: &mut Vm, target: Target, signal: i32) {
    vm.channel.send(wire::Signal {
        target,
        signal: signal as u32,
    });
}
