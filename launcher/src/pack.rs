//! `-pack`: the first stages of a run, whose result goes into a file and not into a guest.

use std::io::Seek;
use std::path::Path;

use crate::cache::Cache;
use crate::destination::Destination;
use crate::error::{Context, Error, Result};
use crate::formats::compressing::Compression;
use crate::host::memory_file;
use crate::inspect::Programs;
use crate::inspect::program::Program;
use crate::journal::Journal;
use crate::payload::{PackedInitramfs, PackedInitramfsSpec};
use crate::run;
use crate::settings::{ProgramSpec, Spec};

const ACTION: &str = "pack";

/// Writes the initramfs for `spec` to `path`, whole or not at all.
pub fn write(spec: &Spec, path: &Path, journal: &Journal) -> Result<()> {
    let Ready {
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

/// An initramfs of which only the writing is left.
pub struct Ready {
    initramfs: PackedInitramfs,
    compression: Compression,
    destination: Destination,
}

pub fn prepare(spec: &Spec, path: &Path, journal: &Journal) -> Result<Ready> {
    spec.check()?;
    spec.check_for_packing()?;
    let compression = Compression::named_by(path).context(ACTION, path.display())?;
    let destination = Destination::open(ACTION, path)?;
    let initramfs = initramfs(spec, journal)?;
    // A program there more likely means that `-pack` lacks its value.
    if initramfs.is_made_from(path) || Program::is_runnable(path) {
        let error = Error::new(
            ACTION,
            path.display(),
            "it is a program, or one of the inputs",
        );
        return Err(error.with_remedy("usage: launcher -pack FILE [flags] PROGRAM [arguments...]"));
    }
    journal.stage("inspect");
    Ok(Ready {
        initramfs,
        compression,
        destination,
    })
}

fn initramfs(spec: &Spec, journal: &Journal) -> Result<PackedInitramfs> {
    // What Go and cargo would add needs the host.
    let program = ProgramSpec {
        as_runner: false,
        ..spec.program.clone()
    };
    let main = program
        .path
        .as_deref()
        .map(|name| Program::find(name, None))
        .transpose()?;
    let programs = Programs::read(main, &program, &spec.init, &spec.files, None)?;
    journal.facts().arch = programs.arch();
    // Only modules tie an initramfs to a kernel.
    let kernel = if spec.kernel.added_modules.is_empty() {
        None
    } else {
        let cache = Cache::open(spec.cache.as_deref())?;
        let kernel = run::kernel(spec, programs.arch(), &cache, journal)?;
        journal.facts().release = Some(kernel.release.clone());
        Some(kernel)
    };
    let parts = PackedInitramfsSpec {
        program: &program,
        init: &spec.init,
        modules: &spec.kernel.added_modules,
    };
    PackedInitramfs::new(&parts, &programs, kernel)
}
