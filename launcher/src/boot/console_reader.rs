//! The thread that reads the kernel's console.

use std::io::{self, PipeReader, Read};
use std::sync::{Arc, Mutex, MutexGuard};

use rustix::event::{PollFd, PollFlags};

use super::console::KernelConsole;
use crate::journal::lock;

pub struct ConsoleReader(Arc<Shared>);

struct Shared {
    /// It is read only while the console is locked, so no text is ever between the two.
    pipe: PipeReader,
    console: Mutex<KernelConsole>,
}

impl ConsoleReader {
    /// The thread ends with the pipe.
    pub fn start(pipe: PipeReader, console: KernelConsole) -> io::Result<Self> {
        rustix::io::ioctl_fionbio(&pipe, true)?;
        let shared = Arc::new(Shared {
            pipe,
            console: Mutex::new(console),
        });
        let threads = shared.clone();
        std::thread::Builder::new().spawn(move || {
            while threads.feed() {
                let _ = rustix::event::poll(&mut [PollFd::new(&threads.pipe, PollFlags::IN)], None);
            }
        })?;
        Ok(Self(shared))
    }

    pub fn lock(&self) -> MutexGuard<'_, KernelConsole> {
        lock(&self.0.console)
    }

    /// Gives the console all that QEMU has written so far.
    pub fn catch_up(&self) {
        self.0.feed();
    }
}

impl Shared {
    /// Gives the console what the pipe holds, and says whether more may come.
    fn feed(&self) -> bool {
        let mut console = lock(&self.console);
        // One read empties a pipe of the usual size.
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
