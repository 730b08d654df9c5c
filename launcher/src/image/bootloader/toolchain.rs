//! Sets up cargo to build the `bootloader` crate, which assumes rustup's nightly compiler and its
//! LLVM tools.

use std::ffi::OsString;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::error::{Context, Error, Result};
use crate::host::search_path;
use crate::image::tool;

/// The LLVM tools that the `bootloader` crate's build script runs. The script checks only that the
/// first of them exists.
const LLVM_TOOLS: [&str; 4] = ["llvm-objdump", "llvm-objcopy", "llvm-size", "llvm-ar"];
const LLVM_PACKAGE: &str = "llvm; with rustup, the component llvm-tools";
/// The directory, relative to the compiler's sysroot, in which the `bootloader` crate's build
/// script looks for the LLVM tools.
const LLVM_DIRECTORY: &str = "lib/rustlib/host/bin";
/// A wrapper script for `rustc` that reports the script's own directory as the sysroot. The
/// `bootloader` crate's build script asks the `rustc` in `PATH` for the sysroot, so the wrapper
/// makes it look for the LLVM tools in a directory that image-runner controls.
const RUSTC_WRAPPER_SCRIPT: &str = r#"#!/bin/sh
[ "$*" = "--print sysroot" ] || exec "$RUSTC" "$@"
dirname "$0"
"#;
/// Prefixes of the environment variables that configure the kernel's build, and that must not
/// affect the bootloader's build.
const KERNEL_VARIABLE_PREFIXES: [&str; 4] = [
    "CARGO_BUILD_BUILD_DIR",
    "CARGO_BUILD_TARGET",
    "CARGO_TARGET_DIR",
    "CARGO_UNSTABLE_BUILD_STD",
];

/// The commands that build the `bootloader` crate and convert the result to a flat binary.
pub struct BootloaderToolchain {
    pub cargo: Command,
    pub objcopy: PathBuf,
}

/// The user's Rust compiler, and the directories of its installation.
struct RustCompiler {
    path: PathBuf,
    sysroot: PathBuf,
    /// The directory of the tools that ship with the compiler, such as `rust-lld`.
    tools: PathBuf,
}

impl BootloaderToolchain {
    /// Creates a fake sysroot in `directory`, and returns commands that use it. Tools that the real
    /// sysroot lacks are taken from `PATH`.
    pub fn prepare(directory: &Path) -> Result<Self> {
        let compiler = RustCompiler::find()?;
        compiler.require_sources()?;
        write_fake_sysroot(directory, &compiler)?;

        let mut cargo = tool::cargo()?;
        cargo.env("PATH", path_starting_with(directory)?);
        cargo.env("RUSTC", &compiler.path);
        cargo.env("RUSTC_BOOTSTRAP", "1");
        if compiler.is_managed_by_rustup() {
            // Pin the kernel's toolchain. rustup picks a toolchain by the working directory, and
            // parts of this build run outside the kernel's directory.
            cargo.env("RUSTUP_TOOLCHAIN", &compiler.sysroot);
        }
        clear_kernel_build_settings(&mut cargo);
        let objcopy = directory.join(LLVM_DIRECTORY).join("llvm-objcopy");
        Ok(Self { cargo, objcopy })
    }
}

impl RustCompiler {
    fn find() -> Result<Self> {
        let path = match env::var_os("RUSTC") {
            Some(name) => search_path(&name).unwrap_or(name.into()),
            None => tool::find(&["rustc"], "rustc")?,
        };
        let mut rustc = Command::new(&path);
        rustc.args(["--print", "sysroot", "--print", "target-libdir"]);
        let output = tool::output(&mut rustc, "find", "the compiler's sysroot")?;
        let output = String::from_utf8_lossy(&output);
        let (sysroot, libraries) = output.trim_end().split_once('\n').unwrap_or_default();
        Ok(Self {
            path,
            sysroot: sysroot.into(),
            tools: Path::new(libraries).with_file_name("bin"),
        })
    }

    /// Fails unless the standard library's source is installed. The source is needed because the
    /// `bootloader` crate compiles `core` for its own targets.
    fn require_sources(&self) -> Result<()> {
        let has_source_override = env::var_os("__CARGO_TESTS_ONLY_SRC_ROOT").is_some();
        if has_source_override || self.sysroot.join("lib/rustlib/src/rust/library").exists() {
            return Ok(());
        }
        let cause = format!("it is not in {}", self.sysroot.display());
        let install = tool::install("rust-src");
        let remedy = format!("run `rustup component add rust-src`, or {install}");
        Err(Error::new("find", "the standard library's source", cause).with_remedy(remedy))
    }

    /// Looks for the tool `names[0]` among the tools that ship with the compiler. If it is not
    /// there, looks for any of `names` in `PATH`.
    fn find_tool(&self, names: &[&str], package: &str) -> Result<PathBuf> {
        let own = self.tools.join(names[0]);
        if own.exists() {
            Ok(own)
        } else {
            tool::find(names, package)
        }
    }

    fn is_managed_by_rustup(&self) -> bool {
        self.sysroot
            .parent()
            .is_some_and(|all| all.ends_with("toolchains"))
    }
}

fn write_fake_sysroot(directory: &Path, compiler: &RustCompiler) -> Result<()> {
    let llvm_directory = directory.join(LLVM_DIRECTORY);
    let _ = fs::remove_dir_all(directory);
    fs::create_dir_all(&llvm_directory).context("write", directory.display())?;

    let linker = compiler.find_tool(&["rust-lld", "ld.lld"], "lld")?;
    symlink(linker, directory.join("rust-lld")).context("write", directory.display())?;
    for name in LLVM_TOOLS {
        let tool = compiler.find_tool(&[name], LLVM_PACKAGE)?;
        symlink(tool, llvm_directory.join(name)).context("write", directory.display())?;
    }

    let rustc = directory.join("rustc");
    fs::write(&rustc, RUSTC_WRAPPER_SCRIPT).context("write", directory.display())?;
    let executable = fs::Permissions::from_mode(0o755);
    fs::set_permissions(&rustc, executable).context("write", directory.display())
}

fn path_starting_with(directory: &Path) -> Result<OsString> {
    let mut directories = vec![directory.to_owned()];
    directories.extend(env::split_paths(&env::var_os("PATH").unwrap_or_default()));
    env::join_paths(directories).context("put in PATH", directory.display())
}

fn clear_kernel_build_settings(cargo: &mut Command) {
    // Keep the kernel's rustflags out of this build. Even when it is empty, this variable overrides
    // the rustflags in cargo's configuration.
    cargo.env("CARGO_ENCODED_RUSTFLAGS", "");
    cargo.env_remove("RUSTFLAGS");
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if KERNEL_VARIABLE_PREFIXES
            .iter()
            .any(|start| text.starts_with(start))
        {
            cargo.env_remove(&name);
        }
    }
}
