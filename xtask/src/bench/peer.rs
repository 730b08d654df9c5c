//! Compares the launcher with virtme-ng, on the same kernel and program.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use sysinit_launcher::Arch;

use super::measure::{BenchSession, hello, medians, timed};
use crate::tools::debian::{self, DebianKernel};
use crate::tools::packages::{self, DebianPackage};
use crate::workspace::{self, command, read};

pub fn virtme_ng(bench: &BenchSession) -> Result<()> {
    let hello = hello(Arch::Amd64)?;
    let mut launcher = bench.launcher();
    launcher.arg(&hello);
    let [peer, ours] = medians(1, [timed(virtme_run(&hello)?), timed(launcher)])?;
    println!(
        "virtme-ng {peer:.1} s, launcher {ours:.3} s: {:.0} times faster",
        peer / ours
    );
    Ok(())
}

fn virtme_run(hello: &Path) -> Result<Command> {
    let directory = install()?;
    let kernel = debian::kernel("trixie", Arch::Amd64)?;
    index_modules(&kernel)?;
    // Run virtme-ng in the middle of a shell pipeline. It reopens its standard streams by path, and
    // needs them to be pipes.
    let mut shell = command("sh");
    shell.args(["-c", r#": | "$@" 2>&1 | grep -x hello"#, "sh"]);
    shell.arg(directory.join("bin/virtme-run"));
    shell.args(["--disable-kvm", "--disable-microvm"]);
    shell.args(["--mods=auto", "--memory=512M"]);
    shell.arg("--kimg").arg(&kernel.image);
    shell.arg("--script-exec").arg(hello);
    shell.env("PYTHONPATH", &directory).stdout(Stdio::null());
    Ok(shell)
}

fn install() -> Result<PathBuf> {
    packages::install(&[
        DebianPackage::new("busybox-static", "busybox"),
        DebianPackage::new("kmod", "depmod"),
        DebianPackage::new("python3-pip", "pip3"),
        DebianPackage::new("udev", "udevadm"),
        DebianPackage::new("file", "file"),
    ])?;
    let directory = workspace::tools().join("virtme-ng");
    if !directory.exists() {
        let mut pip = command("pip3");
        read(
            pip.args(["install", "virtme-ng", "--target"])
                .arg(&directory),
        )?;
    }
    Ok(directory)
}

/// Runs depmod on the kernel's modules, because virtme-ng needs depmod's index files below
/// `lib/modules`.
fn index_modules(kernel: &DebianKernel) -> Result<()> {
    let boot = kernel.image.parent().context("no boot directory")?;
    let tree = boot.parent().context("no tree")?;
    let release = kernel.modules.file_name().context("no release")?;
    if !tree.join("lib").exists() {
        std::os::unix::fs::symlink("usr/lib", tree.join("lib"))?;
    }
    read(command("depmod").arg("-b").arg(tree).arg(release))?;
    Ok(())
}
