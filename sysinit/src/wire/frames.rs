//! The definitions of all frames, and the lists of the frames that each side receives. A frame is
//! one message between the launcher on the host and the init in the guest. The number after a
//! frame's name is its kind: the byte that identifies the frame on the wire.
//!
//! To add a frame, define it with an unused kind, and list it in [`ToGuest`] or [`ToHost`].

use core::net::Ipv4Addr;

use super::define::{direction, frames};
use super::field::{Field, Sink, Text};
use super::framing::{FIRST_OPTIONAL, Frame};
use super::values::{ModuleFlags, StartFlags, Stream, Target, TerminalSize};

direction! {
    /// Any frame (protocol message) that the init in the guest can receive from the launcher.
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
    /// Any frame (protocol message) that the launcher on the host can receive from the init.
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
    /// The guest's first frame, which says that the init is ready to receive a program. The
    /// launcher takes its snapshot of the VM after this frame.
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
        /// Bytes that the guest echoes unchanged, so that the host knows which ping was answered.
        /// The constants of this type are the tokens in use.
        token: &'a [u8],
    }

    /// A chunk of a file's content. It belongs to the file that the most recent [`File`] frame
    /// (from the host) or [`Entry`] frame (from the guest) has announced.
    struct Data<'a> = 3 {
        /// The next bytes of the file's content.
        bytes: &'a [u8],
    }

    /// Flow control: allows the receiver of this frame to send more bytes of a stream. Since
    /// version 2, the guest sends stdin credit only for bytes that the program has read from its
    /// pipe, and an empty [`Stdin`] makes the guest check the pipe again.
    struct Credit = 4 {
        /// The stream that may send more. The guest sends credit for stdin, and the host sends
        /// credit for stdout and stderr.
        stream: Stream,
        /// The number of additional bytes that may be sent.
        count: u32,
    }

    /// Asks the guest for its kernel log, as `dmesg` shows it.
    struct LogRequest = 5 {}

    /// Answers a [`LogRequest`].
    struct Log<'a> = 5 {
        /// The text of the guest's kernel log.
        bytes: &'a [u8],
    }
}

impl Ping<'static> {
    /// Checks that a silent guest still responds.
    pub const KEEP_ALIVE: Self = Self { token: b"" };
    /// The host sends this ping after uploading a run's last file, so the echo confirms that the
    /// guest has received every file. The token is the number 1.
    pub const UPLOADED: Self = Self {
        token: &1_u32.to_le_bytes(),
    };
    /// Paces the host on a serial port, which has no flow control: the host sends this ping after a
    /// block of bytes, and waits for the echo.
    pub const PACE: Self = Self { token: b"pace" };
}

