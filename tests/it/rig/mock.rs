//! A mock QEMU: a shell script that speaks the guest's side of the launcher's protocol, and can
//! misbehave in ways that no real init does. A "frame" is one message of that protocol.

use std::process::Command;

use sysinit::wire;
pub use xtask::fuzz::samples::frames::frame;
use xtask::fuzz::samples::frames::kind;
use xtask::fuzz::samples::kernel;

use super::{CommandRunExt, TestRig};

/// Shell code for a mock QEMU that discards what the launcher sends, and sends nothing more.
pub const LISTEN: &str = "exec cat >/dev/null";

/// Returns a launcher command that has its own cache, a fake kernel that consists only of headers,
/// and the shell code `script` as its QEMU. The script's stdin and stdout carry the protocol
/// between the launcher and the guest, and `$console` is the path for the guest's console output.
pub fn launcher(rig: &TestRig, flags: &str, script: &str) -> Command {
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

/// Returns a launcher command that is limited to 64 MiB of memory. Its mock QEMU sends the protocol
/// messages `frames`, and then runs the shell code `script`.
pub fn guest(rig: &TestRig, flags: &str, frames: &[Vec<u8>], script: &str) -> Command {
    rig.write("frames", frames.concat());
    capped(&launcher(rig, flags, &format!("cat frames; {script}")), 64)
}

/// Returns `command` with its data segment limited to `mebibytes`.
pub fn capped(command: &Command, mebibytes: u64) -> Command {
    command.in_shell(&format!(r#"ulimit -d {} && exec "$@""#, mebibytes << 10))
}

/// Returns the protocol messages that a well-behaved guest sends from its boot until it has
/// received the program to run.
pub fn booted() -> Vec<u8> {
    [
        frame(kind::HELLO, &[wire::VERSION], "6.1.0\0"),
        frame(kind::PING, &[1], ""),
    ]
    .concat()
}

/// Returns the protocol messages that a well-behaved guest sends from its boot until the program
/// has started.
pub fn started() -> Vec<u8> {
    [booted(), frame(kind::STARTED, &[2], "")].concat()
}

/// Returns the protocol messages that a well-behaved guest sends from its boot until the program
/// has exited with 0.
pub fn ended() -> Vec<u8> {
    [started(), frame(kind::ENDED, &[0, 0], "")].concat()
}

/// Returns the final protocol message of a run, with which a guest reports exit status 0.
pub fn exit() -> Vec<u8> {
    frame(kind::EXIT, &[0], "")
}

/// The `st_mode` of a regular file.
pub const FILE: u32 = 0o100644;
/// The `st_mode` of a symlink.
pub const LINK: u32 = 0o120777;

/// Returns the protocol message with which a guest starts to send the file `name` to the host, as
/// part of the run's first `-output`.
pub fn entry(mode: u32, name: &str) -> Vec<u8> {
    frame(kind::ENTRY, &[0, mode, 0, 0, 0], format!("{name}\0"))
}

/// Returns all protocol messages with which a guest sends one file or symlink to the host, as part
/// of the run's first `-output`.
pub fn whole(mode: u32, name: &str, content: &str) -> Vec<u8> {
    [
        entry(mode, name),
        frame(kind::DATA, &[], content),
        frame(kind::COMPLETE, &[], ""),
    ]
    .concat()
}
