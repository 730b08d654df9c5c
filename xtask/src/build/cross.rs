//! Cross-compiles Rust. It uses the installed toolchain if that has the target, and otherwise
//! Debian's compiler, which builds the standard library from source.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use sysinit_launcher::Arch;

use crate::tools::packages::{self, DebianPackage};
use crate::workspace::{self, command, entries, read};

const SOURCES: DebianPackage =
    DebianPackage::new("rust-web-src", "/usr/lib/rustlib/src/rust/library/core");

/// The packages of Debian's Rust compiler and of the standard library's source.
pub const DEBIAN_RUST: [DebianPackage; 3] = [
    DebianPackage::new("rustc-web", "/usr/share/doc/rustc-web"),
    DebianPackage::new("cargo-web", "/usr/share/doc/cargo-web"),
    SOURCES,
];

/// The rustc flags that build a small static program without libc.
const GUEST_FLAGS: [&str; 11] = [
    "-Clinker-flavor=ld.lld",
    "-Clink-self-contained=no",
    "-Ctarget-feature=+crt-static",
    "-Crelocation-model=static",
    "-Cpanic=abort",
    "-Cforce-unwind-tables=no",
    // Disable the red zone, because LLVM's machine outliner is enabled. The outliner saves space by
    // turning repeated instruction sequences into functions, and on amd64 a call to such a function
    // would overwrite the red zone.
    "-Cno-redzone=yes",
    "-Cllvm-args=-enable-machine-outliner=always",
    // Inline small functions, except those with a large stack frame. Inlining those would enlarge
    // the caller's frame, so the caller would need longer instructions to reach its variables.
    "-Cllvm-args=--inline-threshold=45",
    "-Cllvm-args=--inline-max-stacksize=520",
    "-Clink-args=--icf=all -znorelro",
];

/// Returns the Rust target for static `no_std` programs in a guest.
pub fn guest_target(arch: Arch) -> &'static str {
    match arch {
        Arch::Amd64 => "x86_64-unknown-linux-musl",
        Arch::Arm64 => "aarch64-unknown-linux-musl",
        Arch::Riscv64 => "riscv64gc-unknown-linux-musl",
        _ => unimplemented!("a Rust target for {arch}"),
    }
}

/// Returns the installed toolchain's `rust-lld`, or else Debian's `ld.lld`.
pub fn rust_lld() -> Result<PathBuf> {
    let libraries = read(command("rustc").args(["--print", "target-libdir"]))?;
    let own = Path::new(&libraries).with_file_name("bin").join("rust-lld");
    if own.exists() {
        return Ok(own);
    }
    let lld = DebianPackage::new("lld", "ld.lld");
    packages::install(&[lld])?;
    lld.find().context("cannot find ld.lld")
}

/// Installs Debian's Rust toolchain if needed, and returns its cargo with unstable features
/// enabled.
pub fn debian_cargo() -> Result<Command> {
    packages::install(&DEBIAN_RUST)?;
    let private = packages::private_root();
    let is_private = private.join("usr/bin/rustc").exists();
    let root = if is_private { &private } else { Path::new("/") };
    let mut cargo = command(root.join("usr/bin/cargo"));
    cargo
        .env("RUSTC", root.join("usr/bin/rustc"))
        .env("RUSTDOC", root.join("usr/bin/rustdoc"))
        .env("RUSTC_BOOTSTRAP", "1")
        .env_remove("RUSTUP_TOOLCHAIN")
        .env_remove("CARGO");
    if is_private {
        let libraries = [
            root.join(format!("usr/lib/{}-linux-gnu", std::env::consts::ARCH)),
            root.join("usr/lib"),
        ];
        cargo.env("LD_LIBRARY_PATH", std::env::join_paths(libraries)?);
        let core = SOURCES
            .find()
            .context("cannot find the standard library's sources")?;
        let library = core.parent().unwrap_or(&core);
        cargo.env("__CARGO_TESTS_ONLY_SRC_ROOT", library);
    }
    Ok(cargo)
}

/// Returns `cargo SUBCOMMAND --target TARGET` for the workspace, with its output in `target/cross`.
///
/// `library` names the standard library crates that the code needs, such as `core` or `core,alloc`.
pub fn cargo(
    subcommand: &[&str],
    target: &str,
    library: &str,
    rustflags: &[String],
) -> Result<Command> {
    let mut cargo = if is_installed(target) {
        workspace::cargo()
    } else {
        building_from_source(library)?
    };
    cargo
        .args(subcommand)
        .args(["--target", target])
        .current_dir(workspace::root())
        .env("CARGO_TARGET_DIR", workspace::target("cross"))
        .env_remove("RUSTFLAGS")
        .env("CARGO_ENCODED_RUSTFLAGS", rustflags.join("\x1f"));
    Ok(cargo)
}

fn is_installed(target: &str) -> bool {
    let libraries = read(command("rustc").args(["--print", "target-libdir", "--target", target]));
    libraries.is_ok_and(|directory| Path::new(&directory).exists())
}

fn building_from_source(library: &str) -> Result<Command> {
    let mut cargo = debian_cargo()?;
    cargo.env("CARGO_UNSTABLE_BUILD_STD", library);
    if !library.contains("std") {
        let features = "compiler-builtins-mem,optimize_for_size";
        cargo.env("CARGO_UNSTABLE_BUILD_STD_FEATURES", features);
    }
    Ok(cargo)
}

/// Returns rustc flags that keep this machine's paths out of a program.
pub fn path_flags() -> Vec<String> {
    let mut directories = vec![workspace::root().to_owned(), packages::private_root()];
    if let Some(home) = workspace::cargo_home() {
        directories.extend(entries(&home.join("registry/src")));
    }
    directories
        .iter()
        .map(|directory| format!("--remap-path-prefix={}=", directory.display()))
        .collect()
}

/// Returns all rustc flags for a small static program without libc, including the linker.
pub fn guest_flags() -> Result<Vec<String>> {
    let mut flags = vec![format!("-Clinker={}", rust_lld()?.display())];
    flags.extend(GUEST_FLAGS.map(String::from));
    flags.extend(path_flags());
    Ok(flags)
}

/// Returns `cargo SUBCOMMAND` for a static `no_std` guest program, with the `guest` profile.
pub fn guest_cargo(subcommand: &[&str], arch: Arch) -> Result<Command> {
    let mut cargo = cargo(
        subcommand,
        guest_target(arch),
        "core,alloc",
        &guest_flags()?,
    )?;
    cargo.args(["--profile", "guest"]);
    Ok(cargo)
}

/// Returns the directory that [`guest_cargo`] writes its output to.
pub fn guest_output_dir(arch: Arch) -> PathBuf {
    workspace::target("cross")
        .join(guest_target(arch))
        .join("guest")
}
