//! What this stage is given.

use std::os::fd::OwnedFd;
use std::time::Duration;

use super::control::Control;
use crate::journal::Journal;
use crate::machine::Machine;
use crate::payload::Payload;
use crate::settings::ProgramSpec;

pub struct RelayContext<'a> {
    pub program: &'a ProgramSpec,
    pub payload: &'a Payload<'a>,
    /// In a matrix, what tells this kernel's files from the others'.
    pub output_label: Option<&'a str>,
    pub control: &'a Control,
    pub journal: &'a Journal,
    /// Called once the program runs.
    pub started: &'a dyn Fn(),
}

impl RelayContext<'_> {
    /// The time that the program has. A debugger may hold it for as long as it likes.
    pub(super) fn timeout(&self, machine: &Machine) -> Option<Duration> {
        if machine.gdb.is_some() {
            return None;
        }
        self.program.timeout.filter(|time| !time.is_zero())
    }
}

/// The host's ends of the program's streams.
pub struct Descriptors {
    pub stdin: OwnedFd,
    pub stdout: OwnedFd,
    pub stderr: OwnedFd,
}
