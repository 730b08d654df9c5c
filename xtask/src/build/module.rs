//! Builds `trouble.ko`, the kernel module with which tests provoke kernel warnings.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use sysinit_launcher::Arch;

use crate::tools::debian::{self, DebianKernel};
use crate::tools::{self, packages};
use crate::workspace::{self, command, read};

/// The kernel module that provokes kernel warnings, and the kernel that it is built for.
pub struct KernelWarningTestModule {
    /// The kernel that the module is built for, which is Debian 12's.
    pub kernel: DebianKernel,
    /// The path of `trouble.ko`, which is built from `tests/guest/trouble.c`.
    pub module: PathBuf,
}

/// Builds the module, unless it is up to date.
pub fn trouble() -> Result<KernelWarningTestModule> {
    packages::install(tools::FOR_MODULES)?;
    let kernel = debian::kernel("bookworm", Arch::Amd64)?;
    let release = kernel.modules.file_name().context("no release")?.display();
    let package = format!("linux-headers-{release}");
    let is_part =
        |name: &str| name.starts_with("linux-headers") || name.starts_with("linux-kbuild");
    let headers = debian::unpack("bookworm", Arch::Amd64, &package, is_part)?.join("usr/src");

    let source = fs::read(workspace::root().join("tests/guest/trouble.c"))?;
    let key = &blake3::hash(&source).to_hex()[..16];
    let directory = workspace::target(&format!("guests/{release}-{key}"));
    let module = directory.join("trouble.ko");
    let _building = workspace::lock("module")?;
    if !module.exists() {
        fs::write(directory.join("trouble.c"), source)?;
        fs::write(directory.join("Kbuild"), "obj-m := trouble.o\n")?;
        let mut make = command("make");
        make.arg("-C")
            .arg(headers.join(package.replace("amd64", "common")))
            .arg(format!("O={}", headers.join(&package).display()))
            .arg(format!("M={}", directory.display()));
        read(make.args(["CC=gcc", "modules"]))?;
    }
    Ok(KernelWarningTestModule { kernel, module })
}
