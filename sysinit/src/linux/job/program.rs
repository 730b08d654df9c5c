//! Starting the job's program, with pipes or a terminal as its streams.

use core::ffi::CStr;

use linux_raw_sys::general::{CLONE_NEWNS, CLONE_NEWPID};
use rustix::fd::{AsFd, OwnedFd};
use rustix::fs::OFlags;
use rustix::io::Result;
use rustix::mount::MountFlags;
use rustix::pipe::PipeFlags;
use rustix::pty::{self, OpenptFlags};
use rustix::{stdio, termios};

use super::super::sys::{self, signal};
use super::setup::Setup;
use crate::wire::{Fields, start};
use crate::{console, fs};

/// A pipe for each stream, and one on which the child says why it could not execute the program.
///
/// They are made before the snapshot, since under emulation each kernel function costs most the first time.
pub struct Pipes {
    ours: [Option<OwnedFd>; 3],
    theirs: [OwnedFd; 3],
    failure: (OwnedFd, OwnedFd),
}

impl Pipes {
    pub fn new() -> Result<Self> {
        let pipe = || rustix::pipe::pipe_with(PipeFlags::CLOEXEC);
        let (input, output, errors) = (pipe()?, pipe()?, pipe()?);
        for ours in [&input.1, &output.0, &errors.0] {
            rustix::fs::fcntl_setfl(ours, OFlags::NONBLOCK)?;
        }
        let (ours, theirs) = ([Some(input.1), Some(output.0), Some(errors.0)], [input.0, output.1, errors.1]);
        Ok(Self { ours, theirs, failure: rustix::pipe::pipe_with(PipeFlags::CLOEXEC | PipeFlags::NONBLOCK)? })
    }
}

/// The program, as the init sees it.
#[derive(Default)]
pub struct Program {
    pub pid: i32,
    pub flags: u32,
    /// The init's ends of stdin, stdout and stderr.
    pub streams: [Option<OwnedFd>; 3],
    terminal: Option<OwnedFd>,
    failure: Option<OwnedFd>,
}

impl Program {
    pub fn start(pipes: Pipes, setup: &Setup, mut fields: Fields<'_>) -> Result<Self> {
        let Pipes { ours, mut theirs, failure } = pipes;
        let (flags, size, path, folder) = (fields.number(), fields.number(), fields.text(), fields.text());
        let mut program = Self { pid: 0, flags, streams: ours, terminal: None, failure: Some(failure.0) };
        if flags & 7 != 0 {
            program.attach_terminal(&mut theirs)?;
            program.resize(size);
        }
        program.pid = sys::fork(if flags & start::PID_ONE != 0 { CLONE_NEWPID | CLONE_NEWNS } else { 0 })?;
        if program.pid == 0 {
            let errno = match prepare(flags, &theirs, folder) {
                Ok(()) => sys::execve(path, setup.arguments.bytes(), setup.variables.bytes()),
                Err(errno) => errno,
            };
            let _ = rustix::io::write(&failure.1, &[errno.raw_os_error() as u8]);
            sys::exit(127);
        }
        Ok(program)
    }

    fn attach_terminal(&mut self, theirs: &mut [OwnedFd; 3]) -> Result<()> {
        let ours = fs::open_in(rustix::fs::CWD, c"/dev/ptmx", OFlags::RDWR | OFlags::NONBLOCK)?;
        pty::unlockpt(&ours)?;
        let peer = || pty::ioctl_tiocgptpeer(&ours, OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC);
        for (number, (stream, theirs)) in self.streams.iter_mut().zip(theirs).enumerate() {
            if self.flags & 1 << number != 0 {
                *theirs = peer()?;
                // What the terminal prints is stdout, unless only stderr is on it.
                *stream = (number < 2 || self.flags & 2 == 0)
                    .then(|| rustix::io::fcntl_dupfd_cloexec(&ours, 3))
                    .transpose()?;
            }
        }
        if self.flags & start::COOKED == 0 {
            console::make_raw(ours.as_fd())?;
        }
        self.terminal = Some(ours);
        Ok(())
    }

    /// Sets the terminal's size: rows in the low half, and columns in the high half.
    pub fn resize(&self, size: u32) {
        let size = termios::Winsize { ws_row: size as u16, ws_col: (size >> 16) as u16, ws_xpixel: 0, ws_ypixel: 0 };
        let _ = self.terminal.as_ref().map(|terminal| termios::tcsetwinsize(terminal, size));
    }

    /// After its end: the error number if it was never executed, or else 0.
    ///
    /// Waiting for this any earlier could deadlock, since `execve` may ask the init for a module.
    pub fn start_error(&self) -> u32 {
        let mut errno = [0];
        let _ = self.failure.as_ref().map(|failure| rustix::io::read(failure, &mut errno[..]));
        errno[0].into()
    }
}

/// Runs in the child.
fn prepare(flags: u32, [input, output, errors]: &[OwnedFd; 3], folder: &CStr) -> Result<()> {
    stdio::dup2_stdin(input)?;
    stdio::dup2_stdout(output)?;
    stdio::dup2_stderr(if flags & start::MERGED != 0 { output } else { errors })?;
    if flags & 7 != 0 {
        rustix::process::setsid()?;
        rustix::process::ioctl_tiocsctty(if flags & 2 != 0 { output } else { errors })?;
    }
    if flags & start::PID_ONE != 0 {
        rustix::mount::mount(c"proc", c"/proc", c"proc", MountFlags::empty(), c"")?;
    }
    signal::reset();
    rustix::process::chdir(folder)
}