// Frames from the host that set the guest up: files, mounts, modules and devices.
frames! {
    /// Creates or replaces a file, and creates its missing parent directories. [`Data`] frames with
    /// the content follow.
    struct File<'a> = 16 {
        /// The file's permission bits, such as `0o644`.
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
        /// The path that the symbolic link points to.
        target: Text<'a>,
        /// The path of the symbolic link itself.
        path: Text<'a>,
    }

    /// Writes to an existing file, such as a kernel setting. A failure is ignored.
    struct Write<'a> = 19 {
        /// The path of the existing file in the guest.
        path: Text<'a>,
        /// The bytes to write to the file.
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
        /// The file system type, such as `tmpfs`.
        file_system: Text<'a>,
        /// The file system's own options, separated by commas.
        options: Text<'a>,
    }

    /// Makes the init detach a mount from the guest's directory tree.
    struct Unmount<'a> = 21 {
        /// The mount point of the mount to detach.
        path: Text<'a>,
    }

    /// Makes a mounted file system the guest's root directory, by moving the mount onto `/`.
    struct Root<'a> = 22 {
        /// The current mount point of the new root file system.
        path: Text<'a>,
    }

    /// Makes the init load a kernel module, and then delete the module's file unless `flags` says
    /// to keep it. The file is deleted even if the load is skipped because the path `guard` exists.
    /// The launcher uses that to delete other files too.
    struct Module<'a> = 23 {
        /// Whether a failure is ignored, and whether the file is kept.
        flags: ModuleFlags,
        /// The path of the module's file in the guest.
        path: Text<'a>,
        /// A path whose existence means that the module is not needed, and is not loaded. If
        /// `guard` is empty, the module is always loaded.
        guard: Text<'a>,
    }

    /// Sets the guest's wall-clock time.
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

    /// Makes the init set a resource limit (`setrlimit`), both for itself and for the user's
    /// program.
    struct Limit = 27 {
        /// One of the kernel's `RLIMIT_` numbers.
        resource: u32,
        /// The soft limit, which the kernel enforces.
        soft: u64,
        /// The hard limit, up to which a process may raise its soft limit.
        hard: u64,
    }

    /// Waits until a console device can be opened, and makes it the init's stdin, stdout and
    /// stderr.
    struct Console<'a> = 28 {
        /// The path of the console's device node.
        path: Text<'a>,
    }

    /// Makes the init wait until a device can be opened, before it handles the next frame.
    struct Await<'a> = 29 {
        /// The path of the device node to wait for.
        path: Text<'a>,
    }

    /// Sets the owner, the group and the mode of a file. Since protocol version 2.
    struct Attributes<'a> = 30 {
        /// The numeric user ID of the file's new owner.
        user: u32,
        /// The numeric ID of the file's new group.
        group: u32,
        /// The file's new permission bits, such as `0o644`.
        mode: u32,
        /// The path of the guest file to change.
        path: Text<'a>,
    }

    /// Mounts autofs on a directory. The first access to the directory makes the init run the
    /// [`AUTOMOUNT_SCRIPT`](super::AUTOMOUNT_SCRIPT). Since version 2.
    struct Automount<'a> = 31 {
        /// The directory to mount autofs on. The script must mount the real file system there.
        target: Text<'a>,
    }
}

// Frames from the host that start and control the program.
frames! {
    /// Carries command-line arguments for the user's program. The init appends them to those from
    /// earlier frames.
    struct Arguments<'a> = 32 {
        /// NUL-terminated arguments. The last argument may continue in the next frame.
        bytes: &'a [u8],
    }

    /// Sets a variable of the program's environment.
    struct Variable<'a> = 33 {
        /// The name of the environment variable.
        name: Text<'a>,
        /// The value of the environment variable, with no terminating NUL.
        value: &'a [u8],
    }

    /// Makes the init start the user's program, with the arguments and environment variables from
    /// earlier frames.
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

    /// Carries bytes from the host's stdin to the program's stdin.
    struct Stdin<'a> = 35 {
        /// The bytes for the program to read. Their number must not exceed what the guest has
        /// allowed with [`Credit`] frames.
        bytes: &'a [u8],
    }

    /// Closes one of the program's streams: stdin has reached end-of-file, or the host's reader of
    /// stdout or stderr has closed its end.
    struct Close = 36 {
        /// The stream to close.
        stream: Stream,
    }

    /// Makes the init send a signal to one or more processes in the guest.
    struct Signal = 37 {
        /// The process or processes that receive the signal.
        target: Target,
        /// The signal's number.
        signal: u32,
    }

    /// Reports that the host's terminal was resized. The init then resizes the program's terminal
    /// to match.
    struct Resize = 38 {
        /// The new window size.
        size: TerminalSize,
    }

    /// Asks the guest to send an output: a guest file or directory that is copied to the host. The
    /// guest answers with an [`Entry`] for each changed file, link and directory in the output.
    struct Collect<'a> = 39 {
        /// A number that identifies this request. Each [`Entry`] of the answer repeats the number.
        output: u32,
        /// The guest path of the file or directory to send.
        path: Text<'a>,
        /// The path that the guest lists to find the changed files. On an overlay, this is the
        /// output's path in the upper layer. Otherwise it is `path`, or a bind mount of `path` that
        /// hides the mounts below it.
        changes: Text<'a>,
        /// On an overlay, the output's path in the lower layer, and otherwise empty. The guest sends
        /// a [`LowerFile`] for each entry that also exists there.
        lower: Text<'a>,
    }

    /// Tells the init to stop handling frames, and to continue with its remaining steps. The init
    /// waits for this frame if the program was started with [`StartFlags::linger`].
    struct Finish = 40 {}

    /// Makes the init execute the program, which replaces the init as PID 1.
    struct Replace<'a> = 41 {
        /// The file to execute.
        path: Text<'a>,
        /// The program's working directory.
        working_dir: Text<'a>,
    }

    /// Runs one `-before` command ahead of the program, and waits for it to exit. Valid only in the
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
        /// The numeric user ID.
        user: u32,
        /// The numeric ID of the user's only group.
        group: u32,
    }

    /// Prepares the init for another [`Start`], after a program that was started with
    /// [`StartFlags::linger`] has exited. Since version 2.
    struct Reset = 44 {}

    /// Appends to the file that the most recent [`File`] frame has created. Unlike [`Data`], this
    /// frame carries no bytes: the init copies them from another file in the guest. Since version
    /// 2.
    struct Content<'a> = 45 {
        /// The file to copy from.
        path: Text<'a>,
    }

    /// Promises that all following [`Variable`] frames have different names, so that the init need
    /// not compare them with each other. An init that does not know this frame skips it.
    struct DistinctVariables = 128 {}
}

