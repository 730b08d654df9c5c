//! A job over the framed channel, from the start frame to the exit frame.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::time::Duration;

use libc::{SIGCONT, SIGKILL, SIGQUIT, SIGSTOP, SIGTSTP};
use sysinit::wire::{self, StartFlags, Stream, Target, ToHost};

use super::alarm::{Alarm, Step};
use super::context::RelayContext;
use super::control::{ControlRequest, Inbox};
use super::ending::Ending;
use super::flush::FlushTimeout;
use super::outputs::Receiver;
use super::signals::{TERMINATION_SIGNALS, stop_this_process};
use super::streams::Streams;
use crate::boot::{GuestFailure, ProtocolVersion, TICK, Vm, Watchdog, WatchedFd};
use crate::cancel;
use crate::error::{Error, ErrorKind};
use crate::host::resolve_existing;
use crate::host::signal_name;
use crate::machine::Machine;
use crate::payload::{self, CORE, Item, text};

/// How long a program has to print its stacks, or to end, before it is killed.
const GRACE: Duration = Duration::from_secs(2);
/// These bound what is held of the kernel's requests for modules.
const MOST_WANTS: usize = 1024;
const LONGEST_NAME: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Starting,
    Running { process: u32 },
    Ended,
}

/// How far Ctrl-Z has come. The launcher stops only once the program has, which may refuse to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stop {
    NotAsked,
    Asked,
    Done,
}

/// What the relay waits for, beside the guest.
#[derive(Clone, Copy)]
enum Source {
    Stream(Stream),
    Inbox,
}

/// A process in the guest that waits for a module.
struct Want {
    process: u32,
    name: String,
}

pub struct Relay<'a> {
    context: &'a RelayContext<'a>,
    state: State,
    /// The init waits after the program's end, since there is something to fetch or to flush.
    lingers: bool,
    receiver: Receiver<'a>,
    wants: VecDeque<Want>,
    alarm: Option<Alarm>,
    stop: Stop,
    timed_out: bool,
    pub flush_timeout: FlushTimeout,
    core_directory: PathBuf,
    pub core: Option<PathBuf>,
}

