//! The limits, paths and names that the launcher and the init share. A script is a file in the
//! guest that holds frames (protocol messages), which the init applies in order.

use core::ffi::CStr;

/// The version of the protocol.
pub const VERSION: u32 = 2;
/// The flow-control window: how many bytes of one stream may be sent before the receiver returns
/// credit.
pub const WINDOW: usize = 1 << 20;
/// The size limit in bytes for the program's arguments, and separately for its environment. With an
/// 8 MiB stack, the kernel applies this same limit to the sum of the two.
pub const MAX_STRINGS: usize = 2 << 20;
/// The maximum depth of subdirectories when a guest directory is copied to the host.
pub const MAX_DEPTH: usize = 64;

/// The kernel parameter that names the channel: the serial port between the init and the launcher.
/// Its presence tells the init that it runs under the launcher.
pub const MARK: &str = "sysinit.channel";
/// The script (a file of frames) that the init runs before it opens its port to the launcher.
pub const BOOT_SCRIPT: &CStr = c"/.sysinit/boot";
/// The script that the launcher's built-in init runs before any other step. Its last frame executes
/// another program as PID 1.
pub const HANDOVER_SCRIPT: &CStr = c"/.sysinit/handover";
/// The script that `-pack` stores, which the init runs when it boots without the launcher. The
/// launcher searches a custom init's binary for this path, to learn whether that init supports
/// `-pack`.
pub const PACKED_SCRIPT: &CStr = c"/.sysinit/packed";
/// The script that the program's process runs before `execve`. It holds [`Before`](super::Before)
/// and [`User`](super::User) frames.
pub const PRELUDE_SCRIPT: &CStr = c"/.sysinit/prelude";
/// The script that mounts the directory of an [`Automount`](super::Automount) frame.
pub const AUTOMOUNT_SCRIPT: &CStr = c"/.sysinit/automount";
/// The path by which the kernel runs the launcher's built-in init as its modprobe helper.
pub const MODPROBE: &CStr = c"/.sysinit/modprobe";
/// The `argv[0]` that makes the launcher's built-in init act as a dummy program, which warms up a
/// guest that waits for the next run (`-standby`). The protocol fixes the name "rehearsal".
pub const REHEARSAL: &CStr = c"/.sysinit/rehearsal";
/// A file that the dummy warm-up program reads in its working directory. The protocol fixes the
/// file's name.
pub const REHEARSAL_FILE: &CStr = c"program";
/// The path prefix of the script that answers a module request. The PID of the requesting process
/// is appended in decimal.
pub const MODPROBE_ANSWER: &str = "/.sysinit/answer.";
/// The directory of the module parameters that were given with `-addModule`. Each module with such
/// parameters has one file there, named after the module. The launcher searches a custom init's
/// binary for this path, to learn whether that init reads these files.
pub const MODULE_PARAMETERS: &str = "/.sysinit/parameters/";
/// The prefix of the console line on which an init reports its exit status when it has no port to
/// the launcher.
pub const EXIT_LINE: &str = "VIRTRUN_EXIT_CODE: ";
