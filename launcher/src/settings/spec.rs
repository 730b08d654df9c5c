//! Everything that a run is told, from whichever source, grouped by concern.
//!
//! Only `run.rs` and its callers see a whole [`Spec`]. Each stage is handed the parts that it
//! needs.

use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use super::choices::{Accelerator, Access, Transport};
use crate::error::{Error, Result};

/// The MiB that a guest may have.
pub const MEMORY: RangeInclusive<u64> = 32..=1 << 24;
const DEFAULT_MEMORY: u64 = 512;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Spec {
    pub program: ProgramSpec,
    pub init: InitSpec,
    pub kernel: KernelSpec,
    pub files: FileSpec,
    pub machine: MachineSpec,
    pub start: StartSpec,
    pub console: ConsoleSpec,
    pub command: CommandSpec,
    /// Ask the sources of the kernel and the root again what their names mean.
    pub refresh: bool,
    /// The cache's parent directory, where a user of the library has named one.
    pub cache: Option<PathBuf>,
}

/// What runs in the guest.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProgramSpec {
    /// As the user typed it.
    pub path: Option<PathBuf>,
    pub args: Vec<OsString>,
    pub env: Vec<Variable>,
    /// Command lines that run first.
    pub before: Vec<OsString>,
    /// `NAME` or `UID`, perhaps with `:GROUP`.
    pub user: Option<String>,
    pub timeout: Option<Duration>,
    pub pid_one: bool,
    /// A shell runs in the program's place.
    pub shell: bool,
    pub forward_signals: bool,
    /// Whether to look for signs that Go or cargo started the launcher.
    pub as_runner: bool,
    pub no_go_flags: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Variable {
    pub name: OsString,
    /// By default, the host's.
    pub value: Option<OsString>,
}

/// Who is PID 1. By default, the stock init.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct InitSpec {
    pub custom: Option<PathBuf>,
    /// The program is the init.
    pub standalone: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct KernelSpec {
    /// A path, or a name such as `debian:trixie`.
    pub source: Option<OsString>,
    /// A directory, an archive or a package, which may be a URL.
    pub modules: Option<OsString>,
    pub added_modules: Vec<OsString>,
    pub arguments: Vec<String>,
}

/// What the guest sees of the host's files, and what comes back.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FileSpec {
    pub added: Vec<PathBuf>,
    pub workdir: Option<PathBuf>,
    pub shares: Vec<Share>,
    pub host_root: bool,
    /// A directory, an archive, a URL or an image.
    pub root: Option<OsString>,
    pub outputs: Vec<PathBuf>,
    /// Keeps the outputs of one kernel in a matrix apart from the others'.
    pub output_label: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Share {
    pub host: PathBuf,
    /// By default, the same as on the host.
    pub guest: Option<PathBuf>,
    pub access: Access,
}

/// QEMU, and the hardware that it shows.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MachineSpec {
    pub qemu: Option<PathBuf>,
    pub model: Option<String>,
    pub cpu: Option<String>,
    pub accelerator: Accelerator,
    pub transport: Option<Transport>,
    /// In MiB.
    pub memory: Option<u64>,
    pub smp: Option<u32>,
    pub disks: Vec<DiskImage>,
    pub net: bool,
    pub publish: Vec<Forward>,
    pub gdb: Option<u16>,
    pub qemu_args: Vec<OsString>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DiskImage {
    pub path: PathBuf,
    pub access: Access,
}

/// A TCP port of the host's loopback that leads into the guest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forward {
    pub host: u16,
    pub guest: u16,
}

/// The user's say in how the guest starts.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct StartSpec {
    pub cold: bool,
    pub keep_initramfs: bool,
    /// How long a new guest waits for the next run. With zero, none does.
    pub standby: Duration,
}

/// What becomes of the kernel's words.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ConsoleSpec {
    pub verbose: bool,
    pub log: Option<PathBuf>,
    /// A warning fails a run that would have passed.
    pub strict: bool,
}

/// What only the `launcher` command does, around a run or in place of one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CommandSpec {
    pub matrix: Vec<OsString>,
    /// The initramfs to write, in place of a run.
    pub pack: Option<PathBuf>,
    pub debug: bool,
    pub report: Option<PathBuf>,
    pub check: bool,
    pub clean: bool,
    pub help: bool,
    pub version: bool,
}

impl Spec {
    /// Refuses settings that cannot both hold, and numbers that the library's callers set out of
    /// range.
    pub fn check(&self) -> Result<()> {
        let refuse = |flag: &str, cause: &str| Err(Error::new("use", flag, cause));
        let needs_our_init = [
            ("-init", self.init.custom.is_some()),
            ("-pidOne", self.program.pid_one),
            ("-shell", self.program.shell),
            ("-root", self.files.root.is_some()),
            ("-before", !self.program.before.is_empty()),
            ("-user", self.program.user.is_some()),
        ];
        for (flag, is_set) in needs_our_init {
            if self.init.standalone && is_set {
                return refuse("-standalone", &format!("it does not go with {flag}"));
            }
        }
        if self.files.root.is_some() && self.files.host_root {
            return refuse("-root", "it does not go with -hostRoot");
        }
        if !MEMORY.contains(&self.machine.memory()) {
            return refuse("-memory", "it is not between 32 MB and 16 TB");
        }
        if self.machine.smp == Some(0) {
            return refuse("-smp", "a guest needs a CPU");
        }
        if self
            .machine
            .publish
            .iter()
            .any(|ports| ports.host == 0 || ports.guest == 0)
        {
            return refuse("-publish", "0 is not a port");
        }
        Ok(())
    }
}

impl FileSpec {
    /// Whether the guest has the usual commands.
    pub fn has_userland(&self) -> bool {
        self.host_root || self.root.is_some()
    }
}

impl MachineSpec {
    /// In MiB.
    pub fn memory(&self) -> u64 {
        self.memory.unwrap_or(DEFAULT_MEMORY)
    }

    pub fn has_network(&self) -> bool {
        self.net || !self.publish.is_empty()
    }
}

impl ConsoleSpec {
    /// Whether someone reads the kernel's console, so that it should hold every message.
    pub fn is_read(&self) -> bool {
        self.verbose || self.log.is_some()
    }
}