impl<'a> Relay<'a> {
    pub fn new(context: &'a RelayContext<'a>, machine: &Machine) -> Self {
        let job = &context.payload.job;
        let lingers = !job.outputs.is_empty()
            || job.keeps_core
            || !machine.disks.is_empty()
            || machine.has_writable_export()
            || context.payload.inputs.programs.init.is_some();
        Self {
            context,
            state: State::Starting,
            lingers,
            receiver: Receiver::new(job, context.journal),
            wants: VecDeque::new(),
            alarm: None,
            stop: Stop::NotAsked,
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

    pub fn run(
        &mut self,
        vm: &mut Vm,
        streams: &mut Streams,
        inbox: &mut Inbox<'_>,
    ) -> Result<Ending, GuestFailure> {
        self.start(vm, streams);
        if let (Some(signals), ProtocolVersion::V2) = (&mut inbox.signals, vm.protocol) {
            // The guest has work to do meanwhile.
            vm.channel.write()?;
            signals.watch_group();
        }
        // Before the program starts and after it ends, an answer to a ping is not enough: the job
        // must move on.
        let mut progress = vm.watchdog.clone();
        progress.reset();
        loop {
            let requests = match self.wait(vm, streams, inbox) {
                // What the guest said before it went still counts.
                Err(GuestFailure::Stopped) => {
                    return self
                        .take_frames(vm, streams, &mut progress)?
                        .ok_or(GuestFailure::Stopped);
                }
                waited => waited?,
            };
            if let Some(ending) = self.take_frames(vm, streams, &mut progress)? {
                return Ok(ending);
            }
            if !matches!(self.state, State::Running { .. }) && progress.has_expired() {
                return Err(GuestFailure::Unresponsive);
            }
            for request in requests {
                if let Some(ending) = self.handle_request(vm, streams, request) {
                    return Ok(ending);
                }
            }
            if self.stop == Stop::Done {
                self.suspend(vm, streams);
            }
            if let Some(ending) = self.on_timer(vm) {
                return Ok(ending);
            }
            self.answer_want(vm)?;
        }
    }

    fn start(&self, vm: &mut Vm, streams: &Streams) {
        let job = &self.context.payload.job;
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

    /// Waits for anything to happen, serves the streams, and gives the requests that have come.
    fn wait(
        &mut self,
        vm: &mut Vm,
        streams: &mut Streams,
        inbox: &mut Inbox<'_>,
    ) -> Result<Vec<ControlRequest>, GuestFailure> {
        let mut watched = Vec::new();
        for stream in streams.watched(vm) {
            watched.push(WatchedFd {
                name: Source::Stream(stream),
                fd: streams.poll_fd(stream),
            });
        }
        for fd in inbox.poll_fds() {
            watched.push(WatchedFd {
                name: Source::Inbox,
                fd,
            });
        }
        let waits = [
            self.alarm.as_mut().map(Alarm::left),
            streams.until_inquiry(),
        ];
        let flush_timeout = waits.into_iter().flatten().min().unwrap_or(TICK);
        let mut ready = Vec::new();
        let mut has_requests = cancel::is_requested();
        for source in vm.wait(&watched, flush_timeout)? {
            match source {
                Source::Stream(stream) => ready.push(stream),
                Source::Inbox => has_requests = true,
            }
        }
        // The inbox goes first, so that a sink which rings again in the meantime is not missed.
        let requests = if has_requests {
            inbox.take()
        } else {
            Vec::new()
        };
        streams.serve(vm, &ready)?;
        Ok(requests)
    }

    fn take_frames(
        &mut self,
        vm: &mut Vm,
        streams: &mut Streams,
        progress: &mut Watchdog,
    ) -> Result<Option<Ending>, GuestFailure> {
        while let Some(received) = vm.frame()? {
            let frame = received.read();
            if let Some(ending) = self.take(vm, streams, frame)? {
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

    /// Each frame has its place in the run, and is an error anywhere else.
    fn take(
        &mut self,
        vm: &mut Vm,
        streams: &mut Streams,
        frame: ToHost<'_>,
    ) -> Result<Option<Ending>, GuestFailure> {
        match (frame, self.state) {
            (ToHost::Started(started), State::Starting) => self.has_started(started, &vm.machine),
            (ToHost::Stdout(output), State::Running { .. }) => {
                streams.take(Stream::STDOUT, output.bytes)?
            }
            (ToHost::Stderr(output), State::Running { .. }) => {
                streams.take(Stream::STDERR, output.bytes)?
            }
            (ToHost::Credit(credit), _) => streams.give_credit(credit.count),
            (ToHost::Want(want), _) if self.wants.len() < MOST_WANTS => {
                let name = String::from_utf8_lossy(want.name.as_bytes());
                self.wants.push_back(Want {
                    process: want.process,
                    name: name.chars().take(LONGEST_NAME).collect(),
                });
            }
            (ToHost::Stopped(_), State::Running { .. }) => {
                if self.stop == Stop::Asked {
                    self.stop = Stop::Done;
                }
            }
            (ToHost::BeforeFailed(failed), State::Running { .. }) => {
                let error = self.failure_of_before(failed);
                return Err(
                    error.map_or(GuestFailure::unexpected(frame.kind()), GuestFailure::from)
                );
            }
            (ToHost::Ended(ended), State::Running { process }) => {
                streams.stop_reading();
                self.has_ended(ended, process, vm)?;
            }
            (ToHost::Entry(_) | ToHost::Data(_) | ToHost::Complete(_), State::Ended)
                if self.lingers =>
            {
                self.receiver.take(frame)?
            }
            (
                ToHost::Exit(wire::Exit {
                    status: Some(status),
                }),
                State::Ended,
            ) if self.receiver.is_between_files() => {
                return self.verdict(status).map(Some);
            }
            _ => return Err(GuestFailure::unexpected(frame.kind())),
        }
        Ok(None)
    }

    fn has_started(&mut self, started: wire::Started, machine: &Machine) {
        self.state = State::Running {
            process: started.process,
        };
        if self.alarm.is_none()
            && let Some(time) = self.context.timeout(machine)
        {
            self.alarm = Some(Alarm::after(time, Step::TimeOut));
        }
        (self.context.started)();
    }

    fn failure_of_before(&self, failed: wire::BeforeFailed) -> Option<Error> {
        let command = self
            .context
            .payload
            .inputs
            .programs
            .before
            .get(failed.number as usize)?;
        let cause = match (failed.start_error, Ending::from_wait_status(failed.status)) {
            (errno @ 1.., _) => std::io::Error::from_raw_os_error(errno as i32).to_string(),
            (_, Ending::Exited(code)) => format!("it exited with {code}"),
            (_, Ending::Signaled(signal)) => format!("it was ended by {}", signal_name(signal)),
            (_, Ending::TimedOut) => return None,
        };
        Some(Error::new(
            "finish",
            format_args!("the set-up command `{}`", command.line),
            cause,
        ))
    }

    /// Stops this process beside its program, with the terminal as the shell expects it.
    fn suspend(&mut self, vm: &mut Vm, streams: &Streams) {
        self.stop = Stop::NotAsked;
        streams.sinks.settle();
        streams.release_terminal();
        if !stop_this_process() {
            self.resume(vm, streams);
        }
        if let Some(alarm) = &mut self.alarm {
            alarm.resume();
        }
    }

    fn resume(&mut self, vm: &mut Vm, streams: &Streams) {
        self.stop = Stop::NotAsked;
        vm.channel.send(wire::Resize {
            size: streams.refresh_terminal(),
        });
        if vm.protocol == ProtocolVersion::V2 {
            send_signal(vm, Target::Group, SIGCONT);
        }
    }

    fn has_ended(&mut self, ended: wire::Ended, process: u32, vm: &mut Vm) -> Result<(), Error> {
        let job = &self.context.payload.job;
        self.state = State::Ended;
        self.alarm = None;
        self.wants.clear();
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
            self.expect_core(process);
        }
        if self.lingers {
            vm.channel.bulk.extend(self.receiver.requests());
            vm.channel.bulk.extend([Item::frame(wire::Finish {})]);
        }
        Ok(())
    }

    fn expect_core(&mut self, process: u32) {
        let program = self
            .context
            .payload
            .job
            .path
            .file_name()
            .unwrap_or_default();
        let mut name = format!("core.{}.{}", program.display(), std::process::id());
        if let Some(label) = self.context.output_label {
            name += &format!(".{label}");
        }
        let host = self.core_directory.join(name);
        self.receiver
            .add_single(format!("{CORE}.{process}").into(), host.clone());
        self.core = Some(host);
    }

    fn verdict(&mut self, status: u32) -> Result<Ending, GuestFailure> {
        if let Some(error) = self.receiver.failure.take() {
            return Err(error.into());
        }
        Ok(if self.timed_out {
            Ending::TimedOut
        } else {
            Ending::from_wait_status(status)
        })
    }

    /// One answer at a time bounds what is held here.
    fn answer_want(&mut self, vm: &mut Vm) -> Result<(), Error> {
        if vm.channel.bulk.is_empty()
            && let Some(Want { process, name }) = self.wants.pop_front()
        {
            self.context
                .journal
                .detail(format_args!("the kernel asks for the module {name:?}"));
            vm.channel.bulk.extend(payload::answer(
                &self.context.payload.inputs.kernel,
                process,
                &name,
            )?);
        }
        Ok(())
    }

    fn handle_request(
        &mut self,
        vm: &mut Vm,
        streams: &Streams,
        request: ControlRequest,
    ) -> Option<Ending> {
        match request {
            ControlRequest::Kill => {
                self.flush_timeout = FlushTimeout::Short;
                Some(Ending::Signaled(SIGKILL))
            }
            ControlRequest::Terminal => {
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
                // PID 1 does not heed the one, and a guest that is held does not answer.
                let signal = if self.context.program.pid_one {
                    SIGSTOP
                } else {
                    SIGTSTP
                };
                let can_answer = self.state != State::Ended
                    && vm.machine.gdb.is_none()
                    && vm.watchdog.silence() <= GRACE;
                send_signal(vm, Target::Group, signal);
                self.stop = if can_answer { Stop::Asked } else { Stop::Done };
                None
            }
            ControlRequest::Continue => {
                self.resume(vm, streams);
                None
            }
        }
    }

    fn forward(&mut self, vm: &mut Vm, target: Target, signal: i32) -> Option<Ending> {
        send_signal(vm, target, signal);
        if !TERMINATION_SIGNALS.contains(&signal) {
            return None;
        }
        self.flush_timeout = FlushTimeout::Short;
        // A guest that is held or hung passes nothing on, and must not make the launcher deaf.
        if vm.machine.gdb.is_some() || self.state == State::Ended || vm.watchdog.silence() > GRACE {
            return Some(Ending::Signaled(signal));
        }
        vm.watchdog.shorten_deadline();
        // PID 1 ignores the signals that it has no handler for, and an interactive shell ignores
        // these.
        let may_ignore = self.context.program.pid_one || self.context.program.shell;
        let is_being_killed = self.alarm.is_some_and(|alarm| alarm.step != Step::TimeOut);
        if may_ignore && !is_being_killed {
            self.alarm = Some(Alarm::after(GRACE, Step::Kill));
        }
        None
    }

    fn on_timer(&mut self, vm: &mut Vm) -> Option<Ending> {
        let alarm = self.alarm.take_if(|alarm| alarm.left().is_zero())?;
        self.flush_timeout = FlushTimeout::Short;
        match alarm.step {
            Step::TimeOut => {
                self.timed_out = true;
                send_signal(vm, Target::Program, SIGQUIT);
                self.alarm = Some(Alarm::after(GRACE, Step::Kill));
                None
            }
            Step::Kill => {
                send_signal(vm, Target::Program, SIGKILL);
                self.alarm = Some(Alarm::after(3 * GRACE, Step::GiveUp));
                None
            }
            Step::GiveUp if self.timed_out => Some(Ending::TimedOut),
            Step::GiveUp => Some(Ending::Signaled(SIGKILL)),
        }
    }
}

fn send_signal(vm: &mut Vm, target: Target, signal: i32) {
    vm.channel.send(wire::Signal {
        target,
        signal: signal as u32,
    });
}
