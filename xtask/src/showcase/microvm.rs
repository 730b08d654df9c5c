//! Runs the example `microvm` with `tests/guest/workload.c` as its workload. vsock on a real host
//! needs `/dev/vhost-vsock`, so `tests/guest/microvm_host.c` acts as the host from inside the
//! guest.

use std::process::Command;

use anyhow::Result;
use sysinit_launcher::Arch;

use super::console;
use crate::build::{example, guests};
use crate::tools::packages::{self, DebianPackage};
use crate::workspace;

/// The message that tells the example `microvm` which program to run, and with which settings. That
/// program checks that each setting has been applied.
pub const DESCRIPTION: &str = "\
program workload
argument two words
directory /data
variable PATH=/data
variable GREETING=a=b c
user 1000
group 100
open-files 64
processes 32
dhcp eth0
";

const WANTED: [&str; 7] = [
    "ok: its arguments and directory",
    "ok: its own environment",
    "ok: its user and group",
    "ok: its limits",
    "ok: its terminal",
    "ok: its network",
    "the host was told: exited 0",
];

/// Runs the example and prints its console. Fails unless all of the workload's checks pass.
pub fn show(arch: Arch) -> Result<()> {
    show_with(
        workspace::launcher(&workspace::commands_under_test()?),
        arch,
    )
}

/// Like [`show`], but boots the guest with the given `launcher` command.
pub fn show_with(mut launcher: Command, arch: Arch) -> Result<()> {
    add_network(&mut launcher, arch);
    arguments(&mut launcher, arch, DESCRIPTION)?;
    console::expect(&console::watch(launcher)?, &WANTED)
}

/// Adds a network card through raw QEMU arguments. The launcher's `-net` is not used, because it
/// would also configure the IP address, and the example must do that itself.
fn add_network(launcher: &mut Command, arch: Arch) {
    let device = match arch {
        Arch::Amd64 => "virtio-net-pci,netdev=outside,romfile=",
        _ => "virtio-net-device,netdev=outside",
    };
    let transport = if arch == Arch::Amd64 { "pci" } else { "mmio" };
    launcher.args(["-transport", transport, "-addModule", "virtio_net"]);
    for word in ["-netdev", "user,id=outside", "-device", device] {
        launcher.args(["-qemuArg", word]);
    }
}

/// Adds to `launcher` the arguments that boot the example and send it `description`.
pub fn arguments(launcher: &mut Command, arch: Arch, description: &str) -> Result<()> {
    packages::install(&[DebianPackage::qemu(arch)])?;
    let build = |name| guests::build(name, arch, &["-static", "-s"]);
    launcher.args(["-timeout", "5m", "-addModule", "vsock_loopback"]);
    launcher
        .arg("-addFile")
        .arg(example::build("microvm", arch)?);
    launcher.arg("-addFile").arg(build("workload")?);
    launcher.arg("-standalone").arg(build("microvm_host")?);
    launcher.arg("/data/microvm").args(description.lines());
    Ok(())
}
