//! The riscv64 code: raw system calls, the entry point, and the memory functions.

/// The extra `sigaction` flags for this architecture, which needs none.
pub const SIGNAL_FLAGS: u32 = 0;

/// Makes system call `number`, and returns the kernel's raw result.
///
/// # Safety
///
/// The arguments must be valid for system call `number`, and the call's effect must not violate
/// Rust's memory safety.
#[inline(always)]
pub unsafe fn call(number: usize, [a, b, c, d, e]: [usize; 5]) -> usize {
    let result;
    // SAFETY: the registers follow the kernel's calling convention, and the caller guarantees that
    // the system call is sound.
    unsafe {
        core::arch::asm!(
            "ecall",
            in("a7") number,
            inlateout("a0") a => result,
            in("a1") b,
            in("a2") c,
            in("a3") d,
            in("a4") e,
            options(nostack),
        );
    }
    result
}

/// Defines `_start`, and the libc functions that the compiler emits calls to, such as `memcpy`.
/// Those functions are weak symbols, so a libc takes precedence if one is linked. Each has its own
/// section, so the linker drops the unused ones.
#[doc(hidden)]
#[macro_export]
macro_rules! __start_code {
    ($main:path) => {
        ::core::arch::global_asm!(
            ".pushsection .text._start,\"ax\"",
            ".p2align 2",
            ".globl _start",
            "_start:",
            // Load the global pointer `gp`, because GNU ld rewrites (relaxes) addresses into
            // offsets from `gp`. `norelax` stops the linker from rewriting this load too.
            ".weak __global_pointer$",
            "    .option push",
            "    .option norelax",
            "    lui gp, %hi(__global_pointer$)",
            "    addi gp, gp, %lo(__global_pointer$)",
            "    .option pop",
            "    mv a0, sp",
            "    call {main}",
            ".popsection",

            ".pushsection .text.memmove,\"ax\"",
            ".p2align 2",
            ".weak memmove",
            "memmove:",
            ".weak memcpy",
            "memcpy:",
            // Label 2 copies 8-byte words, and label 3 the remaining bytes. Label 4 copies
            // backwards, for a destination that starts inside the source. Linux makes unaligned
            // accesses work in user space.
            "    mv a3, a0",
            "    li a5, 8",
            "    sub a4, a0, a1",
            "    bltu a4, a2, 4f",
            "2:",
            "    bltu a2, a5, 3f",
            "    ld a4, 0(a1)",
            "    sd a4, 0(a3)",
            "    addi a1, a1, 8",
            "    addi a3, a3, 8",
            "    addi a2, a2, -8",
            "    j 2b",
            "3:",
            "    beqz a2, 5f",
            "    lb a4, 0(a1)",
            "    sb a4, 0(a3)",
            "    addi a1, a1, 1",
            "    addi a3, a3, 1",
            "    addi a2, a2, -1",
            "    j 3b",
            "4:",
            "    addi a2, a2, -1",
            "    add a4, a1, a2",
            "    lb a4, 0(a4)",
            "    add a3, a0, a2",
            "    sb a4, 0(a3)",
            "    bnez a2, 4b",
            "5:",
            "    ret",
            ".popsection",

            ".pushsection .text.memset,\"ax\"",
            ".p2align 2",
            ".weak memset",
            "memset:",
            "2:",
            "    beqz a2, 3f",
            "    addi a2, a2, -1",
            "    add a3, a0, a2",
            "    sb a1, 0(a3)",
            "    j 2b",
            "3:",
            "    ret",
            ".popsection",

            ".pushsection .text.memcmp,\"ax\"",
            ".p2align 2",
            ".weak memcmp",
            "memcmp:",
            ".weak bcmp",
            "bcmp:",
            "    li a3, 0",
            "2:",
            "    beqz a2, 3f",
            "    addi a2, a2, -1",
            "    lbu a3, 0(a0)",
            "    lbu a4, 0(a1)",
            "    addi a0, a0, 1",
            "    addi a1, a1, 1",
            "    sub a3, a3, a4",
            "    beqz a3, 2b",
            "3:",
            "    mv a0, a3",
            "    ret",
            ".popsection",

            ".pushsection .text.strlen,\"ax\"",
            ".p2align 2",
            ".weak strlen",
            "strlen:",
            "    mv a1, a0",
            "2:",
            "    lbu a2, 0(a1)",
            "    addi a1, a1, 1",
            "    bnez a2, 2b",
            "    sub a0, a1, a0",
            "    addi a0, a0, -1",
            "    ret",
            ".popsection",

            ".pushsection .text.rust_eh_personality,\"ax\"",
            ".p2align 2",
            ".weak rust_eh_personality",
            "rust_eh_personality:",
            ".weak _Unwind_Resume",
            "_Unwind_Resume:",
            // Define the two unwinding symbols as a trap. Nothing unwinds, but the prebuilt `core`
            // refers to them, so linking needs them.
            "    unimp",
            ".popsection",

            main = sym $main,
        );
    };
}
