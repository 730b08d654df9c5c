//! `cargo xtask example boot`: boots the example `boot` as an initramfs, and checks that it starts
//! the init on the root disk.

use anyhow::{Result, ensure};
use sysinit_launcher::Arch;

use super::machine::{ConsoleEcho, PlainQemuBoot};
use super::small_root::{self, RootDiskProgram};
use super::{debian_root, initramfs};
use crate::build::{guests, init};

/// Boots Debian on amd64, and a small root file system on other architectures. `arguments` are
/// appended to the kernel's command line.
pub fn show(arch: Arch, arguments: &str) -> Result<()> {
    if arch == Arch::Amd64 {
        on_debian(arguments)
    } else {
        on_a_small_root(arch, arguments)
    }
}

/// Fails unless systemd starts all its units on the Debian root.
fn on_debian(arguments: &str) -> Result<()> {
    let directory = tempfile::tempdir()?;
    let uuid = debian_root::UUID;
    let machine = PlainQemuBoot {
        arch: Arch::Amd64,
        initramfs: &initramfs::build(Arch::Amd64, directory.path())?,
        disk: &debian_root::get()?.disk,
        arguments: &format!("quiet systemd.show_status=1 root=UUID={uuid} {arguments}"),
    };
    let root = format!("root: {uuid}");
    expect(&machine, &["state: running", "PID 1: systemd", &root])
}

/// Boots a small root disk. Its `/sbin/init` is the launcher's built-in init, which runs a program
/// that prints the mounts.
fn on_a_small_root(arch: Arch, arguments: &str) -> Result<()> {
    let directory = tempfile::tempdir()?;
    let programs = [
        RootDiskProgram {
            file: &init::committed(arch),
            path: "sbin/init",
        },
        RootDiskProgram {
            file: &guests::probe(arch)?,
            path: "main",
        },
    ];
    let uuid = small_root::UUID;
    let machine = PlainQemuBoot {
        arch,
        initramfs: &initramfs::build(arch, directory.path())?,
        disk: &small_root::build(&programs, directory.path())?,
        arguments: &format!("quiet root=UUID={uuid} {arguments} -- read /proc/mounts"),
    };
    expect(&machine, &["/dev/vda1 / ext4 ", "VIRTRUN_EXIT_CODE: 0"])
}

fn expect(machine: &PlainQemuBoot<'_>, texts: &[&str]) -> Result<()> {
    let console = machine.run(ConsoleEcho::Print)?;
    for text in texts {
        ensure!(console.contains(text), "the console does not say {text:?}");
    }
    Ok(())
}
