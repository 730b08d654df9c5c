//! The C programs that tests and benchmarks run in guests.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use sysinit_launcher::Arch;

use crate::tools::compiler::Compiler;
use crate::workspace::{self, command, entries, read};

/// The static `probe`, whose commands `tests/guest/probe*.h` list.
pub fn probe(arch: Arch) -> Result<PathBuf> {
    build("probe", arch, &["-static"])
}

/// `tests/guest/NAME.c`, built for `arch` with `flags`.
pub fn build(name: &str, arch: Arch, flags: &[&str]) -> Result<PathBuf> {
    build_with(Compiler::of(arch).install()?, name, flags)
}

/// `tests/guest/NAME.c`, built by `compiler` with `flags`. It is built again only when a source has
/// changed.
pub fn build_with(compiler: &str, name: &str, flags: &[&str]) -> Result<PathBuf> {
    let directory = workspace::target(&format!("guests/{}", key(compiler, name, flags)?));
    let program = directory.join(name);
    if program.exists() {
        return Ok(program);
    }
    let building = fs::File::open(&directory)?;
    building.lock()?;
    if !program.exists() {
        let draft = program.with_extension("draft");
        let mut compile = command(compiler);
        compile.args(["-O1", "-Wall", "-Werror", "-o"]).arg(&draft);
        read(compile.arg(sources().join(format!("{name}.c"))).args(flags))?;
        fs::rename(draft, &program)?;
    }
    Ok(program)
}

fn sources() -> PathBuf {
    workspace::root().join("tests/guest")
}

/// A hash of the command, and of each source whose name starts with `name`.
fn key(compiler: &str, name: &str, flags: &[&str]) -> Result<String> {
    let mut hasher = blake3::Hasher::new();
    for file in entries(&sources()) {
        let file_name = file.file_name().unwrap_or_default().to_string_lossy();
        if file_name.starts_with(name) {
            hasher.update(&fs::read(&file)?);
        }
    }
    hasher.update(format!("{compiler}{flags:?}").as_bytes());
    Ok(hasher.finalize().to_hex()[..16].into())
}
