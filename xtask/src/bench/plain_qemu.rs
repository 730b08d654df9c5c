//! Runs QEMU without the launcher, as the baseline for what the launcher adds or saves.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use sysinit_launcher::Arch;

use crate::build::guests;
use crate::tools::debian;
use crate::tools::packages::DebianPackage;
use crate::workspace::{self, command, read};

fn qemu(arch: Arch) -> Command {
    let mut qemu = command(DebianPackage::qemu(arch).provides);
    qemu.args(["-nodefaults", "-display", "none", "-no-reboot"])
        .args(["-accel", "tcg", "-m", "256"])
        .stdout(Stdio::null());
    match arch {
        Arch::Amd64 => qemu.args(["-machine", "q35", "-cpu", "max"]),
        Arch::Arm64 => qemu.args(["-machine", "virt", "-cpu", "max"]),
        _ => qemu.args(["-machine", "virt"]),
    };
    qemu
}

/// Returns a QEMU command that boots Debian trixie's kernel. The guest's init is a static program
/// that powers off at once.
pub fn boot(arch: Arch) -> Result<Command> {
    let directory = workspace::target(&format!("bench/{arch}"));
    let init = guests::build("poweroff", arch, &["-static", "-s"])?;
    fs::copy(init, directory.join("init"))?;
    let pack = "echo init | cpio -o -H newc > initramfs";
    read(command("sh").args(["-c", pack]).current_dir(&directory))?;
    let kernel_arguments = match arch {
        Arch::Arm64 => "console=ttyAMA0 quiet",
        _ => "console=ttyS0 quiet",
    };
    let mut qemu = qemu(arch);
    qemu.arg("-kernel")
        .arg(debian::kernel("trixie", arch)?.image);
    qemu.arg("-initrd").arg(directory.join("initramfs"));
    qemu.args(["-serial", "null", "-append", kernel_arguments]);
    Ok(qemu)
}

/// Times a QEMU that starts paused and is immediately told to quit.
pub fn start_and_quit(arch: Arch) -> Result<Duration> {
    let start = Instant::now();
    let mut child = qemu(arch)
        .args(["-S", "-monitor", "stdio"])
        .stdin(Stdio::piped())
        .spawn()?;
    let monitor = child.stdin.as_mut().context("QEMU has no monitor")?;
    monitor.write_all(b"quit\n")?;
    ensure!(child.wait()?.success(), "QEMU failed");
    Ok(start.elapsed())
}
