//! All settings of a run, from flags or from the library, grouped by concern.
//!
//! Only `run.rs` and its callers see a whole [`Spec`]. Each stage is handed the parts that it
//! needs.

use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use super::choices::{Accelerator, Access, Transport};
use crate::error::{Error, Result};

/// The allowed sizes of a guest's memory, in MiB.
pub const MEMORY: RangeInclusive<u64> = 32..=1 << 24;
const DEFAULT_MEMORY: u64 = 512;

/// All settings of one run.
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
    /// Whether to check for a newer version of a downloaded kernel or root, rather than use the
    /// cached one.
    pub refresh: bool,
    /// The cache's parent directory, if a user of the library has named one.
    pub cache: Option<PathBuf>,
}

/// The settings of the program that runs in the guest.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProgramSpec {
    /// The program's path or name, as the user typed it.
    pub path: Option<PathBuf>,
    pub args: Vec<OsString>,
    pub env: Vec<Variable>,
    /// The command lines that `-before` runs in the guest before the program.
    pub before: Vec<OsString>,
    /// The user to run the program as: `NAME` or `UID`, optionally followed by `:GROUP`.
    pub user: Option<String>,
    pub timeout: Option<Duration>,
    /// Whether the program runs as PID 1 of a new PID namespace.
    pub pid_one: bool,
    /// Whether a shell runs instead of the program.
    pub shell: bool,
    /// Whether the launcher's signals are forwarded to the program.
    pub forward_signals: bool,
    /// Whether to detect that `go test` or cargo started the launcher, and then give the guest the
    /// directories and variables that their tests expect.
    pub as_runner: bool,
    /// Whether to ignore Go's test flags, rather than copy back the files that they name.
    pub no_go_flags: bool,
}

/// An environment variable for the program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Variable {
    pub name: OsString,
    /// The variable's value. With `None`, the program gets the value that the variable has on the
    /// host.
    pub value: Option<OsString>,
}

/// The settings that choose the guest's PID 1, which by default is the launcher's built-in init.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct InitSpec {
    /// The path of the init that `-init` names.
    pub custom: Option<PathBuf>,
    /// Whether the program itself is the init.
    pub standalone: bool,
}

/// The settings of the guest's kernel.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct KernelSpec {
    /// The kernel's path, or a name such as `debian:trixie`. `None` selects the host's kernel.
    pub source: Option<OsString>,
    /// The kernel's modules: the path or URL of a directory, an archive or a package.
    pub modules: Option<OsString>,
    /// The kernel modules that `-addModule` asks to load, each as a name, an alias or a path.
    pub added_modules: Vec<OsString>,
    pub module_parameters: Vec<ModuleParameters>,
    pub arguments: Vec<String>,
}

/// The parameters for one kernel module, as given in `-addModule 'dummy numdummies=2'`.
#[derive(Clone, Debug, PartialEq)]
pub struct ModuleParameters {
    /// The module that gets the parameters, spelled exactly as in [`KernelSpec::added_modules`].
    pub module: OsString,
    /// The parameters as the kernel reads them, such as `a=1 b="x y"`.
    pub text: String,
}

/// The settings that make host files available in the guest, and copy guest files back.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FileSpec {
    /// The host files and directories that `-addFile` copies into the guest.
    pub added: Vec<AddedFile>,
    pub workdir: Option<PathBuf>,
    pub shares: Vec<Share>,
    pub host_root: bool,
    /// The guest's root file system: a directory, an archive, a URL or a container image.
    pub root: Option<OsString>,
    pub outputs: Vec<PathBuf>,
    /// When `-matrix` runs the program on several kernels, the label of this run's kernel. It is
    /// added to the names of the output files, to keep the runs apart.
    pub output_label: Option<String>,
}

/// A host file or directory that `-addFile` copies into the guest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AddedFile {
    pub host: PathBuf,
    /// The guest path of the copy. `None` puts a regular file into `/data`, under its own name.
    pub guest: Option<PathBuf>,
}

/// A host directory that `-share` mounts in the guest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Share {
    pub host: PathBuf,
    /// The mount point. `None` uses the directory's path on the host.
    pub guest: Option<PathBuf>,
    pub access: Access,
}

