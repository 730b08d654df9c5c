//! Builds the C programs that tests and benchmarks run in guests.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use sysinit_launcher::Arch;

use crate::tools::compiler::CCompilerPackages;
use crate::workspace::{self, command, entries, read};

/// Builds `probe`, the static C program that most tests run in a guest. Its arguments are commands
/// such as `print hi + exit 3`, which `tests/guest/probe*.h` list.
pub fn probe(arch: Arch) -> Result<PathBuf> {
    build("probe", arch, &["-static"])
}

/// Builds `tests/guest/NAME.c` for `arch` with `flags`, and returns the program's path.
pub fn build(name: &str, arch: Arch, flags: &[&str]) -> Result<PathBuf> {
    build_with(CCompilerPackages::of(arch).install()?, name, flags)
}

/// Builds `tests/guest/NAME.c` with `compiler` and `flags`, and returns the program's path. The
/// program is rebuilt only when a source file has changed.
pub fn build_with(compiler: &str, name: &str, flags: &[&str]) -> Result<PathBuf> {
    let directory = workspace::target(&format!("guests/{}", key(compiler, name, flags)?));
    let program = directory.join(name);
    if program.exists() {
        return Ok(program);
    }
    let building = fs::File::open(&directory)?;
    building.lock()?;
    if !program.exists() {
        let temporary = program.with_extension("tmp");
        let mut compile = command(compiler);
        compile
            .args(["-O1", "-Wall", "-Werror", "-o"])
            .arg(&temporary);
        read(compile.arg(sources().join(format!("{name}.c"))).args(flags))?;
        fs::rename(temporary, &program)?;
    }
    Ok(program)
}

fn sources() -> PathBuf {
    workspace::root().join("tests/guest")
}

/// Returns a hash that names the build directory of the program `name`. It covers the compiler, the
/// flags, and each source file whose name starts with `name`.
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
