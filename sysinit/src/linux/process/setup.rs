//! The changes that a process makes to itself before it executes a program, such as its streams,
//! limits and user.

use linux_raw_sys::general::SIGTTOU;
use rustix::fd::BorrowedFd;
use rustix::io::{Errno, Result};
use rustix::termios;

use super::limit::Limit;
use super::redirections::Redirections;
use crate::linux::c_text::CStrBuffer;
use crate::linux::signal::SignalState;
use crate::linux::sys::{self, signal};

/// The changes to make to a process before it executes a program, and the values that those changes
/// use.
///
/// Each change is stored as a function pointer by [`Self::enable`], and is never called directly.
/// The linker can therefore drop the code of every change that an init does not request.
#[derive(Clone, Copy, Default)]
pub struct ChildSetup<'a> {
    changes: [Option<&'static PreExecAction>; PHASE_COUNT],
    pub terminal: Option<BorrowedFd<'a>>,
    pub streams: Redirections<'a>,
    pub directory: Option<&'a [u8]>,
    /// The directories in which the program is looked up, in place of its `PATH`.
    pub search_directories: Option<&'a [u8]>,
    pub signals: Option<&'a SignalState>,
    pub limits: &'a [Limit],
    pub groups: &'a [u32],
    pub group: u32,
    pub user: u32,
}

/// The order in which a process makes its pre-exec changes. Each phase holds at most one change,
/// and a later request replaces an earlier one.
#[derive(Clone, Copy)]
enum SetupPhase {
    ProcessGroup,
    /// Acquires the terminal. This needs the new session or process group to exist. It must happen
    /// before the streams are redirected, because a redirection may replace the terminal's
    /// descriptor.
    Terminal,
    Streams,
    Directory,
    Signals,
    /// Resource limits come late, because a low limit on open files could make the earlier phases
    /// fail.
    Limits,
    Groups,
    /// Switching the user comes last, because it drops privileges that the earlier phases may need.
    User,
}

const PHASE_COUNT: usize = SetupPhase::User as usize + 1;

/// One change that a process can make to itself before it executes a program.
pub struct PreExecAction {
    phase: SetupPhase,
    /// The verb phrase for the error message "cannot `action` PROGRAM".
    action: &'static str,
    apply: fn(&ChildSetup<'_>) -> Result<()>,
}

/// Why a child could not execute its program. The child sends these two bytes to its parent through
/// a pipe.
#[derive(Clone, Copy)]
pub struct SpawnFailure {
    pub errno: u8,
    /// The [`SetupPhase`] whose change failed, or `PHASE_COUNT` if `execve` itself failed.
    pub phase: u8,
}

impl SpawnFailure {
    pub fn of_execve(errno: Errno) -> Self {
        Self {
            errno: errno.raw_os_error() as u8,
            phase: PHASE_COUNT as u8,
        }
    }
}

impl ChildSetup<'_> {
    pub fn enable(&mut self, change: &'static PreExecAction) {
        self.changes[change.phase as usize] = Some(change);
    }

    /// Applies the requested changes to this process, and stops at the first that fails.
    pub fn apply(&self) -> core::result::Result<(), SpawnFailure> {
        for (phase, change) in self.changes.iter().enumerate() {
            if let Some(change) = change {
                (change.apply)(self).map_err(|errno| SpawnFailure {
                    errno: errno.raw_os_error() as u8,
                    phase: phase as u8,
                })?;
            }
        }
        Ok(())
    }

    /// Returns the verb phrase that describes `failure` in an error message.
    pub fn action(&self, failure: SpawnFailure) -> &'static str {
        match self.changes.get(usize::from(failure.phase)) {
            Some(Some(change)) => change.action,
            _ => "execute",
        }
    }
}

pub static SESSION: PreExecAction = PreExecAction {
    phase: SetupPhase::ProcessGroup,
    action: "make a session for",
    apply: |_| rustix::process::setsid().map(drop),
};

pub static PROCESS_GROUP: PreExecAction = PreExecAction {
    phase: SetupPhase::ProcessGroup,
    action: "make a process group for",
    apply: |_| rustix::process::setpgid(None, None),
};

pub static CONTROLLING_TERMINAL: PreExecAction = PreExecAction {
    phase: SetupPhase::Terminal,
    action: "give the terminal to",
    apply: |setup| rustix::process::ioctl_tiocsctty(setup.terminal.ok_or(Errno::BADF)?),
};

pub static FOREGROUND: PreExecAction = PreExecAction {
    phase: SetupPhase::Terminal,
    action: "give the foreground to",
    apply: |_| take_foreground(),
};

pub static STREAMS: PreExecAction = PreExecAction {
    phase: SetupPhase::Streams,
    action: "execute",
    apply: |setup| setup.streams.apply(),
};

pub static DIRECTORY: PreExecAction = PreExecAction {
    phase: SetupPhase::Directory,
    action: "execute",
    apply: |setup| enter(setup.directory.unwrap_or_default()),
};

pub static SIGNALS: PreExecAction = PreExecAction {
    phase: SetupPhase::Signals,
    action: "execute",
    apply: |setup| setup.signals.map(SignalState::restore).ok_or(Errno::INVAL),
};

pub static LIMITS: PreExecAction = PreExecAction {
    phase: SetupPhase::Limits,
    action: "set the limits of",
    apply: |setup| setup.limits.iter().try_for_each(Limit::set),
};

pub static GROUPS: PreExecAction = PreExecAction {
    phase: SetupPhase::Groups,
    action: "set the groups of",
    apply: |setup| sys::set_groups(setup.groups),
};

pub static USER: PreExecAction = PreExecAction {
    phase: SetupPhase::User,
    action: "set the user of",
    apply: |setup| sys::set_group_and_user(setup.group, setup.user),
};

fn enter(directory: &[u8]) -> Result<()> {
    rustix::process::chdir(CStrBuffer::new().set(directory).or(Err(Errno::INVAL))?)
}

fn take_foreground() -> Result<()> {
    // A background process group that calls `tcsetpgrp` is stopped by `SIGTTOU`, unless that signal
    // is blocked.
    let before = signal::set_mask(signal::KernelSigSet::of(SIGTTOU));
    let taken = termios::tcsetpgrp(sys::stdin(), rustix::process::getpid());
    signal::set_mask(before);
    match taken {
        // There is no foreground group to set: stdin is not the controlling terminal, or is closed.
        Err(Errno::NOTTY | Errno::BADF) => Ok(()),
        taken => taken,
    }
}
