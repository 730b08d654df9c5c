//! Internals of the launcher that this workspace's own commands, tests and fuzzers need. Nothing
//! here is part of the public API.

mod downloads;
mod file_plan;
mod parsers;

use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};

pub use self::downloads::parse_archive;
#[cfg(feature = "fetch")]
pub use self::downloads::parse_manifest;
pub use self::file_plan::{PlannedFiles, plan_files};
pub use self::parsers::{parse_elf, parse_frames, parse_kernel, parse_module, parse_settings};
use crate::arch::Arch;
use crate::cache::Cache;
pub use crate::command::main;
use crate::error::Result;
use crate::formats::elf::{ElfSource, GuestElf};
use crate::journal::Journal;
use crate::settings;
use crate::sources::busybox::Busybox;
pub use crate::sources::{debian_mirror, download_kernel, download_packages};

/// The position of the guest program among the launcher's command-line arguments.
pub struct ProgramPosition {
    /// The index of the program's path, or the number of arguments if they name no program.
    pub index: usize,
    /// Whether the given flags require a program. Flags such as `-check` and `-shell` do not.
    pub is_needed: bool,
}

/// Parses the launcher's `arguments`, and returns where the guest program is among them.
pub fn find_program(arguments: &[OsString]) -> Result<ProgramPosition> {
    let (spec, _) = settings::gather(arguments.into(), |_| None)?;
    let command_length = usize::from(spec.program.path.is_some()) + spec.program.args.len();
    let command = &spec.command;
    let needs_no_program =
        command.help || command.version || command.check || command.clean || spec.program.shell;
    Ok(ProgramPosition {
        index: arguments.len() - command_length,
        is_needed: !needs_no_program,
    })
}

/// Returns the architecture of the program at `path`, if it is an ELF file that a guest can run.
pub fn program_arch(path: &Path) -> Option<Arch> {
    let file = File::open(path).ok()?;
    Some(GuestElf::parse(ElfSource::File(&file)).ok()?.arch)
}

/// Returns the path of the static busybox for `arch` in the cache, and downloads it if necessary.
pub fn busybox(arch: Arch) -> Result<PathBuf> {
    Ok(Busybox::get(arch, &Cache::open(None)?, &Journal::new(None))?.path())
}