// Frames from the guest to the host.
frames! {
    /// Answers [`Start`] with the ID of the process that runs the program.
    struct Started = 64 {
        /// The program's process id.
        process: u32,
    }

    /// What the program wrote to stdout, or to its terminal.
    struct Stdout<'a> = 65 {
        /// The bytes that the program wrote. Their number must not exceed what the host has allowed
        /// with [`Credit`] frames.
        bytes: &'a [u8],
    }

    /// What the program wrote to stderr.
    struct Stderr<'a> = 66 {
        /// The bytes that the program wrote. Their number must not exceed what the host has allowed
        /// with [`Credit`] frames.
        bytes: &'a [u8],
    }

    /// Asks the host for a kernel module that the guest's kernel needs.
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
        /// The program's exit status, encoded as `wait` reports it.
        status: u32,
        /// The error number if `execve` failed, or else 0.
        start_error: u32,
    }

    /// Announces one file, link or directory that the guest sends in answer to [`Collect`].
    /// [`Data`] frames with the content follow, and then [`Complete`].
    struct Entry<'a> = 69 {
        /// The `output` number of the [`Collect`] frame that this entry answers.
        output: u32,
        /// The file type and the permissions, as in `st_mode`.
        mode: u32,
        /// The modification time, in seconds since 1970.
        seconds: u64,
        /// The nanoseconds to add to `seconds`.
        nanoseconds: u32,
        /// The entry's path, relative to the path that [`Collect`] requested. It is empty for the
        /// requested path itself.
        name: Text<'a>,
    }

    /// Precedes the [`Entry`] for a changed file on an overlay, and gives the attributes of the
    /// unchanged original. The original is in the overlay's lower layer, which is a host directory.
    /// The attributes come from the guest's cache, so they show which version the program started
    /// from, even if the file has since changed on the host.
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

    /// Marks the end of an [`Entry`]: all of the entry's content has been sent.
    struct Complete = 70 {}

    /// Reports an error of the init itself, such as a failed mount, as opposed to a failure of the
    /// user's program.
    struct Failure<'a> = 71 {
        /// The errno of the failure, or 0 if the failure has none.
        errno: u32,
        /// The error message, which the init also prints on the console.
        message: &'a [u8],
    }

    /// The init's last frame. The launcher takes the run's exit status only from this frame.
    struct Exit = 72 {
        /// The init's own final status, encoded as `wait` reports it. It equals the program's
        /// status, unless another step or a clean-up of the init has failed. The launcher treats a
        /// frame without this field as an error, never as status 0.
        status: Option<u32>,
    }

    /// Reports that a `-before` command has failed, so the program does not run. Since version 2.
    struct BeforeFailed = 73 {
        /// The index of the command's [`Before`] frame, counted from 0.
        number: u32,
        /// The failed command's exit status, encoded as `wait` reports it.
        status: u32,
        /// The error number if `execve` failed, or else 0.
        start_error: u32,
    }

    /// Reports that a signal has stopped the program. Since version 2.
    struct Stopped = 74 {
        /// The number of the signal that stopped the program, such as `SIGTSTP`.
        signal: u32,
    }
}
