//! A cargo that can build the `bootloader` crate, which takes rustup's nightly and its LLVM tools
//! for granted.

use std::ffi::OsString;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::error::{Context, Error, Result};
use crate::host::search_path;
use crate::image::tool;

/// The crate's build script takes the first of these as the sign that all are there.
const LLVM_TOOLS: [&str; 4] = ["llvm-objdump", "llvm-objcopy", "llvm-size", "llvm-ar"];
const LLVM_PACKAGE: &str = "llvm; with rustup, the component llvm-tools";
/// Where the build script looks for them, below the sysroot.
const LLVM_DIRECTORY: &str = "lib/rustlib/host/bin";
/// The build script asks the `rustc` in `PATH` where the sysroot is, and this one names a stand-in.
const RUSTC: &str = r#"#!/bin/sh
[ "$*" = "--print sysroot" ] || exec "$RUSTC" "$@"
dirname "$0"
"#;
/// How the variables start that the user sets for the kernel, and that must not reach the
/// bootloader.
const KERNELS_VARIABLES: [&str; 4] = [
    "CARGO_BUILD_BUILD_DIR",
    "CARGO_BUILD_TARGET",
    "CARGO_TARGET_DIR",
    "CARGO_UNSTABLE_BUILD_STD",
];

pub struct Toolchain {
    pub cargo: Command,
    pub objcopy: PathBuf,
}

/// The user's `rustc`.
struct Compiler {
    path: PathBuf,
    sysroot: PathBuf,
    /// The directory of the tools that come with it.
    tools: PathBuf,
}

impl Toolchain {
    /// Makes `directory` a stand-in for the compiler's sysroot. Tools that the real one lacks are
    /// taken from `PATH`.
    pub fn prepare(directory: &Path) -> Result<Self> {
        let compiler = Compiler::find()?;
        compiler.require_sources()?;
        write_stand_in(directory, &compiler)?;

        let mut cargo = tool::cargo()?;
        cargo.env("PATH", path_starting_with(directory)?);
        cargo.env("RUSTC", &compiler.path);
        cargo.env("RUSTC_BOOTSTRAP", "1");
        if compiler.is_rustups() {
            // rustup chooses by the working directory, and parts of the build run in others than
            // the kernel's.
            cargo.env("RUSTUP_TOOLCHAIN", &compiler.sysroot);
        }
        hide_kernels_settings(&mut cargo);
        let objcopy = directory.join(LLVM_DIRECTORY).join("llvm-objcopy");
        Ok(Self { cargo, objcopy })
    }
}

impl Compiler {
    fn find() -> Result<Self> {
        let path = match env::var_os("RUSTC") {
            Some(name) => search_path(&name).unwrap_or(name.into()),
            None => tool::find(&["rustc"], "rustc")?,
        };
        let mut rustc = Command::new(&path);
        rustc.args(["--print", "sysroot", "--print", "target-libdir"]);
        let answer = tool::output(&mut rustc, "find", "the compiler's sysroot")?;
        let answer = String::from_utf8_lossy(&answer);
        let (sysroot, libraries) = answer.trim_end().split_once('\n').unwrap_or_default();
        Ok(Self {
            path,
            sysroot: sysroot.into(),
            tools: Path::new(libraries).with_file_name("bin"),
        })
    }

    /// The crate builds `core` for targets of its own.
    fn require_sources(&self) -> Result<()> {
        let are_elsewhere = env::var_os("__CARGO_TESTS_ONLY_SRC_ROOT").is_some();
        if are_elsewhere || self.sysroot.join("lib/rustlib/src/rust/library").exists() {
            return Ok(());
        }
        let cause = format!("it is not in {}", self.sysroot.display());
        let install = tool::install("rust-src");
        let remedy = format!("run `rustup component add rust-src`, or {install}");
        Err(Error::new("find", "the standard library's source", cause).with_remedy(remedy))
    }

    /// The compiler's own tool of the first of `names`, or else any of them in `PATH`.
    fn find_tool(&self, names: &[&str], package: &str) -> Result<PathBuf> {
        let own = self.tools.join(names[0]);
        if own.exists() {
            Ok(own)
        } else {
            tool::find(names, package)
        }
    }

    fn is_rustups(&self) -> bool {
        self.sysroot
            .parent()
            .is_some_and(|all| all.ends_with("toolchains"))
    }
}

fn write_stand_in(directory: &Path, compiler: &Compiler) -> Result<()> {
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
    fs::write(&rustc, RUSTC).context("write", directory.display())?;
    let executable = fs::Permissions::from_mode(0o755);
    fs::set_permissions(&rustc, executable).context("write", directory.display())
}

fn path_starting_with(directory: &Path) -> Result<OsString> {
    let mut directories = vec![directory.to_owned()];
    directories.extend(env::split_paths(&env::var_os("PATH").unwrap_or_default()));
    env::join_paths(directories).context("put in PATH", directory.display())
}

fn hide_kernels_settings(cargo: &mut Command) {
    // Even when it is empty, this variable wins over the flags in cargo's configuration.
    cargo.env("CARGO_ENCODED_RUSTFLAGS", "");
    cargo.env_remove("RUSTFLAGS");
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if KERNELS_VARIABLES
            .iter()
            .any(|start| text.starts_with(start))
        {
            cargo.env_remove(&name);
        }
    }
}
