//! Runs the example `supervisor` with `tests/guest/supervised.c` as its child.

use std::process::Command;

use anyhow::{Result, ensure};
use sysinit_launcher::Arch;

use super::console;
use crate::build::{example, guests};
use crate::tools::packages::{self, Package};
use crate::workspace;

/// The expected console lines. The last comes from a process that only SIGKILL ends, and the init
/// succeeds only after that process has exited.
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

/// Runs the example with `launcher` as the guest's init.
pub fn show_in_guest(mut launcher: Command, arch: Arch) -> Result<()> {
    // The supervisor must detect the machine without changing what Ctrl-Alt-Del does.
    launcher.args(["-standalone", "-append", "sysctl.kernel.ctrl-alt-del=0"]);
    let lines = run(launcher, arch)?;
    console::expect(&lines, &["kernel.ctrl-alt-del = 0"])?;
    console::expect(&lines, &WANTED)
}

/// Runs the example with `launcher` as the init of a PID namespace, where it must print no exit
/// line.
pub fn show_in_namespace(mut launcher: Command, arch: Arch) -> Result<()> {
    launcher.arg("-pidOne");
    let lines = run(launcher, arch)?;
    let has_exit_line = lines.iter().any(|line| line.contains("EXIT_CODE"));
    ensure!(!has_exit_line, "a container's init printed an exit line");
    console::expect(&lines, &WANTED)
}

fn run(mut launcher: Command, arch: Arch) -> Result<Vec<String>> {
    packages::install(&[Package::qemu(arch)])?;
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
