//! What is to be started, and how.

use super::boot_image::BootImage;
use super::console::KernelConsole;
use super::start_mode::StartMode;
use super::vm::{ProtocolVersion, Vm};
use crate::error::{Error, Result};
use crate::host::quoted_words;
use crate::inspect::program::ProgramOrigin;
use crate::inspect::{BootMedium, KernelEntry};
use crate::journal::Journal;
use crate::machine::{BootSource, Machine};
use crate::payload::{BootFiles, Payload};
use crate::settings::{ConsoleSpec, StartSpec};

pub struct BootPlan<'a> {
    pub start: StartMode,
    pub machine: Machine,
    pub entry: KernelEntry,
    pub payload: &'a Payload<'a>,
    pub spec: StartSpec,
    pub console: &'a ConsoleSpec,
    pub journal: &'a Journal,
}

impl BootPlan<'_> {
    /// Starts the kernel with these `files`.
    pub(super) fn boot_kernel(&self, files: BootFiles) -> Result<Vm> {
        let inputs = self.payload.inputs;
        let medium =
            if self.spec.keep_initramfs && self.machine.boot_medium == BootMedium::Initramfs {
                BootImage::kept(files, self.journal)?
            } else {
                BootImage::new(files, &self.machine)?
            };
        self.journal.stage("initramfs");
        let origin = BootSource::Kernel {
            image: &inputs.kernel.image(self.entry),
            medium: &medium.path(),
            ram: None,
        };
        let console = KernelConsole::new(self.console, self.journal)?;
        let mut vm = Vm::start(
            &inputs.qemu,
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
        if self.payload.job.has_prelude && vm.protocol == ProtocolVersion::V1 {
            let flag = if self.payload.inputs.programs.before.is_empty() {
                "-user"
            } else {
                "-before"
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
        let inputs = self.payload.inputs;
        if let Some(program) = inputs
            .programs
            .main
            .as_ref()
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
        if let Some(symbols) = inputs.kernel.symbols() {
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
