//! Builds the example kernels in `tests/kernels`.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use sysinit_launcher::Arch;

use super::cross;
use crate::tools::{self, packages};
use crate::workspace::{self, command, read};

/// The Rust target triple of the example kernels that a bootloader starts.
pub const BARE: &str = "x86_64-unknown-none";
/// The Rust target triple of the example UEFI application.
pub const UEFI: &str = "x86_64-unknown-uefi";

/// Returns the directory of the example kernels' workspace.
pub fn sources() -> PathBuf {
    workspace::root().join("tests/kernels")
}

/// Builds the example kernel that is written in assembly, for `arch`. This is quick, because Rust's
/// `core` does not have to be compiled for it.
pub fn assembled(arch: Arch) -> Result<PathBuf> {
    packages::install(tools::FOR_IMAGES)?;
    let (triple, load_address) = match arch {
        Arch::Amd64 => ("x86_64", "0x200000"),
        Arch::Arm64 => ("aarch64", "0x40200000"),
        Arch::Riscv64 => ("riscv64", "0x80200000"),
        _ => unimplemented!("a test kernel for {arch}"),
    };
    let asm = sources().join("asm");
    let products = workspace::target("kernels");
    let temporary = tempfile::tempdir_in(&products)?;

    let object = temporary.path().join("kernel.o");
    let mut assembler = command("llvm-mc");
    assembler.args(["-filetype=obj", "-triple", triple]);
    assembler.arg("-o").arg(&object);
    read(assembler.arg(asm.join(format!("{arch}.s"))))?;

    let linked = temporary.path().join("kernel");
    let mut linker = command(cross::rust_lld()?);
    linker.args(["-flavor", "gnu", "-z", "max-page-size=4096"]);
    linker.arg(format!("--defsym=BASE={load_address}"));
    linker.arg("-T").arg(asm.join("kernel.ld"));
    read(linker.arg(&object).arg("-o").arg(&linked))?;

    let kernel = products.join(format!("{arch}-kernel"));
    std::fs::rename(linked, &kernel)?;
    Ok(kernel)
}

/// Builds the Rust kernel in `package` for `target`, and returns its path.
pub fn compiled(package: &str, target: &str) -> Result<PathBuf> {
    read(cargo(target)?.args(["build", "--locked", "--package", package]))?;
    let extension = if target == UEFI { "efi" } else { "" };
    let products = workspace::target("kernels").join(target).join("debug");
    Ok(products.join(package).with_extension(extension))
}

/// Returns a cargo command in the kernels' workspace that builds for `target`.
pub fn cargo(target: &str) -> Result<Command> {
    in_project(cross::debian_cargo()?.get_program(), target)
}

/// Returns a command that runs `program` in `tests/kernels`, with the environment variables that
/// make cargo build for `target`.
///
/// The command always uses Debian's Rust compiler, for which the standard library's source is
/// installed. The `bootloader` crate needs that source in any case, to compile `core`.
pub fn in_project(program: impl AsRef<OsStr>, target: &str) -> Result<Command> {
    packages::install(tools::FOR_IMAGES)?;
    let cargo = cross::debian_cargo()?;
    let mut command = Command::new(program);
    workspace::copy_environment(&cargo, &mut command);
    let mut path = workspace::path_of(&cargo);
    path.push(linker_directory()?);
    let rustflags = match target {
        BARE => "-Crelocation-model=static",
        _ => "",
    };
    command
        .env("PATH", std::env::join_paths(path)?)
        .env("CARGO", cargo.get_program())
        .env("CARGO_BUILD_TARGET", target)
        .env("CARGO_UNSTABLE_BUILD_STD", "core")
        .env("CARGO_UNSTABLE_BUILD_STD_FEATURES", "compiler-builtins-mem")
        .env("CARGO_UNSTABLE_PANIC_ABORT_TESTS", "true")
        .env_remove("RUSTFLAGS")
        .env("CARGO_ENCODED_RUSTFLAGS", rustflags)
        .env("CARGO_TARGET_DIR", workspace::target("kernels"))
        .current_dir(sources());
    Ok(command)
}

/// Returns a directory that contains a link to `rust-lld`, to be added to `PATH`. Debian's Rust
/// compiler does not ship that linker, and looks for it in `PATH`.
fn linker_directory() -> Result<PathBuf> {
    let directory = workspace::target("kernels/linker");
    let _ = std::os::unix::fs::symlink(cross::rust_lld()?, directory.join("rust-lld"));
    Ok(directory)
}
