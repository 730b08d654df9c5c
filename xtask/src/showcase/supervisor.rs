//! Runs the example `supervisor` with `tests/guest/supervised.c` as its child.

use std::process::Command;

use anyhow::{Result, ensure};
use sysinit_launcher::Arch;

use super::console;
use crate::build::{example, guests};
use crate::tools::packages::{self, DebianPackage};
use crate::workspace;

/// The lines that must appear on the console. The last line comes from a process that only SIGKILL
/// can end. The supervisor exits successfully only after that process is gone.
const WANTED: [&str; 6] = [
    "supervisor: restarting after status 3",
    "ok: PID 1 restarts a program that fails",
    "ok: orphans are reaped",
    "ok: signals are forwarded",
    "ok: TERM is forwarded",
    "ok: what is left gets TERM and time",
];

/// Runs the example as a guest's init and as a namespace's init. Fails unless all checks pass.
pub fn show(arch: Arch) -> Result<()> {
    let commands = workspace::commands_under_test()?;
    println!("## As a guest's PID 1");
    show_in_guest(workspace::launcher(&commands), arch)?;
    println!("## As the PID 1 of a namespace");
    show_in_namespace(workspace::launcher(&commands), arch)
}

/// Uses `launcher` to boot a guest whose PID 1 is the example, and checks the console.
pub fn show_in_guest(mut launcher: Command, arch: Arch) -> Result<()> {
    // The supervisor has to detect whether it is the init of a whole machine, and the detection
    // must not change what Ctrl-Alt-Del does. So set the sysctl `kernel.ctrl-alt-del` to 0 at boot,
    // and check below that it is still 0.
    launcher.args(["-standalone", "-append", "sysctl.kernel.ctrl-alt-del=0"]);
    let lines = run(launcher, arch)?;
    console::expect(&lines, &["kernel.ctrl-alt-del = 0"])?;
    console::expect(&lines, &WANTED)
}

/// Uses `launcher` to run the example as PID 1 of a PID namespace in a guest. There, the example
/// must not print the `EXIT_CODE` line with which a machine's init reports its status.
pub fn show_in_namespace(mut launcher: Command, arch: Arch) -> Result<()> {
    launcher.arg("-pidOne");
    let lines = run(launcher, arch)?;
    let has_exit_line = lines.iter().any(|line| line.contains("EXIT_CODE"));
    ensure!(!has_exit_line, "a container's init printed an exit line");
    console::expect(&lines, &WANTED)
}

fn run(mut launcher: Command, arch: Arch) -> Result<Vec<String>> {
    packages::install(&[DebianPackage::qemu(arch)])?;
    let program = guests::build("supervised", arch, &["-static", "-s"])?;
    launcher.args(["-timeout", "5m", "-env", "PATH=/data"]);
    launcher.arg("-addFile").arg(program);
    launcher.arg(example::build("supervisor", arch)?);
    launcher.args([
        "--restarts",
        "1",
        "--delay",
        "0",
        "--grace",
        "2",
        "supervised",
    ]);
    console::watch(launcher)
}
