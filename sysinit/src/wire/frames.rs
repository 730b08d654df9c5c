//! The definitions of all frames, and the lists of those that each side receives.
//!
//! To add a frame, define it with an unused kind, and list it in [`ToGuest`] or [`ToHost`].

use core::net::Ipv4Addr;

use super::define::{direction, frames};
use super::field::{Field, Sink, Text};
use super::framing::{FIRST_OPTIONAL, Frame};
use super::values::{ModuleFlags, StartFlags, Stream, Target, TerminalSize};

direction! {
    /// A frame that the guest receives.
    enum ToGuest {
        HostHello, Ping<'a>, Data<'a>, Credit, LogRequest,

        File<'a>, Node<'a>, Link<'a>, Write<'a>, Mount<'a>, Unmount<'a>, Root<'a>, Module<'a>,
        Clock, Seed<'a>, Network, Limit, Console<'a>, Await<'a>,
        Attributes<'a>,
        Automount<'a>,

        Arguments<'a>, Variable<'a>, Start<'a>, Stdin<'a>, Close, Signal, Resize, Collect<'a>,
        Finish, Replace<'a>,
        Before<'a>,
        User,
        Reset,
        Content<'a>,
        DistinctVariables,
    }
}

direction! {
    /// A frame that the host receives.
    enum ToHost {
        GuestHello<'a>, Ping<'a>, Data<'a>, Credit, Log<'a>,

        Started, Stdout<'a>, Stderr<'a>, Want<'a>, Ended, Entry<'a>, Complete, Failure<'a>, Exit,
        BeforeFailed,
        Stopped,
        LowerFile,
    }
}

// Kinds that are used in both directions.
frames! {
    /// The guest's first frame, which says that the init is ready for a job. The launcher takes the
    /// snapshot after this frame.
    struct GuestHello<'a> = 1 {
        /// The init's protocol version.
        version: u32,
        /// The kernel's release, as `uname -r` prints it.
        release: Text<'a>,
    }

    /// The host's first frame.
    struct HostHello = 1 {
        /// The launcher's protocol version.
        version: u32,
    }

    /// A request that the guest echoes once it has handled all earlier frames.
    struct Ping<'a> = 2 {
        /// Tells the host which ping was answered. See the constants of this type.
        token: &'a [u8],
    }

    /// A chunk of the content of the most recent [`File`] or [`Entry`].
    struct Data<'a> = 3 {
        /// The chunk.
        bytes: &'a [u8],
    }

    /// Flow control: allows the receiver of this frame to send more bytes of a stream. Since
    /// version 2, the guest sends stdin credit only for bytes that the program has read from its
    /// pipe, and an empty [`Stdin`] makes the guest check the pipe again.
    struct Credit = 4 {
        /// The guest sends credit for stdin. The host sends credit for stdout and stderr.
        stream: Stream,
        /// The number of additional bytes that may be sent.
        count: u32,
    }

    /// Asks for the kernel's log.
    struct LogRequest = 5 {}

    /// Answers a [`LogRequest`].
    struct Log<'a> = 5 {
        /// The kernel's log.
        bytes: &'a [u8],
    }
}

impl Ping<'static> {
    /// Checks that a silent guest still responds.
    pub const KEEP_ALIVE: Self = Self { token: b"" };
    /// Marks the end of a job's upload. The token is the number 1.
    pub const UPLOADED: Self = Self {
        token: &1_u32.to_le_bytes(),
    };
    /// Paces the host on a serial port, which has no flow control: the host sends this ping after a
    /// block of bytes, and waits for the echo.
    pub const PACE: Self = Self { token: b"pace" };
}

