//! The standard file descriptors, and descriptors that stay open until the process exits.

use rustix::fd::{BorrowedFd, IntoRawFd, OwnedFd, RawFd};
use rustix::io::Result;

/// The lowest descriptor number that is not stdin, stdout or stderr.
pub const FIRST_FREE_FD: RawFd = 3;

/// Duplicates `fd` to a close-on-exec descriptor above 2, which cannot be mistaken for a standard
/// stream.
pub fn duplicate(fd: BorrowedFd<'_>) -> Result<OwnedFd> {
    rustix::io::fcntl_dupfd_cloexec(fd, FIRST_FREE_FD)
}

/// Keeps a descriptor open for the rest of the process's life.
pub fn keep_open(fd: OwnedFd) -> BorrowedFd<'static> {
    // SAFETY: `into_raw_fd` gives up ownership, so nothing closes the descriptor.
    unsafe { BorrowedFd::borrow_raw(fd.into_raw_fd()) }
}

pub fn stdin() -> BorrowedFd<'static> {
    // SAFETY: as in `std`, descriptor 0 is taken to be stdin for the life of the process.
    unsafe { BorrowedFd::borrow_raw(0) }
}

pub fn stdout() -> BorrowedFd<'static> {
    // SAFETY: as in `std`, descriptor 1 is taken to be stdout for the life of the process.
    unsafe { BorrowedFd::borrow_raw(1) }
}

pub fn stderr() -> BorrowedFd<'static> {
    // SAFETY: as in `std`, descriptor 2 is taken to be stderr for the life of the process.
    unsafe { BorrowedFd::borrow_raw(2) }
}
