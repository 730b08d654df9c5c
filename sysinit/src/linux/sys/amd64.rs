//! The amd64 code: raw system calls, the entry point, and the memory functions.

/// The extra `sigaction` flags for this architecture. On amd64, the kernel delivers no signal to a
/// handler without `SA_RESTORER`, even if the handler never returns.
pub const SIGNAL_FLAGS: u32 = linux_raw_sys::general::SA_RESTORER;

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
            "syscall",
            inlateout("rax") number => result,
            in("rdi") a,
            in("rsi") b,
            in("rdx") c,
            in("r10") d,
            in("r8") e,
            lateout("rcx") _,
            lateout("r11") _,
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
            // The kernel aligns the stack to 16 bytes, as the ABI requires before a `call`.
            "    xor ebp, ebp",
            "    mov rdi, rsp",
            "    call {main}",
            ".popsection",

            ".pushsection .text.memmove,\"ax\"",
            ".p2align 2",
            ".weak memmove",
            "memmove:",
            ".weak memcpy",
            "memcpy:",
            // Label 2 copies 8-byte words, and label 3 the remaining bytes. Label 4 copies
            // backwards, for a destination that starts inside the source. The bulk is copied by
            // plain loops, since emulators run `rep movsb` byte by byte.
            "    mov rax, rdi",
            "    mov rcx, rdi",
            "    sub rcx, rsi",
            "    cmp rcx, rdx",
            "    jb 4f",
            "2:",
            "    cmp rdx, 8",
            "    jb 3f",
            "    mov rcx, [rsi]",
            "    mov [rdi], rcx",
            "    add rsi, 8",
            "    add rdi, 8",
            "    sub rdx, 8",
            "    jmp 2b",
            "3:",
            "    mov rcx, rdx",
            "    rep movsb",
            "    ret",
            "4:",
            "    mov cl, [rsi + rdx - 1]",
            "    mov [rdi + rdx - 1], cl",
            "    dec rdx",
            "    jnz 4b",
            "    ret",
            ".popsection",

            ".pushsection .text.memset,\"ax\"",
            ".p2align 2",
            ".weak memset",
            "memset:",
            "    mov r8, rdi",
            "    mov eax, esi",
            "    mov rcx, rdx",
            "    rep stosb",
            "    mov rax, r8",
            "    ret",
            ".popsection",

            ".pushsection .text.memcmp,\"ax\"",
            ".p2align 2",
            ".weak memcmp",
            "memcmp:",
            ".weak bcmp",
            "bcmp:",
            "    xor eax, eax",
            "2:",
            "    sub rdx, 1",
            "    jb 3f",
            "    movzx eax, byte ptr [rdi]",
            "    movzx ecx, byte ptr [rsi]",
            "    inc rdi",
            "    inc rsi",
            "    sub eax, ecx",
            "    jz 2b",
            "3:",
            "    ret",
            ".popsection",

            ".pushsection .text.strlen,\"ax\"",
            ".p2align 2",
            ".weak strlen",
            "strlen:",
            "    or rax, -1",
            "2:",
            "    inc rax",
            "    cmp byte ptr [rdi + rax], 0",
            "    jne 2b",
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
            "    ud2",
            ".popsection",

            main = sym $main,
        );
    };
}
