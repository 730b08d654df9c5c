//! The descriptors between the launcher and one QEMU.

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Command;

use crate::host::memory_file;
use crate::machine::{InitConnection, QemuDescriptors};

pub struct Connections {
    pub launcher_ends: LauncherEnds,
    pub qemu_ends: QemuEnds,
}

pub struct LauncherEnds {
    pub monitor: UnixStream,
    pub channel: UnixStream,
    /// The kernel's.
    pub console: PipeReader,
    pub consoles: Option<StandaloneConsoles>,
}

pub struct QemuEnds {
    monitor: UnixStream,
    channel: UnixStream,
    console: PipeWriter,
    /// A standalone init's, from console 1 on.
    consoles: Vec<File>,
}

impl Connections {
    pub fn new(link: InitConnection, qemu: &mut Command) -> io::Result<Self> {
        let (monitor, qemus_monitor) = UnixStream::pair()?;
        let (channel, qemus_channel) = UnixStream::pair()?;
        let (console, qemus_console) = io::pipe()?;
        let mut connections = Self {
            launcher_ends: LauncherEnds {
                monitor,
                channel,
                console,
                consoles: None,
            },
            qemu_ends: QemuEnds {
                monitor: qemus_monitor,
                channel: qemus_channel,
                console: qemus_console,
                consoles: Vec::new(),
            },
        };
        if let InitConnection::Consoles(count) = link {
            let consoles = StandaloneConsoles::connect(count, qemu)?;
            for file in &consoles.outputs[1..] {
                connections.qemu_ends.consoles.push(file.try_clone()?);
            }
            connections.launcher_ends.consoles = Some(consoles);
        }
        Ok(connections)
    }
}

impl QemuEnds {
    /// Their numbers, for QEMU's arguments.
    pub fn numbers(&self) -> QemuDescriptors {
        QemuDescriptors {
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

/// The consoles of a standalone init.
pub struct StandaloneConsoles {
    pub input: PipeWriter,
    /// QEMU drops a console's bytes when a pipe is full, so each goes to a file in memory instead.
    pub outputs: Vec<File>,
}

impl StandaloneConsoles {
    /// Makes `count` of them. Console 0 is the stdin and stdout of `qemu`.
    fn connect(count: usize, qemu: &mut Command) -> io::Result<Self> {
        let (qemus_input, input) = io::pipe()?;
        let outputs = (0..count)
            .map(|_| memory_file("console"))
            .collect::<io::Result<Vec<File>>>()?;
        qemu.stdin(qemus_input).stdout(outputs[0].try_clone()?);
        Ok(Self { input, outputs })
    }

    pub fn has_output(&self) -> bool {
        self.outputs[0]
            .metadata()
            .is_ok_and(|found| found.len() > 0)
    }
}
