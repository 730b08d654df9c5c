//! What is to be started, and how.

use super::boot_image::BootImage;
use super::console::KernelConsole;
use super::start_mode::StartMode;
use super::vm::{ProtocolVersion, Vm};
use crate::cache::Cache;
use crate::error::{Error, Result};
use crate::host::quoted_words;
use crate::inspect::program::{Program, ProgramOrigin};
use crate::inspect::{BootMedium, Kernel, KernelEntry};
use crate::journal::Journal;
use crate::machine::{BootSource, Machine};
use crate::payload::{Base, BootFiles, Job};
use crate::qemu::Qemu;
use crate::settings::{ConsoleSpec, StartSpec};

pub struct BootPlan<'a> {
    pub start: StartMode,
    pub machine: Machine,
    pub entry: KernelEntry,
    pub base: &'a Base,
    pub job: &'a Job,
    pub kernel: &'a Kernel,
    pub qemu: &'a Qemu,
    pub cache: &'a Cache,
    /// Whether both the kernel and QEMU support 9p.
    pub has_9p: bool,
    /// Whether `-init` replaces the stock init.
    pub has_custom_init: bool,
    /// Whether the job has `-before` commands.
    pub has_before_commands: bool,
    /// The user's program, whose symbols the command for `-gdb` loads.
    pub program: Option<&'a Program>,
    pub spec: StartSpec,
    pub console: &'a ConsoleSpec,
    pub journal: &'a Journal,
}

impl BootPlan<'_> {
    /// Starts the kernel with these `files`.
    pub(super) fn boot_kernel(&self, files: BootFiles) -> Result<Vm> {
        let medium =
            if self.spec.keep_initramfs && self.machine.boot_medium == BootMedium::Initramfs {
                BootImage::kept(files, self.journal)?
            } else {
                BootImage::new(files, &self.machine)?
            };
        self.journal.stage("initramfs");
        let origin = BootSource::Kernel {
            image: &self.kernel.image(self.entry),
            medium: &medium.path(),
            ram: None,
        };
        let console = KernelConsole::new(self.console, self.journal)?;
        let mut vm = Vm::start(
            self.qemu,
            &self.machine,
            origin,
            &medium.descriptors(),
            console,
            self.journal,
        )?;
        if let BootImage::Directory(directory) = medium {
            vm.boot_directory = Some(directory);
        }
        // QEMU listens for the debugger by the time it answers.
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

    /// Refuses an init that would not do what the job needs.
    pub(super) fn check_init(&self, vm: &Vm) -> Result<()> {
        if self.job.has_prelude && vm.protocol == ProtocolVersion::V1 {
            let flag = if self.has_before_commands {
                "-before"
            } else {
                "-user"
            };
            let error = Error::new(
                "use",
                flag,
                "the init was built with the first release of sysinit",
            );
            return Err(error.with_remedy("rebuild that init with this release"));
        }
        Ok(())
    }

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
            .filter(|main| main.place == ProgramOrigin::Host)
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
