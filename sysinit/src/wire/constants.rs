//! The limits and names that both sides agree on.

use core::ffi::CStr;

/// The version of the protocol.
pub const VERSION: u32 = 2;
/// The bytes of one stream that may be under way before their receiver gives credit.
pub const WINDOW: usize = 1 << 20;
/// The most that arguments, and again the environment, may take: the kernel's limit for both with
/// an 8 MiB stack.
pub const MAX_STRINGS: usize = 2 << 20;
/// How deep directories may nest in an output.
pub const MAX_DEPTH: usize = 64;

/// The kernel parameter that says that the launcher is there, and names the channel.
pub const MARK: &str = "sysinit.channel";
/// Frames to follow before the channel is opened.
pub const BOOT_SCRIPT: &CStr = c"/.sysinit/boot";
/// Frames that the stock init follows before all else, which end in executing another PID 1.
pub const HANDOVER_SCRIPT: &CStr = c"/.sysinit/handover";
/// Frames that `-pack` has stored, which take the channel's place. The launcher looks for this text
/// in a custom init, to learn whether that follows them.
pub const PACKED_SCRIPT: &CStr = c"/.sysinit/packed";
/// Frames that the program's process follows before it executes: [`Before`](super::Before) and
/// [`User`](super::User).
pub const PRELUDE_SCRIPT: &CStr = c"/.sysinit/prelude";
/// Frames that mount the directory of an [`Automount`](super::Automount).
pub const AUTOMOUNT_SCRIPT: &CStr = c"/.sysinit/automount";
/// The name under which the kernel runs the stock init to ask for a module.
pub const MODPROBE: &CStr = c"/.sysinit/modprobe";
/// The name under which the launcher runs the stock init to rehearse a guest.
pub const REHEARSAL: &CStr = c"/.sysinit/rehearsal";
/// A file that the rehearsal reads in its working directory.
pub const REHEARSAL_FILE: &CStr = c"program";
/// Followed by a process id in decimal: the frames that answer that process's request for a module.
pub const MODPROBE_ANSWER: &str = "/.sysinit/answer.";
/// The start of the console protocol's last line.
pub const EXIT_LINE: &str = "VIRTRUN_EXIT_CODE: ";
