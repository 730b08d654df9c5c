//! The sockets and pipes between the launcher and one QEMU.

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Command;

use crate::host::memory_file;
use crate::machine::{InitConnection, QemuFds};

/// Both ends of every socket and pipe between the launcher and a QEMU that is about to start.
pub struct QemuConnections {
    pub launcher_ends: LauncherSideFds,
    pub qemu_ends: QemuSideFds,
}

/// The launcher's ends of the sockets and pipes to QEMU.
pub struct LauncherSideFds {
    /// QEMU's QMP monitor.
    pub monitor: UnixStream,
    /// The socket that carries the protocol messages between the launcher and the guest's init.
    pub channel: UnixStream,
    /// The output of the kernel's serial console.
    pub console: PipeReader,
    /// The host's ends of the guest's consoles, in a `-standalone` run only. In such a run the
    /// user's program is PID 1, and does its input and output through consoles instead of
    /// `channel`.
    pub consoles: Option<StandaloneConsoles>,
}

/// The ends of the sockets and pipes that QEMU inherits.
pub struct QemuSideFds {
    monitor: UnixStream,
    channel: UnixStream,
    console: PipeWriter,
    /// With `-standalone`, the files that receive the output of the guest's consoles 1 and up.
    /// Console 0 uses QEMU's stdout instead.
    consoles: Vec<File>,
}

impl QemuConnections {
    /// Creates the sockets and pipes. With `-standalone`, where the user's program is PID 1 and
    /// talks over consoles, this also connects the stdin and stdout of `qemu` to console 0.
    pub fn new(connection: InitConnection, qemu: &mut Command) -> io::Result<Self> {
        let (monitor, qemu_monitor) = UnixStream::pair()?;
        let (channel, qemu_channel) = UnixStream::pair()?;
        let (console, qemu_console) = io::pipe()?;
        let mut connections = Self {
            launcher_ends: LauncherSideFds {
                monitor,
                channel,
                console,
                consoles: None,
            },
            qemu_ends: QemuSideFds {
                monitor: qemu_monitor,
                channel: qemu_channel,
                console: qemu_console,
                consoles: Vec::new(),
            },
        };
        if let InitConnection::Consoles(count) = connection {
            let consoles = StandaloneConsoles::connect(count, qemu)?;
            for file in &consoles.outputs[1..] {
                connections.qemu_ends.consoles.push(file.try_clone()?);
            }
            connections.launcher_ends.consoles = Some(consoles);
        }
        Ok(connections)
    }
}

impl QemuSideFds {
    /// Returns the descriptor numbers, for QEMU's arguments.
    pub fn numbers(&self) -> QemuFds {
        QemuFds {
            monitor: self.monitor.as_raw_fd(),
            channel: self.channel.as_raw_fd(),
            console: self.console.as_raw_fd(),
            consoles: self.consoles.iter().map(AsRawFd::as_raw_fd).collect(),
        }
    }

    pub fn into_descriptors(self) -> Vec<OwnedFd> {
        let mut all = vec![
            self.monitor.into(),
            self.channel.into(),
            self.console.into(),
        ];
        all.extend(self.consoles.into_iter().map(OwnedFd::from));
        all
    }

    pub fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        let mut all = vec![
            self.monitor.as_fd(),
            self.channel.as_fd(),
            self.console.as_fd(),
        ];
        all.extend(self.consoles.iter().map(AsFd::as_fd));
        all
    }
}

/// The host's ends of the guest's consoles in a `-standalone` run, where the user's program is PID
/// 1 and does all its input and output through consoles.
pub struct StandaloneConsoles {
    /// The input of console 0.
    pub input: PipeWriter,
    /// For each console, the in-memory file that receives its output. Pipes would not do, because
    /// QEMU drops a console's bytes when a pipe is full.
    pub outputs: Vec<File>,
}

impl StandaloneConsoles {
    /// Creates `count` consoles. Console 0 is the stdin and stdout of `qemu`.
    fn connect(count: usize, qemu: &mut Command) -> io::Result<Self> {
        let (qemu_input, input) = io::pipe()?;
        let outputs = (0..count)
            .map(|_| memory_file("console"))
            .collect::<io::Result<Vec<File>>>()?;
        qemu.stdin(qemu_input).stdout(outputs[0].try_clone()?);
        Ok(Self { input, outputs })
    }

    /// Returns whether the guest has written anything to console 0.
    pub fn has_output(&self) -> bool {
        self.outputs[0]
            .metadata()
            .is_ok_and(|metadata| metadata.len() > 0)
    }
}
