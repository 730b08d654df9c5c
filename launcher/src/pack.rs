//! The flag `-pack`, which writes the program and an init to an initramfs file, and starts no
//! guest.

use std::io::Seek;
use std::path::Path;

use crate::destination::{ResultFile, check_destinations};
use crate::error::{Context, Result};
use crate::formats::compressing::Compression;
use crate::host::memory_file;
use crate::inspect::InspectedPrograms;
use crate::inspect::program::Program;
use crate::journal::Journal;
use crate::payload::{PackedInitramfs, PackedInitramfsSpec};
use crate::resolve;
use crate::settings::{ProgramSpec, Spec};

const ACTION: &str = "pack";

/// Writes the initramfs that `spec` describes to `path`. A failure leaves no partial file.
pub fn write(spec: &Spec, path: &Path, journal: &Journal) -> Result<()> {
    let CheckedInitramfs {
        initramfs,
        compression,
        destination,
    } = prepare(spec, path, journal)?;
    let mut archive = memory_file("initramfs").context(ACTION, path.display())?;
    initramfs.write(&archive)?;
    archive.rewind().context(ACTION, path.display())?;
    destination.write(|file| compression.compress(&archive, file))?;
    journal.stage("pack");
    Ok(())
}

/// An initramfs that has passed all checks, and only remains to be written.
pub struct CheckedInitramfs {
    initramfs: PackedInitramfs,
    compression: Compression,
    destination: ResultFile,
}

/// Reads and checks everything that `-pack` needs, and writes nothing.
pub fn prepare(spec: &Spec, path: &Path, journal: &Journal) -> Result<CheckedInitramfs> {
    spec.check()?;
    spec.check_for_packing()?;
    check_destinations(spec)?;
    let compression = Compression::named_by(path).context(ACTION, path.display())?;
    let destination = ResultFile::open(ACTION, path)?;
    let initramfs = initramfs(spec, journal)?;
    journal.stage("inspect");
    Ok(CheckedInitramfs {
        initramfs,
        compression,
        destination,
    })
}

fn initramfs(spec: &Spec, journal: &Journal) -> Result<PackedInitramfs> {
    // Do not detect `go test` or cargo. The mounts and output files that those tools need work only
    // while the launcher is running, and a packed initramfs boots without it.
    let program = ProgramSpec {
        as_runner: false,
        ..spec.program.clone()
    };
    let main = program
        .path
        .as_deref()
        .map(|name| Program::find(name, None))
        .transpose()?;
    let programs = InspectedPrograms::read(main, &program, &spec.init, &spec.files, None)?;
    journal.facts().arch = programs.arch();
    // The kernel is needed only to look up the modules that `-addModule` names.
    let kernel = if spec.kernel.added_modules.is_empty() {
        None
    } else {
        Some(resolve::kernel(spec, programs.arch(), journal)?)
    };
    let parts = PackedInitramfsSpec {
        program: &program,
        init: &spec.init,
        modules: &spec.kernel.added_modules,
        module_parameters: &spec.kernel.module_parameters,
    };
    PackedInitramfs::new(&parts, &programs, kernel)
}
