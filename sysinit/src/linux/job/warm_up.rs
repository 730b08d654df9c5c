//! The dummy program that the launcher runs to warm up a standby guest: a VM that `-standby` has
//! restored in advance, and that waits for the next run.
//!
//! The program makes the system calls that the C, Go and Rust runtimes make at start-up, so that
//! QEMU has translated that kernel code before the user's program arrives. The results are ignored,
//! and the process leaves nothing behind.

use core::ffi::CStr;
use core::time::Duration;

use linux_raw_sys::general::SIGSEGV;
use rustix::event::{EventfdFlags, Timespec, epoll};
use rustix::fd::AsFd;
use rustix::fs::{CWD, OFlags};
use rustix::io::Result;
use rustix::process::Resource;
use rustix::rand::GetRandomFlags;

use crate::linux::sys::{self, signal};
use crate::linux::{console, env, fs, time};
use crate::wire;

const SELF: &CStr = c"/proc/self/exe";
const FILES: [&CStr; 5] = [
    c"/proc/self/cgroup",
    c"/proc/self/maps",
    c"/proc/self/mountinfo",
    c"/sys/devices/system/cpu/online",
    wire::REHEARSAL_FILE,
];
/// The number of children to fork. The warm-up should also run the kernel's code for allocating a
/// task's stack. That takes more than two children, because the kernel reuses the stacks of two
/// exited tasks.
const CHILDREN: usize = 4;

/// If the launcher started this process to warm up a standby guest (a VM that is restored in
/// advance and waits for the next run), makes the system calls that most programs make, and exits.
/// Otherwise does nothing.
///
/// The warm-up process is not PID 1, so call this function before [`run`](crate::run).
pub fn serve_rehearsal() {
    if env::args().next() != Some(wire::REHEARSAL.to_bytes()) {
        return;
    }
    let _ = exercise_files();
    let _ = exercise_events();
    exercise_children();
    let _ = console::print("warmed up\n");
    sys::exit(0)
}

fn exercise_files() -> Result<()> {
    let buffer = sys::reserve(1 << 16)?;
    for path in FILES {
        let _ = rustix::fs::stat(path);
        let _ = fs::read_file(path, buffer);
    }
    rustix::fs::readlinkat_raw(CWD, SELF, &mut *buffer)?;
    rustix::rand::getrandom(&mut buffer[..16], GetRandomFlags::empty())?;
    rustix::process::setrlimit(
        Resource::Nofile,
        rustix::process::getrlimit(Resource::Nofile),
    )?;
    let program = fs::open_in(CWD, SELF, OFlags::RDONLY)?;
    let size = rustix::fs::fstat(&program)?.st_size;
    sys::exercise_memory(program.as_fd(), size as usize)
}

fn exercise_events() -> Result<()> {
    let poller = epoll::create(epoll::CreateFlags::CLOEXEC)?;
    let event = rustix::event::eventfd(1, EventfdFlags::CLOEXEC)?;
    let data = epoll::EventData::new_u64(0);
    epoll::add(&poller, &event, data, epoll::EventFlags::IN)?;
    let mut ready = [core::mem::MaybeUninit::uninit()];
    epoll::wait(&poller, &mut ready, Some(&Timespec::default()))?;
    Ok(())
}

/// Exercises `fork`, sleeping, signal delivery and `wait`: each child sleeps, signals itself, and
/// exits from the signal handler.
fn exercise_children() {
    extern "C" fn exit_on_signal(_signal: i32) -> ! {
        sys::exit(0)
    }
    signal::on_crash(exit_on_signal);
    for _ in 0..CHILDREN {
        if sys::fork() == Ok(0) {
            time::sleep(Duration::from_millis(2));
            let _ = signal::send(rustix::process::getpid().as_raw_pid(), SIGSEGV);
            sys::exit(0);
        }
    }
    while sys::wait(sys::ANY_CHILD).is_ok() {}
}
