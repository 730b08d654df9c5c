//! PID 1's one loop under the launcher: frames in, the program's streams out, and children reaped.
//!
//! The larger functions are `inline(never)`, which makes the init about 2 KiB smaller.

use linux_raw_sys::general::{SIGCHLD, SIGKILL, SIGPIPE, SIGTSTP};
use rustix::event::{PollFd, PollFlags};
use rustix::fd::{AsRawFd, OwnedFd};
use rustix::fs::OFlags;
use rustix::io::Errno;

use super::channel::Channel;
use super::input::Input;
use super::output::Output;
use super::program::{Hindrance, Program};
use super::reader::Reader;
use super::setup::Setup;
use super::{anchor, collect, modprobe};
use crate::linux::error::{Context, Result};
use crate::linux::fs;
use crate::linux::process::SUPERVISED_SIGNALS;
use crate::linux::status::Status;
use crate::linux::sys::{self, signal};
use crate::wire::{self, Frame, Stream, Target, ToGuest};

/// Serves one job over the port `name`.
#[inline(never)]
pub fn serve(name: &[u8]) -> Result<Status> {
    occupy_standard_descriptors();
    // The kernel starts PID 1 in session and process group 0, which no program expects.
    let _ = rustix::process::setsid();
    let mut setup = Setup::new()?;
    if fs::exists(wire::BOOT_SCRIPT) {
        setup.follow_file(wire::BOOT_SCRIPT)?;
    }
    let blocked_before = signal::set_mask(SUPERVISED_SIGNALS.with(SIGPIPE));

    let mut reader = Reader::new().context("prepare", "the job")?;
    let mut relay = Relay::new(name, setup)?;
    relay.say_hello()?;
    while !relay.is_finished {
        relay.turn(&mut reader)?;
    }

    if relay.lingers {
        // The steps after this one may cause a request for a module, and nothing would answer it.
        let _ = rustix::fs::unlink(wire::MODPROBE);
        signal::set_mask(blocked_before);
    }
    match relay.phase {
        Phase::Alive => Err(Errno::PROTO).context("run", "the job"),
        Phase::Draining(status) | Phase::Ended(status) => Ok(status),
    }
}

/// On a kernel without a console, descriptors 0 to 2 are free, and no pipe or port may take their
/// place.
fn occupy_standard_descriptors() {
    while let Ok(null) = fs::open(c"/dev/null", OFlags::RDWR)
        && null.as_raw_fd() < sys::FIRST_FREE_FD
    {
        sys::keep_open(null);
    }
}

fn mount_on_demand() -> Result {
    // Before Linux 5.16, the kernel does not ask for this module by itself.
    modprobe::fetch_and_load(b"9pnet_virtio")?;
    Setup::new()?.follow_file(wire::AUTOMOUNT_SCRIPT)
}

/// How far the job's process has come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// It waits for its start, or runs.
    Alive,
    /// It has ended, and its streams may still hold output.
    Draining(Status),
    /// The host has been told of its end.
    Ended(Status),
}

struct Relay {
    channel: Channel,
    /// Where the [`SUPERVISED_SIGNALS`] signals are read.
    signals: OwnedFd,
    /// Where requests for modules are read.
    requests: OwnedFd,
    setup: Setup,
    program: Program,
    /// The process group that can be stopped, or 0.
    anchored: i32,
    stdin: Input,
    /// The bytes of stdin that have been passed on, and for which the host has no credit yet.
    uncredited: usize,
    stdout: Output,
    stderr: Output,
    phase: Phase,
    /// Whether the loop goes on after the program's end, until the host finishes it.
    lingers: bool,
    is_finished: bool,
}

/// What one poll has found ready.
struct Ready {
    channel: bool,
    signals: bool,
    requests: bool,
    automount: bool,
    stdin: bool,
    stdout: bool,
    stderr: bool,
}

