//! A script in the place of QEMU, for guests that no real kernel would be.

use std::process::Command;

use sysinit::wire;
pub use xtask::fuzz::samples::frames::frame;
use xtask::fuzz::samples::frames::kind;
use xtask::fuzz::samples::kernel;

use super::{Rig, Run};

/// Reads what the launcher sends, and says no more.
pub const LISTEN: &str = "exec cat >/dev/null";

/// The launcher, with a cache of its own and a kernel that is only headers. `script` runs as its
/// QEMU, with the channel as stdin and stdout and the console's path in `$console`.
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

/// A guest that sends `frames` and then does `script`, for a launcher that has 64 MiB of memory.
pub fn guest(rig: &Rig, flags: &str, frames: &[Vec<u8>], script: &str) -> Command {
    rig.write("frames", frames.concat());
    capped(&launcher(rig, flags, &format!("cat frames; {script}")), 64)
}

/// `command`, with at most this many MiB of memory.
pub fn capped(command: &Command, mebibytes: u64) -> Command {
    command.in_shell(&format!(r#"ulimit -d {} && exec "$@""#, mebibytes << 10))
}

/// What a good guest has sent once it has its job.
pub fn booted() -> Vec<u8> {
    [
        frame(kind::HELLO, &[wire::VERSION], "6.1.0\0"),
        frame(kind::PING, &[1], ""),
    ]
    .concat()
}

/// The same, up to the start of the program.
pub fn started() -> Vec<u8> {
    [booted(), frame(kind::STARTED, &[2], "")].concat()
}

/// The same, up to the end of a program that succeeded.
pub fn ended() -> Vec<u8> {
    [started(), frame(kind::ENDED, &[0, 0], "")].concat()
}

pub fn exit() -> Vec<u8> {
    frame(kind::EXIT, &[0], "")
}

pub const FILE: u32 = 0o100644;
pub const LINK: u32 = 0o120777;

/// The start of something in the first output.
pub fn entry(mode: u32, name: &str) -> Vec<u8> {
    frame(kind::ENTRY, &[0, mode, 0, 0, 0], format!("{name}\0"))
}

/// All of a file or a link in the first output.
pub fn whole(mode: u32, name: &str, content: &str) -> Vec<u8> {
    [
        entry(mode, name),
        frame(kind::DATA, &[], content),
        frame(kind::COMPLETE, &[], ""),
    ]
    .concat()
}
