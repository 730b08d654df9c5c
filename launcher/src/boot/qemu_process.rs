//! A guest's QEMU, whoever has started it.

use std::process::ExitStatus;
use std::time::Duration;

use rustix::process::Signal;

use crate::host::{CapturedStderr, Process};
use crate::standby::Kept;

pub enum QemuProcess {
    Child(Process),
    /// That of a guest which was waiting.
    Kept(Kept),
}

impl QemuProcess {
    /// The process, if this launcher has started it, as it has for every boot.
    pub fn child(&mut self) -> Option<&mut Process> {
        match self {
            Self::Child(process) => Some(process),
            Self::Kept(_) => None,
        }
    }

    pub fn kill(&mut self) {
        match self {
            Self::Child(process) => process.signal(Signal::KILL),
            Self::Kept(kept) => kept.kill(),
        }
    }

    /// Its status, if it ends within `timeout`.
    pub fn wait(&mut self, timeout: Duration) -> Option<ExitStatus> {
        match self {
            Self::Child(process) => process.wait(timeout),
            Self::Kept(kept) => kept.wait(timeout),
        }
    }

    pub fn stderr(&self) -> &CapturedStderr {
        match self {
            Self::Child(process) => &process.stderr,
            Self::Kept(kept) => &kept.words,
        }
    }
}
