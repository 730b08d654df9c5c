//! What a process changes about itself before it executes a program.

use linux_raw_sys::general::SIGTTOU;
use rustix::fd::BorrowedFd;
use rustix::io::{Errno, Result};
use rustix::termios;

use super::limit::Limit;
use super::redirections::Redirections;
use crate::linux::c_text::CText;
use crate::linux::sys::{self, signal};

/// The changes that were asked for, and their values.
///
/// Each change is reached only through the pointer that asking for it stores, so an init carries
/// the code of just those that it asks for.
#[derive(Clone, Copy, Default)]
pub struct Setup<'a> {
    changes: [Option<&'static Change>; STAGES],
    pub terminal: Option<BorrowedFd<'a>>,
    pub streams: Redirections<'a>,
    pub directory: Option<&'a [u8]>,
    pub limits: &'a [Limit],
    pub groups: &'a [u32],
    pub group: u32,
    pub user: u32,
}

/// When a change is made. Of two changes for one stage, the later request holds.
#[derive(Clone, Copy)]
enum Stage {
    ProcessGroup,
    /// This needs its session or group, and a descriptor that the streams may replace.
    Terminal,
    Streams,
    Directory,
    /// A low limit on descriptors could stop the stages above.
    Limits,
    Groups,
    /// This gives up the privileges that the stages above may need.
    User,
}

const STAGES: usize = Stage::User as usize + 1;

/// One thing that a process can change about itself.
pub struct Change {
    stage: Stage,
    /// Its error reads "cannot `action` PROGRAM".
    action: &'static str,
    make: fn(&Setup<'_>) -> Result<()>,
}

/// Why a program does not run, in the two bytes that a child tells its parent.
#[derive(Clone, Copy)]
pub struct Failure {
    pub errno: u8,
    /// The stage of the change that failed. After the last comes the execution itself.
    pub stage: u8,
}

impl Failure {
    pub fn of_execution(errno: Errno) -> Self {
        Self {
            errno: errno.raw_os_error() as u8,
            stage: STAGES as u8,
        }
    }
}

impl Setup<'_> {
    pub fn ask_for(&mut self, change: &'static Change) {
        self.changes[change.stage as usize] = Some(change);
    }

    /// Makes the changes to this process, up to the first that fails.
    pub fn apply(&self) -> core::result::Result<(), Failure> {
        for (stage, change) in self.changes.iter().enumerate() {
            if let Some(change) = change {
                (change.make)(self).map_err(|errno| Failure {
                    errno: errno.raw_os_error() as u8,
                    stage: stage as u8,
                })?;
            }
        }
        Ok(())
    }

    /// The action that `failure` is about.
    pub fn action(&self, failure: Failure) -> &'static str {
        match self.changes.get(usize::from(failure.stage)) {
            Some(Some(change)) => change.action,
            _ => "execute",
        }
    }
}

pub static SESSION: Change = Change {
    stage: Stage::ProcessGroup,
    action: "make a session for",
    make: |_| rustix::process::setsid().map(drop),
};

pub static PROCESS_GROUP: Change = Change {
    stage: Stage::ProcessGroup,
    action: "make a process group for",
    make: |_| rustix::process::setpgid(None, None),
};

pub static CONTROLLING_TERMINAL: Change = Change {
    stage: Stage::Terminal,
    action: "give the terminal to",
    make: |setup| rustix::process::ioctl_tiocsctty(setup.terminal.ok_or(Errno::BADF)?),
};

pub static FOREGROUND: Change = Change {
    stage: Stage::Terminal,
    action: "give the foreground to",
    make: |_| take_foreground(),
};

pub static STREAMS: Change = Change {
    stage: Stage::Streams,
    action: "execute",
    make: |setup| setup.streams.apply(),
};

pub static DIRECTORY: Change = Change {
    stage: Stage::Directory,
    action: "execute",
    make: |setup| enter(setup.directory.unwrap_or_default()),
};

pub static LIMITS: Change = Change {
    stage: Stage::Limits,
    action: "set the limits of",
    make: |setup| setup.limits.iter().try_for_each(Limit::set),
};

pub static GROUPS: Change = Change {
    stage: Stage::Groups,
    action: "set the groups of",
    make: |setup| sys::set_groups(setup.groups),
};

pub static USER: Change = Change {
    stage: Stage::User,
    action: "set the user of",
    make: |setup| sys::set_group_and_user(setup.group, setup.user),
};

fn enter(directory: &[u8]) -> Result<()> {
    rustix::process::chdir(CText::new().set(directory).or(Err(Errno::INVAL))?)
}

fn take_foreground() -> Result<()> {
    // Unless it is blocked, this signal stops a background group that asks for the foreground.
    let before = signal::block(signal::Set::of(SIGTTOU));
    let taken = termios::tcsetpgrp(sys::stdin(), rustix::process::getpid());
    signal::block(before);
    match taken {
        // Stdin is not the controlling terminal, or is closed.
        Err(Errno::NOTTY | Errno::BADF) => Ok(()),
        taken => taken,
    }
}