// To the guest: set-up.
frames! {
    /// Creates or replaces a file, and creates its missing parent directories. [`Data`] frames with
    /// the content follow.
    struct File<'a> = 16 {
        /// The permissions.
        mode: u32,
        /// The modification time, in seconds since 1970. With 0, the file keeps the time at which
        /// it was written.
        modified: u64,
        /// The path to create.
        path: Text<'a>,
    }

    /// Creates a directory or a device node, and its missing parent directories, unless the path
    /// already exists.
    struct Node<'a> = 17 {
        /// The file type and the permissions, as in `st_mode`.
        mode: u32,
        /// The device number, or 0 for a directory.
        device: u32,
        /// The path to create.
        path: Text<'a>,
    }

    /// Creates a symbolic link, and its missing parent directories.
    struct Link<'a> = 18 {
        /// The link's target.
        target: Text<'a>,
        /// The path to create.
        path: Text<'a>,
    }

    /// Writes to an existing file, such as a kernel setting. A failure is ignored.
    struct Write<'a> = 19 {
        /// The file.
        path: Text<'a>,
        /// What to write.
        bytes: &'a [u8],
    }

    /// Mounts a file system.
    struct Mount<'a> = 20 {
        /// Whether a failure to mount is ignored.
        optional: bool,
        /// The kernel's `MS_` flags.
        flags: u32,
        /// The device, tag or directory to mount.
        source: Text<'a>,
        /// The mount point.
        target: Text<'a>,
        /// The type, such as `tmpfs`.
        file_system: Text<'a>,
        /// The file system's own options, separated by commas.
        options: Text<'a>,
    }

    /// Detaches a mount.
    struct Unmount<'a> = 21 {
        /// The mount point.
        path: Text<'a>,
    }

    /// Moves a mount onto `/`.
    struct Root<'a> = 22 {
        /// The mount point.
        path: Text<'a>,
    }

    /// Loads a kernel module, and deletes its file unless `flags` says to keep it. The file is
    /// deleted even if `guard` prevents the load, so the launcher also uses this frame to delete a
    /// file.
    struct Module<'a> = 23 {
        /// Whether a failure is ignored, and whether the file is kept.
        flags: ModuleFlags,
        /// The module's file.
        path: Text<'a>,
        /// If this path exists, the module is not loaded. With an empty path, it is always loaded.
        guard: Text<'a>,
    }

    /// Sets the time of day.
    struct Clock = 24 {
        /// The seconds since 1970.
        seconds: u64,
        /// The nanoseconds to add to `seconds`.
        nanoseconds: u32,
    }

    /// Reseeds the kernel's random number generator.
    struct Seed<'a> = 25 {
        /// 32 random bytes.
        bytes: &'a [u8],
    }

    /// Gives `eth0` an address, brings it up, and adds a default route.
    struct Network = 26 {
        /// The guest's address.
        address: Ipv4Addr,
        /// The length of the network's prefix, in bits.
        prefix: u32,
        /// The gateway of the default route.
        gateway: Ipv4Addr,
    }

    /// Sets a resource limit, for the init and the program.
    struct Limit = 27 {
        /// One of the kernel's `RLIMIT_` numbers.
        resource: u32,
        /// The soft limit.
        soft: u64,
        /// The hard limit.
        hard: u64,
    }

    /// Waits until a device can be opened, and makes it the init's descriptors 0 to 2.
    struct Console<'a> = 28 {
        /// The device file.
        path: Text<'a>,
    }

    /// Waits until a device can be opened.
    struct Await<'a> = 29 {
        /// The device file.
        path: Text<'a>,
    }

    /// Sets the owner, the group and the mode of a file. Since version 2.
    struct Attributes<'a> = 30 {
        /// The owner.
        user: u32,
        /// The group.
        group: u32,
        /// The permissions.
        mode: u32,
        /// The file.
        path: Text<'a>,
    }

    /// Mounts autofs on a directory. The first access to the directory makes the init run the
    /// [`AUTOMOUNT_SCRIPT`](super::AUTOMOUNT_SCRIPT). Since version 2.
    struct Automount<'a> = 31 {
        /// The directory. The script must mount a file system on it.
        target: Text<'a>,
    }
}

// To the guest: the program.
frames! {
    /// Appends to the program's arguments.
    struct Arguments<'a> = 32 {
        /// NUL-terminated arguments. The last argument may continue in the next frame.
        bytes: &'a [u8],
    }

    /// Sets a variable of the program's environment.
    struct Variable<'a> = 33 {
        /// The name.
        name: Text<'a>,
        /// The value, with no NUL.
        value: &'a [u8],
    }

    /// Starts the program.
    struct Start<'a> = 34 {
        /// How the program's streams are connected, and other options.
        flags: StartFlags,
        /// The window size of the program's terminal, if the program has one.
        size: TerminalSize,
        /// The file to execute.
        path: Text<'a>,
        /// The program's working directory.
        working_dir: Text<'a>,
    }

    /// Input for the program.
    struct Stdin<'a> = 35 {
        /// The input. Its length must not exceed the credit that the guest has given.
        bytes: &'a [u8],
    }

    /// Closes one of the program's streams: stdin has reached end-of-file, or the host's reader of
    /// stdout or stderr has closed its end.
    struct Close = 36 {
        /// The stream to close.
        stream: Stream,
    }

    /// Sends a signal.
    struct Signal = 37 {
        /// The recipient.
        target: Target,
        /// The signal's number.
        signal: u32,
    }

    /// The host's terminal has a new size.
    struct Resize = 38 {
        /// The new window size.
        size: TerminalSize,
    }

    /// Requests an output file or directory. The guest answers with an [`Entry`] for each changed
    /// file, link and directory in the output.
    struct Collect<'a> = 39 {
        /// The number by which the entries refer to this output.
        output: u32,
        /// The file or directory.
        path: Text<'a>,
        /// The path that the guest lists to find the changed files. On an overlay, this is the
        /// output's path in the upper layer. Otherwise it is `path`, or a bind mount of `path` that
        /// hides the mounts below it.
        changes: Text<'a>,
        /// On an overlay, the output's path in the lower layer, and otherwise empty. The guest sends
        /// a [`LowerFile`] for each entry that also exists there.
        lower: Text<'a>,
    }

    /// Ends a job that was started with [`StartFlags::linger`]. The init continues with its
    /// remaining steps.
    struct Finish = 40 {}

    /// Makes the init execute the program, which replaces the init as PID 1.
    struct Replace<'a> = 41 {
        /// The file to execute.
        path: Text<'a>,
        /// The program's working directory.
        working_dir: Text<'a>,
    }

    /// Runs a set-up command, and waits for it to exit. Valid only in the
    /// [`PRELUDE_SCRIPT`](super::PRELUDE_SCRIPT). Since version 2.
    struct Before<'a> = 42 {
        /// The file to execute.
        path: Text<'a>,
        /// The command's NUL-terminated arguments.
        arguments: &'a [u8],
    }

    /// Sets the user and the group that the program runs as. Valid only in the
    /// [`PRELUDE_SCRIPT`](super::PRELUDE_SCRIPT). Since version 2.
    struct User = 43 {
        /// The user's id.
        user: u32,
        /// The id of the user's only group.
        group: u32,
    }

    /// Prepares the init for another [`Start`], after a program that was started with
    /// [`StartFlags::linger`] has exited. Since version 2.
    struct Reset = 44 {}

    /// Like [`Data`], but copies the content from a file that is already in the guest. Since
    /// version 2.
    struct Content<'a> = 45 {
        /// The file to copy from.
        path: Text<'a>,
    }

    /// Promises that all following [`Variable`] frames have different names, so that the init need
    /// not compare them with each other. An init that does not know this frame skips it.
    struct DistinctVariables = 128 {}
}

