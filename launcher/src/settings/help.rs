//! The text of `-help`.

use super::flag::FlagSetter;
use super::flags::GROUPS;

const HEAD: &str = "\
Runs a program in a fresh Linux guest under QEMU, and passes on its output and exit status.

Usage: launcher [flags] PROGRAM [arguments...]

  launcher -kernel debian:trixie uname -a
  go test -exec 'launcher -kernel debian:trixie' ./...

The program runs as root. Its architecture (amd64, arm64 or riscv64) picks the guest's. The first
run with a kernel boots it and saves a snapshot, from which later runs start in a moment.
";

const TAIL: &str = "
Flags are read from these sources, and a later source overrides an earlier one: QEMU_KERNEL,
VIRTRUN_ARGS, LAUNCHER_ARGS, the files .virtrun-args and .launcher-args (one argument a line), the
command line. Flags that add something may be repeated, and an empty value clears them.

Environment variables:
  LAUNCHER_CACHE           where kernels and snapshots are kept (default: ~/.cache/sysinit)
  LAUNCHER_CACHE_SIZE      the size limit of that cache (default: 4G)
  LAUNCHER_DEBIAN_MIRROR   the mirror for debian:SUITE (default: this machine's)
  LAUNCHER_DEADLINE        how long a guest or a server may fail to respond (default: 60s)

Exit status: the program's own; 128+N if signal N ended it; 124 after -timeout; 126 if it cannot be
executed; 127 if it is not found; 255 if the launcher or the guest failed.
";

/// Returns the text that `-help` prints.
pub fn help() -> String {
    let mut text = HEAD.to_owned();
    for group in GROUPS {
        text += &format!("\n{}:\n", group.title);
        for flag in group.flags {
            let usage = match flag.setter {
                FlagSetter::Switch(_) => format!("-{}", flag.name),
                FlagSetter::Value(placeholder, _) => format!("-{} {placeholder}", flag.name),
            };
            text += &format!("  {usage:<28}{}\n", flag.help);
        }
    }
    text + TAIL
}
