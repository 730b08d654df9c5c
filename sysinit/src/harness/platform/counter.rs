//! Reads the CPU counter that measures each test's `cycle_count` for the JSON report. On each
//! architecture, this is the finest counter that both a kernel and a user process can read.

pub fn now() -> u64 {
    let count;
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the instructions only read the time stamp counter.
    unsafe {
        core::arch::asm!(
            "rdtsc",
            "shl rdx, 32",
            "or rax, rdx",
            out("rax") count,
            out("rdx") _,
            options(nostack),
        );
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: the instructions only read the generic timer's counter.
    unsafe {
        core::arch::asm!("isb", "mrs {}, cntvct_el0", out(reg) count, options(nostack));
    }
    #[cfg(target_arch = "riscv64")]
    // SAFETY: the instruction only reads the `time` counter.
    unsafe {
        core::arch::asm!("rdtime {}", out(reg) count, options(nostack));
    }
    count
}

pub fn since(start: u64) -> u64 {
    now().saturating_sub(start)
}
