//! The command that starts a QEMU.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use super::confine::confine;
use crate::error::Result;
use crate::machine::Machine;
use crate::qemu::Qemu;

/// One heap in huge pages that is never trimmed, which halves the page faults of a short-lived
/// QEMU.
const MALLOC: [&str; 5] = [
    "glibc.malloc.hugetlb=1",
    "glibc.malloc.arena_max=1",
    "glibc.malloc.top_pad=16777216",
    "glibc.malloc.mmap_threshold=4194304",
    "glibc.malloc.trim_threshold=67108864",
];

/// The command for `machine`, still without its arguments.
pub fn qemu_command(qemu: &Qemu, machine: &Machine) -> Result<Command> {
    let mut command = Command::new(&qemu.path);
    // In a process group of its own, QEMU does not get the terminal's Ctrl-C, which is the
    // program's.
    command
        .process_group(0)
        .stdin(Stdio::null())
        .stdout(Stdio::null());
    if std::env::var_os("GLIBC_TUNABLES").is_none() {
        command.env("GLIBC_TUNABLES", MALLOC.join(":"));
    }
    if let Some(user_namespace) = &machine.user_namespace {
        user_namespace.apply_to(&mut command);
    }
    if machine.has_writable_export() {
        confine(&mut command)?;
    }
    Ok(command)
}