/// The settings of QEMU and of the virtual hardware.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MachineSpec {
    pub qemu: Option<PathBuf>,
    pub model: Option<String>,
    pub cpu: Option<String>,
    pub accelerator: Accelerator,
    pub transport: Option<Transport>,
    /// The guest's memory in MiB.
    pub memory: Option<u64>,
    pub smp: Option<u32>,
    pub disks: Vec<DiskImage>,
    pub net: bool,
    pub publish: Vec<PortForward>,
    pub gdb: Option<u16>,
    pub qemu_args: Vec<OsString>,
}

/// A disk image on the host that `-disk` attaches to the guest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DiskImage {
    pub path: PathBuf,
    pub access: Access,
}

/// A TCP port on the host's loopback interface, and the guest's port that it is forwarded to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortForward {
    pub host: u16,
    pub guest: u16,
}

/// The settings for how the guest starts: by booting or from a snapshot, and whether a spare guest
/// is started in advance for the next run.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct StartSpec {
    pub cold: bool,
    pub keep_initramfs: bool,
    /// How long a spare guest, which is started in advance, waits for the next run to use it. With
    /// zero, no spare guest is started.
    pub standby: Duration,
}

/// The settings for the guest kernel's console output.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ConsoleSpec {
    pub verbose: bool,
    pub log: Option<PathBuf>,
    /// Whether a kernel warning fails an otherwise successful run.
    pub strict: bool,
}

/// The settings that only the `launcher` command has, and the library does not.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CommandSpec {
    pub matrix: Vec<OsString>,
    /// The files of flags, such as `.launcher-args`, that the settings were read from.
    pub args_files: Vec<PathBuf>,
    /// With `-pack`, the path of the initramfs file to write. No guest is started then.
    pub pack: Option<PathBuf>,
    pub debug: bool,
    pub report: Option<PathBuf>,
    pub check: bool,
    pub clean: bool,
    pub help: bool,
    pub version: bool,
}

impl Spec {
    /// Fails if two settings conflict, or if a number is out of range. The flag parsers already
    /// check ranges, but the library's methods do not.
    pub fn check(&self) -> Result<()> {
        let refuse = |flag: &str, cause: &str| Err(Error::new("use", flag, cause));
        let needs_sysinit = [
            ("-init", self.init.custom.is_some()),
            ("-pidOne", self.program.pid_one),
            ("-shell", self.program.shell),
            ("-root", self.files.root.is_some()),
            ("-before", !self.program.before.is_empty()),
            ("-user", self.program.user.is_some()),
        ];
        for (flag, is_set) in needs_sysinit {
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
    /// Returns whether the guest's root file system has the usual commands, such as `sh`.
    pub fn has_userland(&self) -> bool {
        self.host_root || self.root.is_some()
    }
}

impl MachineSpec {
    /// Returns the guest's memory in MiB, which is the default unless the user has set it.
    pub fn memory(&self) -> u64 {
        self.memory.unwrap_or(DEFAULT_MEMORY)
    }

    pub fn has_network(&self) -> bool {
        self.net || !self.publish.is_empty()
    }
}

impl ConsoleSpec {
    /// Returns whether the kernel's console output is shown to the user or saved to a file. If so,
    /// the kernel should print every message.
    pub fn is_read(&self) -> bool {
        self.verbose || self.log.is_some()
    }
}

#[cfg(test)]
mod tests {
    use crate::settings::spec_from_flags;

    #[test]
    fn conflicting_flags_are_refused_with_both_names() {
        let with_standalone = [
            "-init=i",
            "-pidOne",
            "-shell",
            "-root=r",
            "-before=b",
            "-user=u",
        ];
        let pairs = with_standalone.map(|flag| ["-standalone", flag]);
        for pair in pairs.into_iter().chain([["-root=r", "-hostRoot"]]) {
            let error = spec_from_flags(&pair.join(" "))
                .unwrap()
                .check()
                .unwrap_err();
            for flag in pair {
                assert!(error.to_string().contains(flag.split('=').next().unwrap()));
                spec_from_flags(flag).unwrap().check().unwrap();
            }
        }
    }

    #[test]
    fn numbers_that_only_the_library_can_set_are_checked() {
        let valid = spec_from_flags("-publish=80").unwrap();
        let mut invalid = [valid.clone(), valid.clone(), valid.clone()];
        invalid[0].machine.memory = Some(31);
        invalid[1].machine.smp = Some(0);
        invalid[2].machine.publish[0].guest = 0;
        assert!(valid.check().is_ok() && invalid.iter().all(|spec| spec.check().is_err()));
    }
}
