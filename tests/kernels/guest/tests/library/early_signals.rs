//! Forwarding a signal that arrives while a child is still being started.

use rustix::fd::{AsRawFd, OwnedFd};
use rustix::fs::{Mode, OFlags};
use rustix::process::Signal;

use crate::observe::link;
use crate::roles::role;

/// Arranges for SIGUSR1 to reach this process while it is starting its next child. The function
/// uses dnotify to have the kernel send the signal when this test binary is next read. Children run
/// the same binary, and a child's `execve` reads it before the parent learns that the child has
/// started.
pub fn signal_during_next_start() -> OwnedFd {
    const F_SETSIG: usize = 10;
    const F_NOTIFY: usize = 1026;
    const DN_ACCESS: usize = 1;
    let program = link("/proc/self/exe");
    let directory = &program[..=program.rfind('/').unwrap()];
    let directory = rustix::fs::open(directory, OFlags::CLOEXEC, Mode::empty()).unwrap();
    fcntl(&directory, F_SETSIG, Signal::USR1.as_raw() as usize);
    fcntl(&directory, F_NOTIFY, DN_ACCESS);
    directory
}

fn fcntl(fd: &OwnedFd, command: usize, number: usize) {
    let fd = fd.as_raw_fd() as usize;
    let result: usize;
    // SAFETY: `F_SETSIG` and `F_NOTIFY`, the only `fcntl` commands used here, take an integer
    // argument and touch no memory.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        core::arch::asm!(
            "syscall", inlateout("rax") 72_usize => result, in("rdi") fd, in("rsi") command,
            in("rdx") number, lateout("rcx") _, lateout("r11") _,
        );
        #[cfg(target_arch = "aarch64")]
        core::arch::asm!(
            "svc 0", in("x8") 25, inlateout("x0") fd => result, in("x1") command, in("x2") number,
        );
        #[cfg(target_arch = "riscv64")]
        core::arch::asm!(
            "ecall", in("a7") 25, inlateout("a0") fd => result, in("a1") command, in("a2") number,
        );
    }
    assert_eq!(result, 0);
}

sysinit::harness::tests! {
    fn run_passes_on_a_signal_that_comes_during_the_start() {
        let _watch = signal_during_next_start();
        let status = role(&["sleep"]).run().unwrap();
        assert_eq!(status.signal(), Some(Signal::USR1.as_raw()));
    }

    fn rerun_passes_on_a_signal_that_comes_during_the_start() {
        let status = role(&["rerun with an early signal"]).run().unwrap();
        assert_eq!(status, sysinit::Status::exited(Signal::USR1.as_raw() as u8));
    }
}