impl Relay {
    /// Does all that can be done before the snapshot.
    #[inline(never)]
    fn new(port: &[u8], mut setup: Setup) -> Result<Self> {
        let program = Program::prepare().context("prepare", "the job")?;
        setup.note_child(program.pid);
        Ok(Self {
            signals: signal::signalfd(SUPERVISED_SIGNALS).context("prepare", "the job")?,
            stdin: Input::new().context("prepare", "the job")?,
            requests: modprobe::listen()?,
            channel: Channel::open(port)?,
            setup,
            program,
            stdout: Output::new(wire::Stdout::KIND),
            stderr: Output::new(wire::Stderr::KIND),
            anchored: 0,
            uncredited: 0,
            phase: Phase::Alive,
            lingers: false,
            is_finished: false,
        })
    }

    fn say_hello(&self) -> Result {
        self.channel.send(&wire::GuestHello {
            version: wire::VERSION,
            release: rustix::system::uname().release().into(),
        })
    }

    /// Waits until there is something to do, and does it.
    #[inline(never)]
    fn turn(&mut self, reader: &mut Reader) -> Result {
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
            self.feed_stdin()?;
        }
        if ready.requests {
            modprobe::forward(&self.requests, &self.channel)?;
        }
        if ready.automount
            && let Some(automount) = self.setup.automount.take()
        {
            automount.serve(mount_on_demand);
        }
        if ready.signals {
            self.take_signal()?;
        }
        if ready.channel {
            self.take_frames(reader)?;
        }
        if let Phase::Draining(status) = self.phase {
            self.drain(status)?;
        }
        Ok(())
    }

    fn poll(&self) -> Ready {
        // The signals' descriptor is never writable, so it stands in for a stream that is closed or
        // of no interest now.
        let never = || PollFd::new(&self.signals, PollFlags::OUT);
        let stdin = match &self.program.stdin {
            Some(stream) if self.stdin.is_waiting() => PollFd::new(stream, PollFlags::OUT),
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
        let requests = PollFd::new(&self.requests, PollFlags::IN);

        let mut polled = [channel, signals, requests, automount, stdin, stdout, stderr];
        let _ = rustix::event::poll(&mut polled, None);
        let [channel, signals, requests, automount, stdin, stdout, stderr] =
            polled.map(|fd| !fd.revents().is_empty());
        Ready {
            channel,
            signals,
            requests,
            automount,
            stdin,
            stdout,
            stderr,
        }
    }

    /// The host writes whole frames, so the rest of one is worth waiting for without a poll for
    /// each page.
    fn take_frames(&mut self, reader: &mut Reader) -> Result {
        loop {
            if reader
                .fill(self.channel.port)
                .context("read", "the channel")?
                == 0
            {
                return Err(Errno::PIPE).context("read", "the channel");
            }
            let mut has_followed = false;
            while let Some(frame) = reader.frame().context("read", "the channel")? {
                self.follow(&frame)?;
                has_followed = true;
            }
            if has_followed || !reader.is_midway() {
                return Ok(());
            }
        }
    }

    /// Only set-up frames and the start end a file, so the others may come in the middle of one.
    #[inline(never)]
    fn follow(&mut self, frame: &ToGuest<'_>) -> Result {
        match frame {
            ToGuest::HostHello(_) | ToGuest::Optional(_) => {}
            ToGuest::Ping(ping) => return self.channel.send(ping),
            ToGuest::LogRequest(_) => return self.send_kernel_log(),
            ToGuest::Start(start) => return self.start(start),
            ToGuest::Stdin(stdin) => return self.take_stdin(stdin),
            ToGuest::Credit(credit) => self.take_credit(credit),
            ToGuest::Close(close) => return self.close(close.stream),
            ToGuest::Resize(resize) => self.program.resize(resize.size),
            ToGuest::Signal(signal) => self.send_signal(signal.target, signal.signal),
            ToGuest::Collect(request) => return collect::send(&mut self.channel, request),
            ToGuest::Finish(_) => self.finish(),
            ToGuest::Reset(_) => return self.reset(),
            _ => return self.setup.follow(frame),
        }
        Ok(())
    }

    fn send_kernel_log(&mut self) -> Result {
        let length = sys::kernel_log(self.channel.room(wire::MAX_PAYLOAD)).unwrap_or(0);
        self.channel.send_filled(wire::Log::KIND, length)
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

    fn take_stdin(&mut self, stdin: &wire::Stdin<'_>) -> Result {
        let passed_on = self.stdin.take(stdin.bytes, self.program.stdin.as_ref());
        self.give_credit(passed_on.context("take", "stdin")?)
    }

    fn feed_stdin(&mut self) -> Result {
        let count = self.stdin.feed(&mut self.program.stdin);
        self.give_credit(count)
    }

    /// Gives credit for what the program has read, after it has been `passed` some more bytes. The
    /// host takes only so much from its own stdin.
    #[inline(never)]
    fn give_credit(&mut self, passed: usize) -> Result {
        self.uncredited += passed;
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

    fn take_credit(&mut self, credit: &wire::Credit) {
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
        // This closes a stdin that has ended, if nothing waits in it.
        self.feed_stdin()
    }

    #[inline(never)]
    fn send_signal(&mut self, target: Target, number: u32) {
        let (Phase::Alive, Ok(group)) = (self.phase, sys::process_group(self.program.pid)) else {
            return;
        };
        if number == SIGTSTP && self.anchored != group && anchor::add_to(group).is_ok() {
            self.anchored = group;
        }
        let pid = match target {
            Target::Program => self.program.pid,
            Target::Group => -group,
            Target::All => signal::ALL_PROCESSES,
            Target::Process(id) => id as i32,
        };
        let _ = signal::send(pid, number);
    }

    /// Forgets a program that has ended.
    fn reset(&mut self) -> Result {
        self.program = Program::prepare().context("prepare", "the job")?;
        self.setup.note_child(self.program.pid);
        self.setup.forget_arguments();
        self.stdin.has_ended = false;
        self.stdout = Output::new(wire::Stdout::KIND);
        self.stderr = Output::new(wire::Stderr::KIND);
        self.phase = Phase::Alive;
        Ok(())
    }

    fn finish(&mut self) {
        self.is_finished = true;
        rustix::fs::sync();
    }

    /// Passes on a signal that PID 1 has got, and reaps each child that has ended.
    fn take_signal(&mut self) -> Result {
        let number = signal::read(&self.signals).context("read", "a signal")?;
        if number != SIGCHLD {
            self.send_signal(Target::Program, number);
        }
        while let Ok(Some(child)) = sys::try_wait_or_stop() {
            if child.pid == self.program.pid && self.phase == Phase::Alive {
                match child.status.stop_signal() {
                    Some(signal) => self.channel.send(&wire::Stopped { signal })?,
                    None => self.note_end(child.status),
                }
            }
        }
        Ok(())
    }

    fn note_end(&mut self, status: Status) {
        // What the program left running could write for ever, or change an output while it is being
        // sent.
        let has_children = sys::try_wait(sys::ANY_CHILD).is_ok();
        if has_children {
            let _ = signal::send(signal::ALL_PROCESSES, SIGKILL);
        }
        // The host allows a second window now, so that a reader that is stuck does not usually hold
        // the end up.
        self.stdout.credit += wire::WINDOW;
        self.stderr.credit += wire::WINDOW;
        self.phase = Phase::Draining(status);
    }

    /// After the program's end, sends what its streams still hold, and then the news.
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
        self.give_credit(0)?;
        let mut start_error = 0;
        match self.program.hindrance(status) {
            Some(Hindrance::Execution(errno)) => start_error = errno,
            Some(Hindrance::Before(failed)) => self.channel.send(&failed)?,
            None => {}
        }
        self.program.close_streams();
        self.phase = Phase::Ended(status);
        self.is_finished = !self.lingers;
        self.channel.send(&wire::Ended {
            status: status.0,
            start_error: start_error.into(),
        })
    }
}