// To the host.
frames! {
    /// Answers [`Start`].
    struct Started = 64 {
        /// The program's process id.
        process: u32,
    }

    /// What the program wrote to stdout, or to its terminal.
    struct Stdout<'a> = 65 {
        /// The output. Its length must not exceed the credit that the host has given.
        bytes: &'a [u8],
    }

    /// What the program wrote to stderr.
    struct Stderr<'a> = 66 {
        /// The output. Its length must not exceed the credit that the host has given.
        bytes: &'a [u8],
    }

    /// Requests a module that the guest's kernel needs.
    struct Want<'a> = 67 {
        /// The PID of the modprobe helper that waits for the answer.
        process: u32,
        /// The module's name or alias.
        name: Text<'a>,
        /// Zeros that pad the request to a fixed size, for the FIFO between the helper and PID 1.
        padding: &'a [u8],
    }

    /// Reports that the program has exited, and that all of its output has been sent.
    struct Ended = 68 {
        /// The status, as `wait` reports it.
        status: u32,
        /// The error number if `execve` failed, or else 0.
        start_error: u32,
    }

    /// A file, link or directory of an output. [`Data`] follows, and then [`Complete`].
    struct Entry<'a> = 69 {
        /// The `output` number of the [`Collect`] frame that this entry answers.
        output: u32,
        /// The file type and the permissions, as in `st_mode`.
        mode: u32,
        /// The modification time, in seconds since 1970.
        seconds: u64,
        /// The nanoseconds to add to `seconds`.
        nanoseconds: u32,
        /// The entry's path, relative to the output. It is empty for the output itself.
        name: Text<'a>,
    }

    /// Describes the file that the overlay's lower layer has at the path of the next [`Entry`]. The
    /// guest reports its cached attributes, so the host learns what the program started from even
    /// if the host's file has changed since.
    struct LowerFile = 128 {
        /// The file type and the permissions, as in `st_mode`.
        mode: u32,
        /// The modification time, in seconds since 1970.
        seconds: u64,
        /// The nanoseconds to add to `seconds`.
        nanoseconds: u32,
        /// The status change time (`st_ctime`), in seconds since 1970.
        change_seconds: u64,
        /// The nanoseconds to add to `change_seconds`.
        change_nanoseconds: u32,
    }

    /// The end of an [`Entry`].
    struct Complete = 70 {}

    /// A step of the init has failed.
    struct Failure<'a> = 71 {
        /// The error number, or 0.
        errno: u32,
        /// The error message, which the init also prints on the console.
        message: &'a [u8],
    }

    /// The init's last frame. The launcher takes the run's exit status only from this frame.
    struct Exit = 72 {
        /// The init's wait status. The launcher treats a frame without it as an error, never as
        /// status 0.
        status: Option<u32>,
    }

    /// A set-up command has failed, so the program does not run. Since version 2.
    struct BeforeFailed = 73 {
        /// The index of the command's [`Before`] frame, counted from 0.
        number: u32,
        /// The status, as `wait` reports it.
        status: u32,
        /// The error number if `execve` failed, or else 0.
        start_error: u32,
    }

    /// A signal has stopped the program. Since version 2.
    struct Stopped = 74 {
        /// The signal's number.
        signal: u32,
    }
}
