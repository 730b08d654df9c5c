//! The inputs for starting a guest, and the steps that the different ways of starting it share.

use super::boot_image::BootImage;
use super::console::KernelConsole;
use super::start_mode::StartMode;
use super::vm::{ProtocolVersion, Vm};
use crate::cache::Cache;
use crate::error::{Error, Result};
use crate::host::quoted_words;
use crate::inspect::program::{Program, ProgramOrigin};
use crate::inspect::{BootMedium, Kernel, KernelImageChoice};
use crate::journal::Journal;
use crate::machine::{BootSource, Machine};
use crate::payload::{BootPayload, InitialRootFiles, Job};
use crate::qemu::Qemu;
use crate::settings::{ConsoleSpec, StartSpec};

/// All the inputs that are needed to start a guest. After a failed attempt, the retry loop changes
/// `start`, `machine` or `entry` before it tries again.
pub struct BootPlan<'a> {
    pub start: StartMode,
    pub machine: Machine,
    /// Whether QEMU boots the kernel in its fastest form (through the PVH entry point on amd64), or
    /// the original image.
    pub entry: KernelImageChoice,
    /// The boot payload: the init, the kernel modules and the settings that the guest boots with,
    /// whichever program it runs.
    pub base: &'a BootPayload,
    /// The program, with its files, arguments and environment.
    pub job: &'a Job,
    pub kernel: &'a Kernel,
    pub qemu: &'a Qemu,
    pub cache: &'a Cache,
    /// Whether both the kernel and QEMU support 9p.
    pub has_9p: bool,
    /// Whether `-init` replaces the launcher's built-in init with the user's own.
    pub has_custom_init: bool,
    /// Whether the user gave `-before` commands, which run in the guest ahead of the program.
    pub has_before_commands: bool,
    /// The user's program. With `-gdb`, the suggested gdb command line loads this program's
    /// symbols.
    pub program: Option<&'a Program>,
    pub spec: StartSpec,
    pub console: &'a ConsoleSpec,
    pub journal: &'a Journal,
}

impl BootPlan<'_> {
    /// Starts QEMU on the kernel, with `files` as the initramfs. Does not wait for the boot.
    pub(super) fn boot_kernel(&self, files: InitialRootFiles) -> Result<Vm> {
        let medium =
            if self.spec.keep_initramfs && self.machine.boot_medium == BootMedium::Initramfs {
                BootImage::kept(files, self.journal)?
            } else {
                BootImage::new(files, &self.machine)?
            };
        self.journal.stage("initramfs");
        let source = BootSource::Kernel {
            image: &self.kernel.image(self.entry),
            medium: &medium.path(),
            ram: None,
        };
        let console = KernelConsole::new(self.console, self.journal)?;
        let mut vm = Vm::start(
            self.qemu,
            &self.machine,
            source,
            &medium.descriptors(),
            console,
            self.journal,
        )?;
        if let BootImage::Directory(directory) = medium {
            vm.boot_directory = Some(directory);
        }
        // Wait for a reply on QEMU's monitor before telling the user to attach gdb. Once QEMU has
        // replied, it is also listening for the debugger.
        if let Some(port) = self.machine.gdb
            && vm.qmp.answer().is_ok()
        {
            let command = self.gdb_command(port);
            self.journal.notice(format_args!(
                "the guest waits for a debugger; run:\n{command}"
            ));
        }
        Ok(vm)
    }

    /// Fails if this run uses a feature that needs a newer protocol version than the guest's init
    /// speaks.
    pub(super) fn check_init(&self, vm: &Vm) -> Result<()> {
        let needs_version_2 = self.job.has_prelude || !self.job.fs.assigned_modes().is_empty();
        if needs_version_2 && vm.protocol == ProtocolVersion::V1 {
            let flag = if self.has_before_commands {
                "-before"
            } else if self.job.has_prelude {
                "-user"
            } else {
                "-addFile for a directory whose mode is not 0755"
            };
            let error = Error::new("use", flag, "the init speaks only protocol version 1");
            return Err(error
                .with_remedy("rebuild that init with a sysinit that speaks protocol version 2"));
        }
        Ok(())
    }

    /// Returns the shell command that attaches gdb to the guest, with the symbols of the program
    /// and the kernel.
    fn gdb_command(&self, port: u16) -> String {
        let gdb = if self.machine.arch.is_host() {
            "gdb"
        } else {
            "gdb-multiarch"
        };
        let mut words = vec![
            gdb.into(),
            "-ex".into(),
            format!("target remote 127.0.0.1:{port}"),
        ];
        if let Some(program) = self
            .program
            .filter(|main| main.origin == ProgramOrigin::Host)
        {
            match program.load_address {
                Some(address) => {
                    words.push("-ex".into());
                    words.push(format!("symbol-file -o {address:#x} {:?}", program.path));
                }
                None => words.push(program.path.display().to_string()),
            }
        }
        if let Some(symbols) = self.kernel.symbols() {
            for command in [
                "set confirm off".into(),
                format!("add-symbol-file {symbols:?}"),
            ] {
                words.extend(["-ex".into(), command]);
            }
        }
        quoted_words(words)
    }
}
