//! The limits, paths and names that the launcher and the init share. A script is a file in the
//! guest that holds frames.

use core::ffi::CStr;

/// The version of the protocol.
pub const VERSION: u32 = 2;
/// The flow-control window: how many bytes of one stream may be sent before the receiver returns
/// credit.
pub const WINDOW: usize = 1 << 20;
/// The size limit for the arguments, and separately for the environment. It equals the kernel's
/// limit for both together with an 8 MiB stack.
pub const MAX_STRINGS: usize = 2 << 20;
/// How deep directories may nest in an output.
pub const MAX_DEPTH: usize = 64;

/// The kernel parameter that names the channel's port. Its presence tells the init that it runs
/// under the launcher.
pub const MARK: &str = "sysinit.channel";
/// The script that the init runs before it opens the channel.
pub const BOOT_SCRIPT: &CStr = c"/.sysinit/boot";
/// The script that the stock init runs before any other step. Its last frame executes another
/// program as PID 1.
pub const HANDOVER_SCRIPT: &CStr = c"/.sysinit/handover";
/// The script that `-pack` stores, which the init runs when there is no channel. The launcher
/// searches a custom init's binary for this path, to learn whether that init supports `-pack`.
pub const PACKED_SCRIPT: &CStr = c"/.sysinit/packed";
/// The script that the program's process runs before `execve`. It holds [`Before`](super::Before)
/// and [`User`](super::User) frames.
pub const PRELUDE_SCRIPT: &CStr = c"/.sysinit/prelude";
/// The script that mounts the directory of an [`Automount`](super::Automount) frame.
pub const AUTOMOUNT_SCRIPT: &CStr = c"/.sysinit/automount";
/// The path by which the kernel runs the stock init as its modprobe helper.
pub const MODPROBE: &CStr = c"/.sysinit/modprobe";
/// The `argv[0]` with which the launcher runs the stock init to warm up a standby guest.
pub const REHEARSAL: &CStr = c"/.sysinit/rehearsal";
/// A file that the warm-up program reads in its working directory.
pub const REHEARSAL_FILE: &CStr = c"program";
/// The path prefix of the script that answers a module request. The PID of the requesting process
/// is appended in decimal.
pub const MODPROBE_ANSWER: &str = "/.sysinit/answer.";
/// The directory that has a file with the `-addModule` parameters of each module that has any,
/// under the module's name. The launcher searches a custom init for this text, to learn whether
/// that init reads these files.
pub const MODULE_PARAMETERS: &str = "/.sysinit/parameters/";
/// The prefix of the line that reports the exit status in the console protocol.
pub const EXIT_LINE: &str = "VIRTRUN_EXIT_CODE: ";
