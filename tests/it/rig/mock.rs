//! A mock QEMU: a shell script that plays a guest, including behaviour that no real init has.

use std::process::Command;

use sysinit::wire;
pub use xtask::fuzz::samples::frames::frame;
use xtask::fuzz::samples::frames::kind;
use xtask::fuzz::samples::kernel;

use super::{Rig, Run};

/// Shell code for a mock that discards what the launcher sends, and sends nothing more.
pub const LISTEN: &str = "exec cat >/dev/null";

/// Returns a launcher with its own cache and a fake kernel that has only headers. The shell code
/// `script` runs as its QEMU, with the channel as stdin and stdout and the console's path in
/// `$console`.
pub fn launcher(rig: &Rig, flags: &str, script: &str) -> Command {
    let connect = r#"#!/bin/bash
        [[ "$*" =~ id=console,append=on,path=([^ ]+) ]] && console=${BASH_REMATCH[1]}
        [[ "$*" =~ id=port0,fd=([0-9]+) ]] && exec <&${BASH_REMATCH[1]} >&0"#;
    rig.script("qemu", format!("{connect}\n{script}\n"));
    let image = rig.write(
        "kernel",
        [
            &kernel::vmlinux("6.1.0")[..],
            b"virtio-portsdev\0virtio-pci\0",
        ]
        .concat(),
    );
    let mut launcher = rig.probe(&format!("-cold -qemuBin ./qemu {flags}"), "");
    launcher
        .env("QEMU_KERNEL", image)
        .env("LAUNCHER_CACHE", rig.path("cache"));
    launcher
}

/// Returns a launcher, limited to 64 MiB of memory, whose mock guest sends `frames` and then runs
/// the shell code `script`.
pub fn guest(rig: &Rig, flags: &str, frames: &[Vec<u8>], script: &str) -> Command {
    rig.write("frames", frames.concat());
    capped(&launcher(rig, flags, &format!("cat frames; {script}")), 64)
}

/// Returns `command` with its data segment limited to `mebibytes`.
pub fn capped(command: &Command, mebibytes: u64) -> Command {
    command.in_shell(&format!(r#"ulimit -d {} && exec "$@""#, mebibytes << 10))
}

/// Returns the frames that a well-behaved guest has sent by the time it has received its job.
pub fn booted() -> Vec<u8> {
    [
        frame(kind::HELLO, &[wire::VERSION], "6.1.0\0"),
        frame(kind::PING, &[1], ""),
    ]
    .concat()
}

/// Returns the frames that a well-behaved guest has sent by the time its program starts.
pub fn started() -> Vec<u8> {
    [booted(), frame(kind::STARTED, &[2], "")].concat()
}

/// Returns the frames that a well-behaved guest has sent by the time its program has exited with 0.
pub fn ended() -> Vec<u8> {
    [started(), frame(kind::ENDED, &[0, 0], "")].concat()
}

/// Returns the frame with which a guest reports exit status 0.
pub fn exit() -> Vec<u8> {
    frame(kind::EXIT, &[0], "")
}

/// The `st_mode` of a regular file.
pub const FILE: u32 = 0o100644;
/// The `st_mode` of a symlink.
pub const LINK: u32 = 0o120777;

/// Returns the frame that announces the entry `name` in the job's first `-output`.
pub fn entry(mode: u32, name: &str) -> Vec<u8> {
    frame(kind::ENTRY, &[0, mode, 0, 0, 0], format!("{name}\0"))
}

/// Returns all the frames that transfer one file or symlink in the job's first `-output`.
pub fn whole(mode: u32, name: &str, content: &str) -> Vec<u8> {
    [
        entry(mode, name),
        frame(kind::DATA, &[], content),
        frame(kind::COMPLETE, &[], ""),
    ]
    .concat()
}
