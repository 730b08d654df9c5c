//! Every frame, and which side receives it.
//!
//! To add one, define it with an unused kind, and list it in [`ToGuest`] or [`ToHost`].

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

    }
}

// The kinds that go both ways.
frames! {
    /// The guest's first frame: it is ready for a job. A snapshot is taken after it.
    struct GuestHello<'a> = 1 {
        /// The protocol that the init speaks.
        version: u32,
        /// The kernel's release, as `uname -r` prints it.
        release: Text<'a>,
    }

    /// The host's first frame.
    struct HostHello = 1 {
        /// The protocol that the launcher speaks.
        version: u32,
    }

    /// The guest sends it back, once it has followed all earlier frames.
    struct Ping<'a> = 2 {
        /// Tells the host which ping was answered. See the constants of this type.
        token: &'a [u8],
    }

    /// Content for the last [`File`] or [`Entry`].
    struct Data<'a> = 3 {
        /// The next piece.
        bytes: &'a [u8],
    }

    /// Lets the other side send more of a stream. Since version 2, the guest gives it for what the
    /// program has read from its pipe, and looks at that again on an empty [`Stdin`].
    struct Credit = 4 {
        /// stdin from the guest, and stdout or stderr from the host.
        stream: Stream,
        /// How many more bytes.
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
    /// Asks a silent guest for a sign of life.
    pub const KEEP_ALIVE: Self = Self { token: b"" };
    /// Ends the upload of a job. Its token is the number 1.
    pub const UPLOADED: Self = Self {
        token: &1_u32.to_le_bytes(),
    };
    /// Ends a stretch of bytes on a serial port, which has no flow control of its own.
    pub const PACE: Self = Self { token: b"pace" };
}

// To the guest: set-up.
frames! {
    /// Creates or replaces a file, and its missing parents. [`Data`] follows.
    struct File<'a> = 16 {
        /// The permissions.
        mode: u32,
        /// In seconds since 1970. With 0, the file keeps the time of its arrival.
        modified: u64,
        /// Where it goes.
        path: Text<'a>,
    }

    /// Makes a directory or a device file, and its missing parents, unless the name is taken.
    struct Node<'a> = 17 {
        /// The file type and the permissions, as in `st_mode`.
        mode: u32,
        /// The device number, or 0 for a directory.
        device: u32,
        /// Where it goes.
        path: Text<'a>,
    }

    /// Makes a symbolic link, and its missing parents.
    struct Link<'a> = 18 {
        /// What it points to.
        target: Text<'a>,
        /// Where it goes.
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
        /// A failure is ignored.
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

    /// Loads a kernel module.
    struct Module<'a> = 23 {
        /// What happens on failure, and to the file.
        flags: ModuleFlags,
        /// The module's file.
        path: Text<'a>,
        /// If this path exists, the module is not loaded. It may be empty.
        guard: Text<'a>,
    }

    /// Sets the time of day.
    struct Clock = 24 {
        /// Since 1970.
        seconds: u64,
        /// Within that second.
        nanoseconds: u32,
    }

    /// Reseeds the kernel's random number generator.
    struct Seed<'a> = 25 {
        /// 32 random bytes.
        bytes: &'a [u8],
    }

    /// Sets `eth0` up.
    struct Network = 26 {
        /// The guest's address.
        address: Ipv4Addr,
        /// The length of the network's prefix, in bits.
        prefix: u32,
        /// Where the default route leads.
        gateway: Ipv4Addr,
    }

    /// Sets a resource limit, for the init and the program.
    struct Limit = 27 {
        /// One of the kernel's `RLIMIT_` numbers.
        resource: u32,
        /// The limit in force.
        soft: u64,
        /// How far a process may raise it.
        hard: u64,
    }

    /// Waits for a device, and makes it the init's descriptors 0 to 2.
    struct Console<'a> = 28 {
        /// The device file.
        path: Text<'a>,
    }

    /// Waits for a device.
    struct Await<'a> = 29 {
        /// The device file.
        path: Text<'a>,
    }

    /// Gives a file an owner and a mode. Since version 2.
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

    /// Has the [`AUTOMOUNT_SCRIPT`](super::AUTOMOUNT_SCRIPT) followed when a program first enters
    /// a directory. It needs autofs. Since version 2.
    struct Automount<'a> = 31 {
        /// The directory, on which the script must mount something.
        target: Text<'a>,
    }
}

