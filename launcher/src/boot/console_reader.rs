//! The thread that reads the kernel's console.

use std::io::{self, PipeReader, Read};
use std::sync::{Arc, Mutex, MutexGuard};

use rustix::event::{PollFd, PollFlags};

use super::console::KernelConsole;
use crate::journal::lock;

/// The handle of a thread that feeds the kernel's console output into a [`KernelConsole`].
pub struct ConsoleReader(Arc<SharedConsoleState>);

/// The console's pipe and parser, which the reader thread shares with its [`ConsoleReader`] handle.
struct SharedConsoleState {
    /// The pipe is read only while `console` is locked. So whoever holds the lock finds every byte
    /// either still in the pipe or already in `console`.
    pipe: PipeReader,
    console: Mutex<KernelConsole>,
}

impl ConsoleReader {
    /// Starts the thread, which runs until QEMU closes `pipe`.
    pub fn start(pipe: PipeReader, console: KernelConsole) -> io::Result<Self> {
        rustix::io::ioctl_fionbio(&pipe, true)?;
        let shared = Arc::new(SharedConsoleState {
            pipe,
            console: Mutex::new(console),
        });
        let thread_state = shared.clone();
        std::thread::Builder::new().spawn(move || {
            while thread_state.feed() {
                let _ = rustix::event::poll(
                    &mut [PollFd::new(&thread_state.pipe, PollFlags::IN)],
                    None,
                );
            }
        })?;
        Ok(Self(shared))
    }

    pub fn lock(&self) -> MutexGuard<'_, KernelConsole> {
        lock(&self.0.console)
    }

    /// Passes all console output that QEMU has written so far to the parser, without waiting for
    /// the reader thread to do so.
    pub fn catch_up(&self) {
        self.0.feed();
    }
}

impl SharedConsoleState {
    /// Moves the bytes in the pipe into the console, and returns whether the pipe is still open.
    fn feed(&self) -> bool {
        let mut console = lock(&self.console);
        // One read of this size empties a pipe with the default capacity.
        let mut buffer = [0; 1 << 16];
        match (&self.pipe).read(&mut buffer) {
            Ok(count) => {
                console.feed(&buffer[..count]);
                count > 0
            }
            Err(cause) => matches!(
                cause.kind(),
                io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted
            ),
        }
    }
}
