//! Setting up the environment, process group and sandbox of a QEMU process.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use super::confine::confine;
use crate::error::Result;
use crate::machine::Machine;
use crate::qemu::Qemu;

/// Settings for glibc's allocator in QEMU: a single heap, in huge pages, that is never trimmed.
/// These settings halve the page faults of a short-lived QEMU.
const MALLOC: [&str; 5] = [
    "glibc.malloc.hugetlb=1",
    "glibc.malloc.arena_max=1",
    "glibc.malloc.top_pad=16777216",
    "glibc.malloc.mmap_threshold=4194304",
    "glibc.malloc.trim_threshold=67108864",
];

/// Returns the command that starts QEMU for `machine`. The caller adds the arguments.
pub fn qemu_command(qemu: &Qemu, machine: &Machine) -> Result<Command> {
    let mut command = Command::new(&qemu.path);
    // In its own process group, QEMU does not get the terminal's Ctrl-C, which is meant for the
    // guest's program.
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