// To the guest: the program.
frames! {
    /// Adds to the program's arguments.
    struct Arguments<'a> = 32 {
        /// Arguments that each end in NUL. One may go on in the next frame.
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
        /// Where its streams lead, and what the init does around it.
        flags: StartFlags,
        /// The size of its terminal, if it has one.
        size: TerminalSize,
        /// The file to execute.
        path: Text<'a>,
        /// The directory that it starts in.
        working_dir: Text<'a>,
    }

    /// Input for the program.
    struct Stdin<'a> = 35 {
        /// No more than the guest has given credit for.
        bytes: &'a [u8],
    }

    /// stdin has ended, or the reader of an output has gone.
    struct Close = 36 {
        /// Which of them.
        stream: Stream,
    }

    /// Sends a signal.
    struct Signal = 37 {
        /// Who gets it.
        target: Target,
        /// The signal's number.
        signal: u32,
    }

    /// The host's terminal has a new size.
    struct Resize = 38 {
        /// That size.
        size: TerminalSize,
    }

    /// Asks for an output. The guest answers with an [`Entry`] for each thing in it.
    struct Collect<'a> = 39 {
        /// The number by which the entries refer to this output.
        output: u32,
        /// The file or directory.
        path: Text<'a>,
        /// The same place in an overlay's upper layer, which holds what has changed. Without an
        /// overlay it is `path` again.
        changes: Text<'a>,
    }

    /// Lets an init that lingers go on to its end.
    struct Finish = 40 {}

    /// The init executes the program in its own place.
    struct Replace<'a> = 41 {
        /// The file to execute.
        path: Text<'a>,
        /// The directory that it starts in.
        working_dir: Text<'a>,
    }

    /// In the prelude: runs a set-up command to its end. Since version 2.
    struct Before<'a> = 42 {
        /// The file to execute.
        path: Text<'a>,
        /// Arguments that each end in NUL.
        arguments: &'a [u8],
    }

    /// In the prelude: who the program runs as. Since version 2.
    struct User = 43 {
        /// The user's id.
        user: u32,
        /// The id of its only group.
        group: u32,
    }

    /// Makes an init that lingers ready for another program. Since version 2.
    struct Reset = 44 {}

    /// Like [`Data`], but the bytes are those of a file in the guest. Since version 2.
    struct Content<'a> = 45 {
        /// That file.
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
        /// No more than the host has given credit for.
        bytes: &'a [u8],
    }

    /// What the program wrote to stderr.
    struct Stderr<'a> = 66 {
        /// No more than the host has given credit for.
        bytes: &'a [u8],
    }

    /// The kernel asks for a module.
    struct Want<'a> = 67 {
        /// The process that waits for the answer.
        process: u32,
        /// The module's name or alias.
        name: Text<'a>,
        /// Zeros, which give all requests one size on their way through the guest.
        padding: &'a [u8],
    }

    /// The program has ended, and all of its output has been sent.
    struct Ended = 68 {
        /// Its wait status.
        status: u32,
        /// The error number if it could not be executed, or else 0.
        start_error: u32,
    }

    /// A file, link or directory of an output. [`Data`] follows, and then [`Complete`].
    struct Entry<'a> = 69 {
        /// The number that [`Collect`] gave.
        output: u32,
        /// The file type and the permissions, as in `st_mode`.
        mode: u32,
        /// The time of its last change, since 1970.
        seconds: u64,
        /// Within that second.
        nanoseconds: u32,
        /// Its path below the output. That of the output itself is empty.
        name: Text<'a>,
    }

    /// The end of an [`Entry`].
    struct Complete = 70 {}

    /// A step of the init has failed.
    struct Failure<'a> = 71 {
        /// The error number, or 0.
        errno: u32,
        /// What the init also prints on the console.
        message: &'a [u8],
    }

    /// The init's last frame, and the only one that gives a verdict.
    struct Exit = 72 {
        /// The init's wait status. A frame that lacks it gives no verdict, least of all success.
        status: Option<u32>,
    }

    /// A set-up command has failed, so the program does not run. Since version 2.
    struct BeforeFailed = 73 {
        /// Which [`Before`] it was, from 0.
        number: u32,
        /// Its wait status.
        status: u32,
        /// The error number if it could not be executed, or else 0.
        start_error: u32,
    }

    /// A signal has stopped the program. Since version 2.
    struct Stopped = 74 {
        /// The signal's number.
        signal: u32,
    }
}
