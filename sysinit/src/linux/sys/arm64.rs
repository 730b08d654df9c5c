//! The arm64 code: raw system calls, the entry point, and the memory functions.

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
            "svc 0",
            in("x8") number,
            inlateout("x0") a => result,
            in("x1") b,
            in("x2") c,
            in("x3") d,
            in("x4") e,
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
            "    mov x29, 0",
            "    mov x0, sp",
            "    bl {main}",
            ".popsection",

            ".pushsection .text.memmove,\"ax\"",
            ".p2align 2",
            ".weak memmove",
            "memmove:",
            ".weak memcpy",
            "memcpy:",
            // Label 2 copies 8-byte words, and label 3 the remaining bytes. Label 4 copies
            // backwards, for a destination that starts inside the source.
            "    mov x3, x0",
            "    sub x4, x0, x1",
            "    cmp x4, x2",
            "    b.lo 4f",
            "2:",
            "    cmp x2, 8",
            "    b.lo 3f",
            "    ldr x4, [x1], 8",
            "    str x4, [x3], 8",
            "    sub x2, x2, 8",
            "    b 2b",
            "3:",
            "    cbz x2, 5f",
            "    ldrb w4, [x1], 1",
            "    strb w4, [x3], 1",
            "    sub x2, x2, 1",
            "    b 3b",
            "4:",
            "    subs x2, x2, 1",
            "    ldrb w4, [x1, x2]",
            "    strb w4, [x0, x2]",
            "    b.ne 4b",
            "5:",
            "    ret",
            ".popsection",

            ".pushsection .text.memset,\"ax\"",
            ".p2align 2",
            ".weak memset",
            "memset:",
            "2:",
            "    cbz x2, 3f",
            "    sub x2, x2, 1",
            "    strb w1, [x0, x2]",
            "    b 2b",
            "3:",
            "    ret",
            ".popsection",

            ".pushsection .text.memcmp,\"ax\"",
            ".p2align 2",
            ".weak memcmp",
            "memcmp:",
            ".weak bcmp",
            "bcmp:",
            "    mov w3, 0",
            "2:",
            "    cbz x2, 3f",
            "    sub x2, x2, 1",
            "    ldrb w3, [x0], 1",
            "    ldrb w4, [x1], 1",
            "    subs w3, w3, w4",
            "    b.eq 2b",
            "3:",
            "    mov w0, w3",
            "    ret",
            ".popsection",

            ".pushsection .text.strlen,\"ax\"",
            ".p2align 2",
            ".weak strlen",
            "strlen:",
            "    mov x1, x0",
            "2:",
            "    ldrb w2, [x1], 1",
            "    cbnz w2, 2b",
            "    sub x0, x1, x0",
            "    sub x0, x0, 1",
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
            "    brk 0",
            ".popsection",

            main = sym $main,
        );
    };
}
