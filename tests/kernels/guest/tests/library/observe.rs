//! Helpers that inspect the guest without using the code under test.

use alloc::string::String;
use alloc::vec::Vec;

use rustix::fd::{AsFd, OwnedFd};
use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use sysinit::Status;
use sysinit::process::Command;

pub fn text(path: &str) -> String {
    let file = rustix::fs::open(path, OFlags::RDONLY, Mode::empty());
    rest_of(file.unwrap_or_else(|errno| panic!("{path}: {errno}")))
}

/// Reads a file or pipe from its current position to its end.
pub fn rest_of(file: impl AsFd) -> String {
    let mut all = Vec::new();
    let mut buffer = [0; 4096];
    while let count @ 1.. = rustix::io::read(&file, &mut buffer).unwrap() {
        all.extend(&buffer[..count]);
    }
    String::from_utf8(all).unwrap()
}

pub fn exists(path: &str) -> bool {
    rustix::fs::lstat(path).is_ok()
}

pub fn link(path: &str) -> String {
    let mut buffer = [0; 256];
    let length = rustix::fs::readlinkat_raw(rustix::fs::CWD, path, &mut buffer).unwrap();
    str::from_utf8(&buffer[..length]).unwrap().into()
}

pub fn create(path: &str) -> Result<OwnedFd, Errno> {
    rustix::fs::open(path, OFlags::CREATE | OFlags::WRONLY, Mode::RWXU)
}

/// Returns the errno of `result`. Panics if `result` is a success.
#[track_caller]
pub fn errno<T>(result: sysinit::Result<T>) -> Errno {
    let error = result.err().expect("expected an error");
    Errno::from_raw_os_error(error.errno().expect("the error has no errno"))
}

/// Runs `work`, and returns what it and its children wrote to stdout and stderr. Both streams stay
/// redirected afterwards.
pub fn output(work: impl FnOnce()) -> [String; 2] {
    let files = ["stdout", "stderr"]
        .map(|name| rustix::fs::memfd_create(name, rustix::fs::MemfdFlags::CLOEXEC).unwrap());
    for file in &files {
        // Without `O_APPEND`, processes that share a memfd's offset could overwrite each other's
        // output.
        rustix::fs::fcntl_setfl(file, OFlags::APPEND).unwrap();
    }
    rustix::stdio::dup2_stdout(&files[0]).unwrap();
    rustix::stdio::dup2_stderr(&files[1]).unwrap();
    work();
    files.map(|file| {
        rustix::fs::seek(&file, rustix::fs::SeekFrom::Start(0)).unwrap();
        rest_of(file)
    })
}

/// Runs `command`, asserts that it succeeds, and returns its stdout.
pub fn stdout_of(command: Command<'_>) -> String {
    let [stdout, _] = output(|| assert_eq!(command.run(), Ok(Status::SUCCESS)));
    stdout
}

/// Runs `work`, and returns the records that were added to the kernel's log, each as `PRIORITY
/// TEXT`.
pub fn kernel_log(work: impl FnOnce()) -> Vec<String> {
    let log = rustix::fs::open("/dev/kmsg", OFlags::NONBLOCK, Mode::empty()).unwrap();
    rustix::fs::seek(&log, rustix::fs::SeekFrom::End(0)).unwrap();
    work();
    let mut records = Vec::new();
    let mut buffer = [0; 8192];
    while let Ok(count) = rustix::io::read(&log, &mut buffer) {
        let record = str::from_utf8(&buffer[..count]).unwrap();
        let (priority, _) = record.split_once(',').unwrap();
        let (_, text) = record.split_once(';').unwrap();
        records.push([priority, text.trim_end()].join(" "));
    }
    records
}

/// Polls until `condition` is true. If it never is, the harness's timeout fails the test.
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    while !condition() {
        let _ = rustix::thread::nanosleep(&rustix::thread::Timespec {
            tv_sec: 0,
            tv_nsec: 2_000_000,
        });
    }
}
