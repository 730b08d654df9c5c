//! The inputs of the relay, which connects the program in the guest to the host's streams, signals
//! and files while the program runs.

use std::os::fd::OwnedFd;
use std::time::Duration;

use super::control::ControlQueue;
use crate::inspect::{BeforeCommand, Kernel};
use crate::journal::Journal;
use crate::machine::Machine;
use crate::payload::Job;
use crate::settings::ProgramSpec;

/// The settings and results of earlier stages that are needed to relay the streams, signals and
/// output files of a program while it runs in the guest.
pub struct RelayContext<'a> {
    pub program: &'a ProgramSpec,
    pub job: &'a Job,
    /// The guest's kernel, whose modules are sent when the guest asks for them.
    pub kernel: &'a Kernel,
    /// The `-before` commands, in the order in which the guest numbers them.
    pub before_commands: &'a [BeforeCommand],
    pub has_custom_init: bool,
    /// When `-matrix` runs the program on several kernels, the label of this run's kernel. It is
    /// added to the names of the output files, to keep the runs apart.
    pub output_label: Option<&'a str>,
    pub control: &'a ControlQueue,
    pub journal: &'a Journal,
    /// A callback that is called once, when the program has started in the guest.
    pub started: &'a dyn Fn(),
}

impl RelayContext<'_> {
    /// Returns the program's time limit. There is none under `-gdb`, since the debugger may pause
    /// the guest for any time.
    pub(super) fn timeout(&self, machine: &Machine) -> Option<Duration> {
        if machine.gdb.is_some() {
            return None;
        }
        self.program.timeout.filter(|time| !time.is_zero())
    }
}

/// The host's descriptors for the program's stdin, stdout and stderr.
pub struct HostStdio {
    pub stdin: OwnedFd,
    pub stdout: OwnedFd,
    pub stderr: OwnedFd,
}
