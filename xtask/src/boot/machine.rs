//! Boots a Debian kernel in QEMU without the launcher, with a serial console and one disk.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use sysinit_launcher::Arch;

use super::drivers::SUITE;
use crate::tools::debian;
use crate::tools::packages::{self, DebianPackage};
use crate::workspace::command;

/// The number of seconds after which a guest that has not powered off is killed.
const DEADLINE: &str = "600";

/// The settings for one boot of Debian's kernel in a QEMU that is started directly, without the
/// launcher.
#[derive(Clone, Copy)]
pub struct PlainQemuBoot<'a> {
    /// The CPU architecture, which selects the QEMU binary and the kernel.
    pub arch: Arch,
    /// The host file that QEMU gets as `-initrd`.
    pub initramfs: &'a Path,
    /// The disk image for `/dev/vda`. The guest's writes to it are discarded.
    pub disk: &'a Path,
    /// Arguments that are appended to the kernel's command line.
    pub arguments: &'a str,
}

/// Whether the guest's console is printed while the guest runs, as well as being captured.
#[derive(Clone, Copy, PartialEq)]
pub enum ConsoleEcho {
    /// Print the console to stdout.
    Print,
    /// Only capture the console.
    CaptureOnly,
}

impl PlainQemuBoot<'_> {
    /// Runs the guest until it powers off, and returns its console output.
    pub fn run(&self, console: ConsoleEcho) -> Result<String> {
        self.run_with(&[], console)
    }

    /// Like [`Self::run`], with extra arguments for QEMU.
    pub fn run_with(&self, for_qemu: &[&str], console: ConsoleEcho) -> Result<String> {
        let mut qemu = self.qemu()?;
        qemu.args(for_qemu)
            .stdin(Stdio::null())
            .stdout(Stdio::piped());
        let mut qemu = qemu.spawn().context("cannot run QEMU")?;
        let output = qemu.stdout.take().context("QEMU has no stdout")?;
        let mut text = String::new();
        for line in BufReader::new(output).split(b'\n') {
            let line = String::from_utf8_lossy(line?.trim_ascii_end()).into_owned() + "\n";
            if console == ConsoleEcho::Print {
                print!("{line}");
            }
            text += &line;
        }
        let status = qemu.wait()?;
        ensure!(
            status.success(),
            "the guest did not power off: {status}\n{text}"
        );
        Ok(text)
    }

    fn qemu(&self) -> Result<Command> {
        let package = DebianPackage::qemu(self.arch);
        packages::install(&[package])?;
        let (board, for_kernel): (&[&str], _) = match self.arch {
            // Pass `no_timer_check`, since the kernel's timer check fails on a busy host.
            Arch::Amd64 => (&["q35,sata=off"], "console=ttyS0 no_timer_check"),
            Arch::Arm64 => (&["virt", "-cpu", "cortex-a57"], "console=ttyAMA0"),
            _ => (&["virt"], "console=ttyS0"),
        };
        let disk = self.disk.to_string_lossy().replace(',', ",,");
        let mut qemu = command("timeout");
        qemu.args(["--foreground", DEADLINE, package.provides])
            .args([
                "-nodefaults",
                "-no-reboot",
                "-display",
                "none",
                "-serial",
                "stdio",
            ])
            .args(["-accel", "tcg", "-m", "512", "-machine"])
            .args(board)
            .args(["-device", "virtio-blk-pci,drive=root", "-drive"])
            .arg(format!(
                "id=root,if=none,format=raw,snapshot=on,file={disk}"
            ))
            .arg("-kernel")
            .arg(debian::kernel(SUITE, self.arch)?.image)
            .arg("-initrd")
            .arg(self.initramfs)
            .arg("-append")
            .arg(format!("{for_kernel} panic=-1 {}", self.arguments));
        Ok(qemu)
    }
}
